package server_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// expectHangUp expects the connection to end with no further reply.
func expectHangUp(c *testkit.Client) {
	GinkgoHelper()
	reply, err := c.TryReceive(testkit.Patience)
	Expect(err).To(MatchError(ContainSubstring("EOF")), reply.String())
}

// inProcess starts a node for a spec that also runs on Redis.
func inProcess(args ...string) *testkit.Node {
	n := servertest.Start(args...)
	return &testkit.Node{Addr: n.Addr, Port: n.Port}
}

// startPair returns a primary under replicated, its one member, and their voter. They have their folders in dir.
func startPair(args []string, dir string) (primary, member *servertest.Node, voter *soleVoter) {
	GinkgoHelper()
	in := func(name string) []string {
		Expect(os.Mkdir(filepath.Join(dir, name), 0o700)).To(Succeed())
		return append([]string{"--dir", filepath.Join(dir, name)}, args...)
	}
	primary = servertest.Start(append(in("primary"), "--write-safety", "replicated")...)
	member = startReplica(primary, in("member")...)
	id := (&soleVoter{Client: member.Dial()}).order(guard.VerbBeat, guard.Request{}).ID
	voter = newVoter(primary, time.Hour)
	voter.elect(primary, voter.seal().Mode, guard.Member{ID: id, Addr: voterIdentity.Addr})
	voter.renew(voter.token())
	primary.Client = primary.Dial()
	Eventually(asking(primary.Client, "SET ready 1")).Should(Equal("+OK"))
	return primary, member, voter
}

var _ = Describe("a write that no member has confirmed", func() {
	var primary, member *servertest.Node
	var voter *soleVoter
	BeforeEach(func() {
		primary, member, voter = startPair([]string{"--enable-debug-command", "yes"}, GinkgoT().TempDir())
		script(member.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
	})
	write := func(lines ...string) {
		GinkgoHelper()
		before := voter.Info("rdb_changes_since_last_save")
		sendTogether(primary.Client, lines...)
		Eventually(info(voter.Client, "rdb_changes_since_last_save")).ShouldNot(Equal(before))
	}
	expectSilence := func(c *testkit.Client) {
		GinkgoHelper()
		Expect(c.TryReceive(50 * time.Millisecond)).Error().To(MatchError(os.ErrDeadlineExceeded))
	}
	confirm := func() { script(member.Client, "CLIENT UNPAUSE", "+OK") }

	DescribeTable("is not shown by", func(line, shown string) {
		write(`FUNCTION LOAD "#!lua name=secret\nredis.register_function('f', function() return 1 end)"`)
		c := primary.Dial()
		c.Tell(line)
		expectSilence(c)
		confirm()
		Expect(c.Next()).To(ContainSubstring(shown))
	},
		Entry(nil, "FUNCTION LIST", "secret"),
		Entry(nil, "FUNCTION DUMP", "secret"),
		Entry(nil, "FUNCTION STATS", `"libraries_count" :1`),
		Entry(nil, "DEBUG OBJECT ready", "encoding"),
	)

	It("is not shown by an empty transaction under WATCH", func() {
		c := primary.Dial()
		script(c, "WATCH k", "+OK", "MULTI", "+OK")
		write("SET k v")
		c.Tell("EXEC")
		expectSilence(c)
		confirm()
		Expect(c.Next()).To(ContainSubstring("nil"))
	})

	It("is not shown to a subscriber that its own transaction unblocks", func() {
		script(primary.Client, "CONFIG SET notify-keyspace-events KA", "+OK")
		c := primary.Dial()
		c.Do("HELLO", "3")
		id := c.Do("CLIENT", "ID").Int
		c.Do("SUBSCRIBE", "__keyspace@0__:k")
		c.Tell("BLPOP l 0")
		Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
		write("MULTI", "SET k v", fmt.Sprint("CLIENT UNBLOCK ", id), "EXEC")
		expectSilence(c)
		confirm()
		Expect(c.Next()).To(ContainSubstring("__keyspace@0__:k"))
	})

	It("is not passed on by MIGRATE, which waits for it", func() {
		target, c := servertest.Start(), primary.Dial()
		write("SET k v")
		c.Tell("MIGRATE 127.0.0.1 " + strconv.Itoa(target.Port) + " k 0 5000 COPY")
		Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
		script(target.Client, "EXISTS k", ":0")
		confirm()
		Expect(c.Next()).To(Equal("+OK"))
		script(target.Client, "GET k", `"v"`)

		By("refusing it after a write of its own transaction")
		script(c, "MULTI", "+OK", "SET own v", "+QUEUED", "MIGRATE 127.0.0.1 "+strconv.Itoa(target.Port)+" own 0 5000", "+QUEUED")
		Expect(c.Ask("EXEC")).To(ContainSubstring("has not confirmed"))
		script(target.Client, "EXISTS own", ":0")
	})

	It("does not leave writes paused for a MIGRATE whose client has gone", func() {
		c := primary.Dial()
		write("SET k v")
		c.Tell("MIGRATE 127.0.0.1 " + strconv.Itoa(member.Port) + " k 0 5000")
		Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
		Expect(c.Close()).To(Succeed())
		Eventually(info(voter.Client, "blocked_clients")).Should(Equal("0"))
		confirm()
		script(primary.Dial(), "SET k w", "+OK")
	})
})

var _ = Describe("a worker", func() {
	var n *servertest.Node
	block := func(watcher *testkit.Client) *testkit.Client {
		c := n.Dial()
		c.Tell("BRPOP q 0")
		Eventually(info(watcher, "blocked_clients")).Should(Equal("1"))
		return c
	}

	It("stays blocked or subscribed through a lapse of the lease", func() {
		n = servertest.Start("--write-safety", "fenced")
		voter := appoint(n, 300*time.Millisecond)
		worker, subscriber, idle := n.Dial(), n.Dial(), n.Dial()
		voter.renew(voter.token())
		subscriber.Do("SUBSCRIBE", "news")
		worker.Tell("BRPOP q 0")
		Expect(idle.Closed()).To(BeTrue())
		voter.renew(voter.token())
		script(n.Dial(), "LPUSH q job", ":1", "PUBLISH news back", ":1")
		Expect(worker.Next()).To(Equal(`["q" "job"]`))
		Expect(subscriber.Next()).To(ContainSubstring("back"))
	})

	Describe("whose primary is deposed", func() {
		var voter *soleVoter
		BeforeEach(func() {
			n = servertest.Start("--write-safety", "fenced")
			voter = appoint(n, time.Hour)
		})
		// depose does so while c waits for the election with these lines.
		depose := func(c *testkit.Client, lines ...string) {
			voter.seal()
			sendTogether(c, lines...)
			Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
			voter.depose()
		}

		It("gets no reply to a blocking command", func() {
			worker := block(voter.Client)
			voter.seal()
			voter.depose()
			expectHangUp(worker)
		})

		It("gets no reply to a read", func() {
			c := n.Dial()
			depose(c, "HGETALL job")
			expectHangUp(c)
		})

		It("gets what a Redis replica answers to a transaction of which nothing ran", func() {
			c := n.Dial()
			depose(c, "PING", "MULTI", "ZADD z 1 a", "HSET h f v", "EXEC")
			Expect(errorCodes(c, 5)).To(Equal([]string{"+PONG", "+OK", "-READONLY", "-READONLY", "-EXECABORT"}))
		})

		It("gets no MASTERDOWN for a read before the write of a transaction", func() {
			c := n.Dial()
			depose(c, "MULTI", "GET k", "HSET h f v", "EXEC")
			Expect(errorCodes(c, 4)).To(Equal([]string{"+OK", "+QUEUED", "-READONLY", "-EXECABORT"}))
		})

		It("gets READONLY for EXEC, if its commands were queued in time", func() {
			c := n.Dial()
			script(c, "MULTI", "+OK", "HSET h f v", "+QUEUED")
			depose(c, "EXEC")
			Expect(c.Next()).To(HavePrefix("-READONLY"))
		})
	})

	DescribeTable("gets no reply when a sentinel's transaction makes its primary a replica", func(start func(...string) *testkit.Node) {
		node := start()
		worker, sentinel := node.Dial(), node.Dial()
		worker.Tell("BRPOP q 0")
		Eventually(info(sentinel, "blocked_clients")).Should(Equal("1"))
		sendTogether(sentinel, "MULTI", fmt.Sprint("SLAVEOF 127.0.0.1 ", testkit.FreePort()), "CONFIG REWRITE", "CLIENT KILL TYPE normal", "EXEC")
		expectHangUp(worker)
	},
		Entry("on Redis", testkit.StartRedis),
		Entry("on Picket", inProcess),
	)
})

var _ = Describe("a node, as Redis does,", func() {
	It("holds back its primary's stream during CLIENT PAUSE", func() {
		primary := servertest.Start()
		replica := startReplica(primary)
		script(replica.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
		script(primary.Client, "MULTI", "+OK", "INCR n", "+QUEUED", "INCR n", "+QUEUED", "EXEC", "[:1 :2]", "INCR n", ":3")
		Eventually(info(replica.Client, "blocked_clients")).Should(Equal("1"))
		script(replica.Client, "EXISTS n", ":0", "CLIENT UNPAUSE", "+OK")
		script(primary.Client, "WAIT 1 0", ":1")
		script(replica.Client, "GET n", `"3"`)
		Expect(syncCounts(primary.Client)).To(Equal("1 full, 0 partial"))
	})

	DescribeTable("has saved a FLUSHALL when it answers", func(flush string) {
		n := servertest.Start("--save", "3600", "1")
		script(n.Client, "SET k v", "+OK", "SAVE", "+OK", flush, "+OK")
		Expect(os.ReadFile(n.Dir + "/dump.rdb")).NotTo(ContainSubstring("\x01k\x01v"))
	}, Entry(nil, "FLUSHALL"), Entry(nil, `EVAL "return redis.call('FLUSHALL')" 0`))

	DescribeTable("counts a script's errors once", func(source string) {
		var counts []string
		for _, c := range []*testkit.Client{testkit.StartRedis().Dial(), servertest.Start().Client} {
			script(c, "SET k v", "+OK", "CONFIG SET min-replicas-to-write 1", "+OK")
			c.Do("EVAL", source, "0")
			counts = append(counts, c.Do("INFO", "errorstats").Text+c.Info("total_error_replies"))
		}
		Expect(counts[1]).To(Equal(counts[0]))
	},
		Entry(nil, "redis.pcall('SET', 'k', 'v') return 1"),
		Entry(nil, "return redis.pcall('SET', 'k', 'v')"),
		Entry(nil, "redis.call('SET', 'k', 'v')"),
		Entry(nil, "redis.call('LLEN', 'k')"),
		Entry(nil, "redis.pcall('NONE') redis.pcall('GET') return redis.error_reply('MY own')"),
	)

	It("takes a Valkey replica's version", func() { script(servertest.Start().Client, "REPLCONF version 8.1.0", "+OK") })
})
