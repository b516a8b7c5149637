package shards_test

import (
	"fmt"
	"os"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("A cluster's node", Ordered, ContinueOnFailure, func() {
	var p pair
	BeforeAll(func() {
		p = startPair(func(o *procgroup.Options) { o.NodeConfig = append(o.NodeConfig, "appendonly yes", "appendfsync no") })
	})

	It("brings a message to every node's subscribers once, wherever it is published, and keeps the sentinels' to itself", func() {
		var listeners []*testkit.Client
		for _, node := range p.Nodes() {
			listeners = append(listeners, dial(node))
			Expect(listeners[len(listeners)-1].Ask("SUBSCRIBE news")).To(HaveSuffix(":1]"))
		}
		for _, node := range append(p.Nodes(), p.Nodes()[0]) {
			Expect(dial(node).Ask("PUBLISH news " + node.Name)).To(Equal(":1"))
			for _, l := range listeners {
				Expect(l.Next()).To(Equal(`["message" "news" "` + node.Name + `"]`))
			}
		}
		hellos := dial(p.primary(1))
		Expect(hellos.Ask("SUBSCRIBE __sentinel__:hello end")).To(HaveSuffix(":1]"))
		Expect(dial(p.primary(0)).Ask("PUBLISH __sentinel__:hello foreign")).To(HavePrefix(":"))
		Expect(dial(p.primary(0)).Ask("PUBLISH end done")).To(Equal(":0"))
		for message := ""; message != `["message" "end" "done"]`; message = hellos.Next() {
			Expect(message).NotTo(ContainSubstring("foreign"))
		}
	})

	It("serves reads on a replica after READONLY, of its own slots only", func() {
		Expect(dial(p.primary(0)).Ask("SET {b} x")).To(Equal("+OK"))
		Expect(dial(p.replica(0)).Ask("GET {b}")).To(Equal(moved(slotB, p.primary(0))))
		c := reader(p.replica(0))
		Expect(c.Ask("GET {b}")).To(Equal(`"x"`))
		Expect(c.Ask("SET {b} y")).To(Equal(moved(slotB, p.primary(0))))
		Expect(c.Ask("GET {a}")).To(Equal(moved(slotA, p.primary(1))))
	})

	It("names itself as its announce directives say", func() {
		target, c := dial(p.primary(1)), dial(p.primary(0))
		Expect(target.Ask("CONFIG SET cluster-announce-ip 192.0.2.1 cluster-announce-port 7 cluster-announce-hostname db.example")).To(Equal("+OK"))
		Eventually(asking(c, "GET {a}")).Should(Equal("-MOVED 15495 192.0.2.1:7"))
		Expect(c.Ask("CLUSTER NODES")).To(ContainSubstring(" 192.0.2.1:7@0,db.example master "))
		for kind, want := range map[string]string{"hostname": "db.example:7", "unknown-endpoint": ":7"} {
			Expect(c.Ask("CONFIG SET cluster-preferred-endpoint-type " + kind)).To(Equal("+OK"))
			Expect(c.Ask("GET {a}")).To(Equal("-MOVED 15495 " + want))
		}
		Expect(c.Ask("CONFIG SET cluster-preferred-endpoint-type ip")).To(Equal("+OK"))
		Expect(target.Ask(`CONFIG SET cluster-announce-ip "" cluster-announce-port 0 cluster-announce-hostname ""`)).To(Equal("+OK"))
		Eventually(asking(c, "GET {a}")).Should(Equal(moved(slotA, p.primary(1))))
	})

	It("refuses gossip's commands and the journal's, and names the command to use", func() {
		c := dial(p.primary(0))
		Expect(c.Ask("CLUSTER MEET 127.0.0.1 " + port(p.primary(1)))).To(ContainSubstring("picket cluster add"))
		Expect(c.Ask("CLUSTER SETSLOT 1 STABLE")).To(ContainSubstring("picket cluster move"))
		Expect(c.Ask(`PICKET-RECORD "1 {}"`)).To(ContainSubstring("Use picket cluster"))
		Expect(c.Ask("PICKET-SHARD DATA none FLUSHALL")).To(ContainSubstring("no such import"))
	})

	It("answers MOVED on the same connections after CLUSTER FAILOVER, to blocked clients too", func() {
		old, next := p.primary(0), p.replica(0)
		idle, blocked := dial(old), dial(old)
		blocked.Tell("BLPOP {b}queue 0")
		Eventually(idle.Info).WithArguments("blocked_clients").Should(Equal("1"))
		Expect(dial(next).Ask("CLUSTER FAILOVER")).To(Equal("+OK"))
		Expect(blocked.Next()).To(Equal(moved(slotB, next)))
		Expect(grouptest.AwaitFailover(p.Groups()[0], old)).To(Equal(next))
		Expect(idle.Ask("SET {b} y")).To(Equal(moved(slotB, next)))
		Eventually(asking(dial(p.primary(1)), "GET {b}")).Should(Equal(moved(slotB, next)))
	})

	It("is down while a shard has no primary, unless told otherwise, and has its table after a restart", func() {
		p.move(slotF, 1)
		Expect(dial(p.primary(1)).Ask("SET {f} moved")).To(Equal("+OK"))
		c, nodes := dial(p.primary(0)), p.Groups()[1].Nodes()
		procgroup.KillAll(nodes...)
		Eventually(asking(c, "GET {b}")).Should(Equal("-CLUSTERDOWN The cluster is down"))
		Expect(c.Ask("CLUSTER INFO")).To(And(ContainSubstring("cluster_state:fail"), ContainSubstring("cluster_slots_fail:8193")))
		Expect(c.Ask("CONFIG SET cluster-allow-reads-when-down yes")).To(Equal("+OK"))
		Expect([]string{c.Ask("GET {b}"), c.Ask("DEL {b}")}).To(HaveExactElements(`"x"`, ContainSubstring("only accepts read commands")))
		Expect(c.Ask("CONFIG SET cluster-require-full-coverage no")).To(Equal("+OK"))
		Eventually(asking(c, "DEL {b}")).Should(Equal(":1"))

		for _, node := range nodes {
			Expect(node.Start(ctx)).To(Succeed())
		}
		Expect(p.Settle(ctx)).To(Succeed())
		Eventually(asking(dial(p.primary(1)), "GET {f}")).Should(Equal(`"moved"`))
	})

	It("still owns its slots when its whole group comes back empty", func() {
		nodes := p.Groups()[1].Nodes()
		procgroup.KillAll(nodes...)
		for _, node := range nodes {
			Expect(os.RemoveAll(filepath.Join(node.Dir, "appendonlydir"))).To(Succeed())
			Expect(node.Start(ctx)).To(Succeed())
		}
		Expect(p.Settle(ctx)).To(Succeed())
		Eventually(asking(dial(p.primary(1)), "SETNX {f} again")).Should(Equal(":1"))
	})
})

var _ = Describe("A shard's stored files", func() {
	// They were written while slot b was the shard's own, slot f was arriving, and slot a was another shard's.
	stored := func(args ...string) []string {
		dir := GinkgoT().TempDir()
		Expect(os.CopyFS(dir, os.DirFS(filepath.Join(testkit.Root(), "testdata", "cluster", "1")))).To(Succeed())
		return append(args, "--dir", dir)
	}

	for _, appendonly := range []string{"no", "yes"} {
		It(fmt.Sprint("open with their table, with appendonly ", appendonly), func() {
			c := testkit.StartPicket(stored("--cluster-enabled", "yes", "--appendonly", appendonly)...).Dial()
			r := report(c)
			Expect(r.Table.OwnedBy(r.Shard).String()).To(Equal("3200-3399"))
			Expect(r.Table.At(slotA)).To(HaveField("Version", BeEquivalentTo(1)))
			Expect(r.Moves).To(ConsistOf(And(HaveField("Phase", BeEquivalentTo("ready")), HaveField("Keys", 1))))
			Expect(c.Ask("KEYS *")).To(Equal(`["{b}"]`))
		})
	}

	It("open as standalone data without cluster-enabled, and in Redis", func() {
		for _, start := range []func(...string) *testkit.Node{testkit.StartPicket, testkit.StartRedis} {
			Expect(start(stored()...).Dial().Ask("MGET {b} {f} {a}")).To(Equal(`["own" "arriving" nil]`))
		}
	})
})

var _ = It("A connection that chose another database before the creation cannot write to it afterwards", func() {
	cluster := grouptest.LaunchCluster(procgroup.ClusterOptions{Shards: 1, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(1), Sentinels: grouptest.PicketSentinel().Times(1), NodeConfig: []string{"min-in-sync-replicas 0"},
	}})
	node := cluster.Nodes()[0]
	Expect(dial(node).Ask("GET {b}")).To(Equal("-CLUSTERDOWN Hash slot not served"))
	node.Kill()
	Expect(os.WriteFile(filepath.Join(node.Dir, "dump.rdb"), standaloneDump(), 0o600)).To(Succeed())
	Expect(node.Start(ctx)).To(Succeed())
	Expect(cluster.Settle(ctx)).To(Succeed())
	c := dial(node)
	Expect([]string{c.Ask("MGET {a} {b}"), c.Ask("SELECT 3")}).To(HaveExactElements(`["old" nil]`, "+OK"))

	Expect(cluster.Create(ctx)).To(Succeed())
	Expect(c.Ask("SET {b} x")).To(ContainSubstring("only database 0"))
	Expect([]string{c.Ask("SELECT 0"), c.Ask("GET {a}")}).To(HaveExactElements("+OK", `"old"`))
})

var _ = It("The demoted primary of a lone shard closes a connection after MOVED, for Sentinel clients", func() {
	p := pair{grouptest.StartCluster(procgroup.ClusterOptions{Shards: 1, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1),
	}})}
	old, next := p.primary(0), p.replica(0)
	c := dial(old)
	Expect(c.Ask("SET {b} x")).To(Equal("+OK"))
	Expect(dial(next).Ask("CLUSTER FAILOVER")).To(Equal("+OK"))
	grouptest.AwaitFailover(p.Groups()[0], old)
	Expect(c.Ask("SET {b} y")).To(Equal(moved(slotB, next)))
	Expect(c.Closed()).To(BeTrue())
})

func standaloneDump() []byte {
	node := testkit.StartPicket()
	c := node.Dial()
	Expect([]string{c.Ask("SET {a} old"), c.Ask("SAVE")}).To(HaveEach("+OK"))
	dump, err := os.ReadFile(filepath.Join(node.Dir, "dump.rdb"))
	Expect(err).NotTo(HaveOccurred())
	return dump
}
