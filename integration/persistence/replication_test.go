package persistence_test

import (
	"slices"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func follow(primary *testkit.Node, args ...string) []string {
	return slices.Concat(args, []string{"--replicaof", "127.0.0.1", strconv.Itoa(primary.Port)})
}

func awaitReplica(primary, replica *testkit.Node) {
	GinkgoHelper()
	Eventually(info(replica, "master_link_status")).Should(Equal("up"))
	p, r := info(primary, "master_repl_offset"), info(replica, "master_repl_offset")
	Eventually(func() bool { return p() == r() }).Should(BeTrue())
}

var _ = Describe("With replication", func() {
	saved := func(n *testkit.Node) { shutdown(n, "SAVE") }

	DescribeTable("a restarted replica resumes by partial resync",
		func(args []string, stop func(*testkit.Node)) {
			primary, rng := testkit.StartPicket(), newRand()
			populate(primary, rng)
			replica := testkit.StartPicket(follow(primary, args...)...)
			awaitReplica(primary, replica)
			awaitRewrite(replica)
			// The stream stays in database 2, and does not say so again after the restart.
			c := primary.Dial()
			pipeline(c, []string{"SELECT", "2"}, []string{"INCR", "n"})
			awaitReplica(primary, replica)
			for range 2 {
				stop(replica)
				c.Do("INCR", "n")
				replica.Start(follow(primary, args...)...)
				awaitReplica(primary, replica)
			}
			Expect(c.Info("sync_full")).To(Equal("1"))
			expectData(replica, dataOf(primary))
		},
		Entry("from its log, after SIGKILL", withLog, kill),
		Entry("from its RDB", nil, saved),
	)

	DescribeTable("a restarted primary lets its replica resume by partial resync",
		func(args []string, stop func(*testkit.Node)) {
			primary := testkit.StartPicket(args...)
			replica := testkit.StartPicket(follow(primary)...)
			awaitReplica(primary, replica)
			populate(primary, newRand())
			awaitReplica(primary, replica)
			stop(primary)
			primary.Start(args...)
			primary.Dial().Do("SET", "after", "1")
			Eventually(info(primary, "sync_partial_ok")).Should(Equal("1"))
			awaitReplica(primary, replica)
			Expect(primary.Dial().Info("sync_full")).To(Equal("0"))
			expectData(replica, dataOf(primary))
		},
		Entry("from its log, after SIGKILL", withLog, kill),
		Entry("from its RDB", nil, saved),
	)

	It("a primary that comes back with older data does not pass it off as the same history", func() {
		primary := testkit.StartPicket()
		replica := testkit.StartPicket(follow(primary)...)
		awaitReplica(primary, replica)
		pipeline(primary.Dial(), []string{"SET", "k", "1"}, []string{"SAVE"}, []string{"SET", "lost", "1"})
		awaitReplica(primary, replica)
		shutdown(replica, "SAVE")
		kill(primary)
		primary.Start()
		populate(primary, newRand())
		replica.Start(follow(primary)...)
		awaitReplica(primary, replica)
		expectData(replica, dataOf(primary))
	})

	It("a full sync replaces what the replica has on disk", func() {
		primary := testkit.StartPicket()
		populate(primary, newRand())
		for _, args := range [][]string{withLog, {"--save", "3600 1"}} {
			replica := testkit.StartPicket(args...)
			c := replica.Dial()
			pipeline(c, []string{"SET", "stale", "1"}, []string{"SAVE"}, []string{"REPLICAOF", "127.0.0.1", strconv.Itoa(primary.Port)})
			awaitReplica(primary, replica)
			awaitRewrite(replica)
			if args[0] == "--save" {
				Eventually(info(replica, "rdb_changes_since_last_save")).Should(Equal("0"))
			}
			kill(replica)
			replica.Start(args...)
			expectData(replica, dataOf(primary))
		}
	})

	It("a writable replica logs its own writes beside its primary's", func() {
		primary := testkit.StartPicket()
		replica := testkit.StartPicket(follow(primary, "--appendonly", "yes", "--replica-read-only", "no")...)
		awaitReplica(primary, replica)
		awaitRewrite(replica)
		p := primary.Dial()
		p.Do("SELECT", "2")
		for _, db := range []string{"0", "2", "1"} {
			p.Do("INCR", "shared")
			awaitReplica(primary, replica)
			pipeline(replica.Dial(), []string{"SELECT", db}, []string{"INCR", "own"})
		}
		want := dataOf(replica)
		Expect(want).To(HaveKey("1 own"))
		expectData(startOn(testkit.StartPicket, replica.Dir, withLog...), want)
	})

	It("WAITAOF counts the logs that have synced a write", func() {
		primary := testkit.StartPicket(withLog...)
		for _, args := range [][]string{withAlways, nil} {
			awaitReplica(primary, testkit.StartPicket(follow(primary, args...)...))
		}
		c := primary.Dial()
		c.Do("SET", "k", "v")
		Expect(c.Ask("WAITAOF 1 1 0")).To(Equal("[:1 :1]"))
		Expect(c.Ask("WAITAOF 1 2 50")).To(Equal("[:1 :1]"))
		c.Do("CONFIG", "SET", "appendfsync", "no")
		c.Do("SET", "k", "w")
		Expect(c.Ask("WAITAOF 1 0 50")).To(HavePrefix("[:0 "))
		c.Do("CONFIG", "SET", "appendonly", "no")
		Expect(c.Ask("WAITAOF 1 0 0")).To(ContainSubstring("appendonly is disabled"))
	})
})
