package cluster_test

import (
	"fmt"
	"os"
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// These follow the runbook's procedures.

var _ = It("A running group becomes a one-shard cluster by a rolling restart, and then grows", func() {
	opts := options(1, 1, 3)
	opts.ConfigFor = func(p *procgroup.Process) []string {
		if p.Name == procgroup.ShardNodeName("shard1", p.Index) {
			return []string{"cluster-enabled no"}
		}
		return nil
	}
	d := deployment{Cluster: grouptest.LaunchCluster(opts)}
	group := d.Groups()[0]
	before := redis.NewFailoverClient(group.FailoverOptions())
	DeferCleanup(before.Close)
	var written ledger
	written.fill(before)
	Expect(before.Copy(ctx, "key1", "stray", 1, false).Result()).To(BeEquivalentTo(1))

	restart := func(p *procgroup.Process) {
		GinkgoHelper()
		Expect(p.Stop(ctx)).To(Succeed())
		config, err := os.ReadFile(p.ConfigPath())
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(p.ConfigPath(), append(config, "\ncluster-enabled yes\n"...), 0o600)).To(Succeed())
		Expect(p.Start(ctx)).To(Succeed())
		grouptest.Settle(group)
	}
	written.during(before, func() {
		first := d.primary(0)
		for _, p := range group.Others(first) {
			restart(p)
		}
		Expect(d.findings()).To(ContainElement(HavePrefix("WARNING shard1 slots: " + first.Addr + " lacks cluster-enabled")))
		Expect(d.refused("create", "shard1")).To(ContainSubstring(first.Addr))
		Expect(d.run("switchover", "shard1")).To(gexec.Exit(0))
		restart(first)
		Expect(before.MGet(ctx, "key1", "key2").Result()).To(HaveExactElements("key1", "key2"))

		Expect(d.refused("create", "shard1")).To(ContainSubstring("shard1 has keys in database 1"))
		other := d.primary(0).Client().Conn()
		defer other.Close()
		Expect(other.Select(ctx, 1).Err()).To(Succeed())
		Expect(other.FlushDB(ctx).Err()).To(Succeed())
		Expect(d.refused("create", "shard1", "shard2")).To(ContainSubstring("shard1 has keys outside the slots that it would get"))
		d.must("create", "shard1")
	})
	d.expectSlots("0-16383")
	written.expectKept(before)

	after := d.client()
	written.during(after, func() {
		d.must("add", "shard2")
		d.must("rebalance")
	})
	d.expectSlots("0-8191", "8192-16383")
	written.expectKept(after)
})

var _ = It("A Redis Cluster moves over through replication", func() {
	ranges := [][2]int{{0, 999}, {1000, 16383}}
	var sources []*testkit.Node
	var addrs []string
	create := []string{"create"}
	var bus string
	for i, r := range ranges {
		bus = strconv.Itoa(testkit.FreePort())
		node := testkit.StartRedis("--cluster-enabled", "yes", "--cluster-port", bus, "--repl-diskless-sync-delay", "0")
		Expect(node.Dial().Ask(fmt.Sprintf("CLUSTER ADDSLOTSRANGE %d %d", r[0], r[1]))).To(ContainSubstring("OK"))
		sources, addrs = append(sources, node), append(addrs, node.Addr)
		create = append(create, fmt.Sprintf("%s=%d-%d", procgroup.ShardName(i), r[0], r[1]))
	}
	Expect(sources[0].Dial().Ask(fmt.Sprintf("CLUSTER MEET 127.0.0.1 %d %s", sources[1].Port, bus))).To(ContainSubstring("OK"))

	d := deployment{Cluster: grouptest.PlanCluster(options(len(ranges), 0, 2))}
	for _, g := range d.Groups() {
		for _, p := range g.Nodes() {
			Expect(p.Render(g.Nodes()[0])).To(Succeed())
		}
		Expect(procgroup.StartAll(ctx, g.Nodes()...)).To(Succeed())
	}
	for _, source := range sources {
		Eventually(source.Dial().Ask).WithArguments("CLUSTER INFO").Should(ContainSubstring("cluster_state:ok"))
	}
	before := redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, ReadTimeout: time.Second, MaxRedirects: -1})
	DeferCleanup(before.Close)
	var written ledger
	written.fill(before)
	field := func(p *procgroup.Process, name string) func() (string, error) {
		return func() (string, error) {
			info, err := p.Info(ctx, "replication")
			return info[name], err
		}
	}

	stop := written.keepWriting(before)
	defer stop()
	for i, g := range d.Groups() {
		Expect(g.Nodes()[0].Do(ctx, "REPLICAOF", "127.0.0.1", sources[i].Port).Err()).To(Succeed())
	}
	for _, p := range d.Nodes() {
		Eventually(field(p, "master_link_status")).Should(Equal("up"))
	}
	Eventually(written.count).Should(BeNumerically(">", written.count()+50))

	for i, g := range d.Groups() {
		source, first := sources[i].Dial(), g.Nodes()[0]
		Expect(source.Ask("CLIENT PAUSE 3600000 WRITE")).To(ContainSubstring("OK"))
		Eventually(func(g Gomega) {
			g.Expect(field(first, "master_repl_offset")()).To(Equal(source.Info("master_repl_offset")))
		}).Should(Succeed())
		Expect(first.Do(ctx, "REPLICAOF", "NO", "ONE").Err()).To(Succeed())
	}
	sentinel := d.Sentinels()[0]
	Expect(sentinel.Render(d.Nodes()[0])).To(Succeed())
	Expect(sentinel.Start(ctx)).To(Succeed())
	Expect(d.refused("create", "shard1", "shard2")).To(ContainSubstring("shard2 has keys outside the slots that it would get"))
	d.must(create...)
	for _, source := range sources {
		Eventually(source.Kill()).Should(gexec.Exit())
	}
	stop()

	d.expectSlots("0-999", "1000-16383")
	after := d.client()
	written.fill(after)
	written.expectKept(after)
})
