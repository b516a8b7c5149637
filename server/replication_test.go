package server_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

func replicaOf(c *testkit.Client, port int) {
	GinkgoHelper()
	script(c, fmt.Sprint("REPLICAOF 127.0.0.1 ", port), "+OK")
}

func awaitLink(c *testkit.Client) {
	GinkgoHelper()
	Eventually(info(c, "master_link_status")).Should(Equal("up"))
}

func startReplica(primary *servertest.Node, args ...string) *servertest.Node {
	GinkgoHelper()
	n := servertest.Start(append(args, "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))...)
	awaitLink(n.Client)
	return n
}

// contents lists the strings of databases 0 and 1, with their deadlines.
func contents(c *testkit.Client) (lines []string) {
	for _, db := range []string{"1", "0"} {
		c.Do("SELECT", db)
		keys := c.Do("KEYS", "*").Texts()
		slices.Sort(keys)
		for _, key := range keys {
			c.Send("GET", key)
			c.Send("PEXPIRETIME", key)
		}
		for _, key := range keys {
			lines = append(lines, strings.Join([]string{db, key, c.Next(), c.Next()}, " "))
		}
	}
	return lines
}

func expectSameData(primary, replica *testkit.Client) {
	GinkgoHelper()
	Eventually(func() bool {
		return replica.Info("master_replid") == primary.Info("master_replid") && replica.Info("master_repl_offset") == primary.Info("master_repl_offset")
	}).Should(BeTrue())
	want := contents(primary)
	Expect(want).NotTo(BeEmpty())
	Expect(slices.Equal(contents(replica), want)).To(BeTrue())
}

func syncCounts(c *testkit.Client) string {
	return c.Info("sync_full") + " full, " + c.Info("sync_partial_ok") + " partial"
}

// workload changes strings in two databases, in ways that go wrong if a command is lost, repeated or put in the wrong database.
func workload(c *testkit.Client, count int) {
	GinkgoHelper()
	Expect(pipeline(c, 6*count, func(i int) string {
		key := strconv.Itoa(i / 6 % 500)
		return [...]string{"SELECT 1", "INCR n" + key, "MULTI", "APPEND s" + key + " x", "SELECT 0", "EXEC"}[i%6]
	})).To(BeZero())
	script(c, "SET timed v EX 1000", "+OK")
}

var _ = Describe("replication", func() {
	var primary *servertest.Node
	BeforeEach(func() {
		// A ping just after a promotion would put the old primary ahead of its successor.
		primary = servertest.Start("--enable-debug-command", "yes", "--repl-ping-replica-period", "3600")
		workload(primary.Client, 1000)
	})

	DescribeTable("syncs in full while writes go on",
		func(diskless string) {
			script(primary.Client, "CONFIG SET repl-diskless-sync "+diskless, "+OK", "DEBUG POPULATE 20000", "+OK")
			replica := servertest.Start()
			script(replica.Client, "SET stale v", "+OK")
			replicaOf(replica.Client, primary.Port)
			Eventually(func() string {
				workload(primary.Client, 200)
				return replica.Info("master_link_status")
			}).Should(Equal("up"))
			expectSameData(primary.Client, replica.Client)
			script(replica.Client, "SET k v", "-READONLY You can't write against a read only replica.")
			Eventually(asking(primary.Client, "ROLE")).Should(MatchRegexp(`^\["master" :\d+ \[\["127.0.0.1" "%d" "\d+"\]\]\]$`, replica.Port))
		},
		Entry("with an end mark", "yes"), Entry("with a size", "no"),
	)

	It("resumes after a broken link, and syncs in full only once the backlog has moved on", func() {
		replica := startReplica(primary)
		script(primary.Client, "SELECT 1", "+OK", "INCR n", ":1", "WAIT 1 0", ":1", "CLIENT KILL TYPE replica", ":1", "INCR n", ":2")
		expectSameData(primary.Client, replica.Client)
		Expect(syncCounts(primary.Client)).To(Equal("1 full, 1 partial"))

		replicaOf(replica.Client, testkit.FreePort())
		primary.Do("SET", "large", strings.Repeat("x", 2<<20))
		replicaOf(replica.Client, primary.Port)
		expectSameData(primary.Client, replica.Client)
		Expect(syncCounts(primary.Client)).To(Equal("2 full, 1 partial"))
	})

	It("resumes from a promoted replica, down a chain and on the old primary", func() {
		promoted, sibling := startReplica(primary), startReplica(primary)
		chained := startReplica(sibling)
		workload(primary.Client, 100)
		expectSameData(primary.Client, promoted.Client)
		script(promoted.Client, "REPLICAOF NO ONE", "+OK")
		replicaOf(sibling.Client, promoted.Port)
		replicaOf(primary.Client, promoted.Port)
		workload(promoted.Client, 100)
		for _, n := range []*servertest.Node{sibling, chained, primary} {
			expectSameData(promoted.Client, n.Client)
		}
		Expect(syncCounts(promoted.Client)).To(Equal("0 full, 2 partial"))
		Expect(syncCounts(sibling.Client)).To(Equal("1 full, 1 partial"))
	})

	It("serves all the replicas that wait with one snapshot", func() {
		script(primary.Client, "CONFIG SET repl-diskless-sync-delay 1000 repl-diskless-sync-max-replicas 2", "+OK")
		first := servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
		second := startReplica(primary)
		expectSameData(primary.Client, first.Client)
		expectSameData(primary.Client, second.Client)
		Eventually(func() int { return strings.Count(string(primary.Log.Contents()), "Starting a full sync") }).Should(Equal(1))
	})

	It("leaves expiry to the primary, and hides the key meanwhile", func() {
		replica := startReplica(primary)
		script(primary.Client, "DEBUG SET-ACTIVE-EXPIRE 0", "+OK", "SELECT 5", "+OK", "SET k v PX 30", "+OK", "WAIT 1 0", ":1")
		script(replica.Client, "SELECT 5", "+OK")
		Eventually(asking(replica.Client, "GET k")).Should(Equal("nil"))
		script(replica.Client, "DBSIZE", ":1")
		script(primary.Client, "GET k", "nil")
		Eventually(asking(replica.Client, "DBSIZE")).Should(Equal(":0"))
	})

	It("counts replicas for WAIT and min-replicas-to-write", func() {
		script(primary.Client, "WAIT 1 10", ":0", "CONFIG SET min-replicas-to-write 1", "+OK", "SET k v", "-NOREPLICAS Not enough good replicas to write.")
		replica := startReplica(primary)
		Eventually(asking(primary.Client, "SET k v")).Should(Equal("+OK"))
		script(primary.Client, "WAIT 1 0", ":1", "WAIT 2 10", ":1")
		script(replica.Client, "GET k", `"v"`)
	})

	It("passes messages to a replica's subscribers, and wakes its blocked readers", func() {
		replica := startReplica(primary)
		subscriber, reader := replica.Dial(), replica.Dial()
		script(subscriber, "SUBSCRIBE c", `["subscribe" "c" :1]`)
		reader.Tell("XREAD BLOCK 0 STREAMS s 0")
		script(primary.Client, "PUBLISH c hi", ":0", "XADD s 1-1 f v", `"1-1"`)
		Expect([]string{subscriber.Next(), reader.Next()}).To(Equal([]string{`["message" "c" "hi"]`, `[["s" [["1-1" ["f" "v"]]]]]`}))
	})

	It("keeps a writable replica's own writes out of the stream", func() {
		replica := startReplica(primary, "--replica-read-only", "no")
		chained := startReplica(replica)
		script(replica.Client, "SELECT 7", "+OK", "SET local v", "+OK")
		script(primary.Client, "INCR after", ":1")
		expectSameData(primary.Client, chained.Client)
		Expect(chained.Info("db7")).To(BeEmpty())
	})

	It("refuses stale reads if told to, and says why the link is down", func() {
		script(primary.Client, "CONFIG SET requirepass secret", "+OK")
		replica := servertest.Start("--replica-serve-stale-data", "no", "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
		Eventually(info(replica.Client, "master_link_down_cause")).Should(ContainSubstring("NOAUTH"))
		Expect(replica.Ask("GET timed")).To(HavePrefix("-MASTERDOWN"))
		script(replica.Client, "CONFIG SET masterauth secret", "+OK")
		Eventually(asking(replica.Client, "GET timed")).Should(Equal(`"v"`))
	})

	It("swaps roles on FAILOVER without a full sync", func() {
		replica := startReplica(primary)
		script(primary.Client, "INCR n", ":1", "WAIT 1 0", ":1", "FAILOVER", "+OK")
		awaitLink(primary.Client)
		script(replica.Client, "INCR n", ":2")
		expectSameData(replica.Client, primary.Client)
		Expect(syncCounts(replica.Client)).To(Equal("0 full, 1 partial"))
		Expect(primary.Info("master_failover_state")).To(Equal("no-failover"))
	})

	It("lets its replica catch up before it shuts down", func() {
		replica := startReplica(primary)
		script(replica.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
		primary.Do("SET", "last", strings.Repeat("x", 8<<20))
		observer := primary.Dial()
		primary.Tell("SHUTDOWN")
		Consistently(asking(observer, "PING"), "400ms").Should(Equal("+PONG")) // longer than it gives clients to read their last replies
		script(replica.Client, "CLIENT UNPAUSE", "+OK")
		primary.Wait()
		script(replica.Client, "STRLEN last", ":8388608")
	})

	Describe("with Redis", func() {
		It("is followed, in full and in part, and takes over", func() {
			redis := testkit.StartRedis().Dial()
			replicaOf(redis, primary.Port)
			expectSameData(primary.Client, redis)
			script(primary.Client, "CLIENT KILL TYPE replica", ":1")
			workload(primary.Client, 100)
			script(primary.Client, "WAIT 1 0", ":1")
			expectSameData(primary.Client, redis)
			Expect(syncCounts(primary.Client)).To(Equal("1 full, 1 partial"))

			script(primary.Client, "FAILOVER", "+OK")
			awaitLink(primary.Client)
			workload(redis, 100)
			expectSameData(redis, primary.Client)
			Expect(syncCounts(redis)).To(Equal("0 full, 1 partial"))
		})

		DescribeTable("follows, in full and in part",
			func(diskless string) {
				node := testkit.StartRedis("--repl-diskless-sync", diskless)
				redis := node.Dial()
				workload(redis, 1000)
				replicaOf(primary.Client, node.Port)
				expectSameData(redis, primary.Client)
				script(redis, "INCR n", ":1", "WAIT 1 0", ":1", "CLIENT KILL TYPE replica", ":1")
				workload(redis, 100)
				expectSameData(redis, primary.Client)
				Expect(syncCounts(redis)).To(Equal("1 full, 1 partial"))
			},
			Entry("with an end mark", "yes"), Entry("with a size", "no"),
		)
	})
})
