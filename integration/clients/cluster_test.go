package clients

import (
	"context"
	"net"
	"slices"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// A clusterWriter sets keys to their own names, and returns those that were acknowledged.
type clusterWriter func(*procgroup.Cluster) (acknowledged func() []string)

func goRedisCluster(c *procgroup.Cluster) func() []string {
	client := redis.NewClusterClient(c.ClientOptions())
	DeferCleanup(client.Close)
	return produce(func(ctx context.Context, name string) error { return client.Set(ctx, name, name, 0).Err() })
}

func rueidisCluster(c *procgroup.Cluster) func() []string {
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: c.NodeAddrs()})
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(client.Close)
	Expect(client.Mode()).To(Equal(rueidis.ClientModeCluster))
	return produce(func(ctx context.Context, name string) error {
		return client.Do(ctx, client.B().Set().Key(name).Value(name).Build()).Error()
	})
}

func clusterProgram(interpreter, file string) clusterWriter {
	return func(c *procgroup.Cluster) func() []string {
		session := testkit.Run(installed(interpreter), append([]string{"programs/" + file}, c.NodeAddrs()...)...)
		return func() []string { return printedBy("wrote", session) }
	}
}

// expectProgressEverywhere waits until keys of every part of the slots have been written.
func expectProgressEverywhere(acknowledged func() []string) {
	GinkgoHelper()
	before := len(acknowledged())
	Eventually(func() (unbroken int) {
		// A hundred numbers in a row fall on every shard.
		for i, name := range acknowledged()[before:] {
			if n, _ := strconv.Atoi(name); i == 0 || strconv.Itoa(n-1) != acknowledged()[before+i-1] {
				unbroken = 0
			}
			unbroken++
		}
		return unbroken
	}).Should(BeNumerically(">=", 100))
}

var _ = DescribeTable("a cluster client follows a switchover, a crash and a rebalance, and loses nothing", Label("cluster"),
	func(ctx SpecContext, start clusterWriter) {
		installed("go")
		c := grouptest.StartCluster(procgroup.ClusterOptions{Shards: 2, Spare: 1, Options: procgroup.Options{
			Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(1),
		}})
		acknowledged := start(c)
		expectProgressEverywhere(acknowledged)
		switchover(c.Groups()[0])
		expectProgressEverywhere(acknowledged)
		crash(c.Groups()[1])
		expectProgressEverywhere(acknowledged)
		Expect(c.Operator().Add(ctx, "shard3")).Error().NotTo(HaveOccurred())
		Expect(c.Operator().Rebalance(ctx)).Error().NotTo(HaveOccurred())
		expectProgressEverywhere(acknowledged)

		wanted, stored := acknowledged(), []string{}
		for _, g := range c.Groups() {
			keys, err := grouptest.Settle(g).Do(ctx, "KEYS", "*").StringSlice()
			Expect(keys, err).NotTo(BeEmpty(), g.Name())
			stored = append(stored, keys...)
		}
		Expect(missing(wanted, stored)).To(BeEmpty())
		Expect(slices.Compact(slices.Sorted(slices.Values(stored)))).To(HaveLen(len(stored)), "a key is in two shards")
	},
	Entry("go-redis ClusterClient", clusterWriter(goRedisCluster)),
	Entry("rueidis", clusterWriter(rueidisCluster)),
	Entry("redis-py", clusterProgram("/usr/bin/python3", "cluster_writer.py")),
	Entry("ioredis", clusterProgram("node", "ioredis-cluster.mjs")),
)

var _ = It("redis-cli -c, redis-cli --cluster check and redis-benchmark --cluster work on a cluster", Label("cluster"), func(ctx SpecContext) {
	cli, benchmark := testkit.Peer("redis-cli"), testkit.Peer("redis-benchmark")
	c := grouptest.StartCluster(procgroup.ClusterOptions{Shards: 3, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1), DownAfter: testkit.Patience,
	}})
	replica := c.Nodes()[1].Addr
	_, port, _ := net.SplitHostPort(replica)
	run := func(program string, args ...string) string {
		GinkgoHelper()
		session := testkit.Run(program, args...)
		Eventually(session).Should(gexec.Exit(0))
		Expect(string(session.Err.Contents())).To(BeEmpty())
		return string(session.Out.Contents())
	}

	for _, key := range []string{"a", "b", "c"} { // one in each shard
		Expect(run(cli, "-c", "-p", port, "SET", key, key)).To(Equal("OK\n"))
		Expect(run(cli, "-c", "-p", port, "GET", key)).To(Equal(key + "\n"))
	}
	Expect(run(cli, "--cluster", "check", replica)).To(And(
		ContainSubstring("3 keys in 3 masters"), ContainSubstring("| 1 slaves"),
		ContainSubstring("All nodes agree about slots configuration"), ContainSubstring("All 16384 slots covered"),
	))
	Expect(run(benchmark, "--cluster", "-p", port, "-c", "6", "-n", "300", "-q")).To(And(
		ContainSubstring("Cluster has 3 master nodes"), ContainSubstring("MSET (10 keys): "),
	))
	for _, g := range c.Groups() {
		Expect(grouptest.Settle(g).Do(ctx, "DBSIZE").Int()).To(BeNumerically(">", 1), g.Name())
	}
})
