package proxy_test

import (
	"fmt"
	"os"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/slots"
	"picket/internal/testkit"
)

// scanAll walks the keys, and calls between after the first step.
func scanAll(c *testkit.Client, between func()) (keys []string) {
	GinkgoHelper()
	for cursor := "0"; ; between = func() {} {
		reply := c.Do("SCAN", cursor, "COUNT", "50", "MATCH", "key*")
		Expect(reply.Items).To(HaveLen(2), reply.Text)
		keys = append(keys, reply.Items[1].Texts()...)
		if cursor = reply.Items[0].Text; cursor == "0" {
			slices.Sort(keys)
			return slices.Compact(keys)
		}
		between()
	}
}

func fill(c *testkit.Client, count int) {
	GinkgoHelper()
	args := []string{"MSET"}
	for i := range count {
		args = append(args, fmt.Sprint("key", i), "v")
	}
	Expect(c.Do(args...).String()).To(Equal("+OK"))
}

func clusterOptions(shards, nodes int) procgroup.ClusterOptions {
	opts := procgroup.ClusterOptions{Shards: shards, Options: picketGroup(nodes, 1)}
	opts.NodeConfig = []string{"user app on >secret ~* &* +@all -@admin", "notify-keyspace-events Eg"}
	return opts
}

func startClusterProxy(c *procgroup.Cluster, shards int) *proxy {
	GinkgoHelper()
	p := launchProxy(procgroup.ShardName(0), c.SentinelAddrs()[0])
	p.awaitShards(shards)
	return p
}

func (p *proxy) awaitShards(shards int) {
	GinkgoHelper()
	Eventually(p.get).WithArguments("/metrics").Should(ContainSubstring("picket_proxy_shards %d\n", shards))
}

// With two shards, the keys b and c are at the first, and a and d at the second.
var _ = Describe("In front of a cluster", Ordered, func() {
	var cluster *procgroup.Cluster
	var p *proxy
	BeforeAll(func() {
		opts := clusterOptions(2, 2)
		opts.Spare = 1
		cluster = grouptest.StartCluster(opts)
		p = startClusterProxy(cluster, 2)
	})
	move := func(to int, keys ...string) {
		GinkgoHelper()
		var set slots.Set
		for _, key := range keys {
			set.Add(slots.Of([]byte(key)))
		}
		Expect(cluster.Operator().Move(ctx, set, cluster.Groups()[to].Name())).Error().NotTo(HaveOccurred())
	}

	It("the proxy answers as a standalone node does", func() {
		script := strings.Join([]string{
			"FLUSHALL", "", "SET a 1", "NOSUCH", "NOSUCH a", "GET", "MSET a 1 b 2 c 3 a 4", "MSET a", "MGET d a b c a", "MGET", "EXISTS a b a d", "TOUCH a b", "DBSIZE", "KEYS a",
			"DEL a b d", "UNLINK c a", "RANDOMKEY", "SET a 1", "RANDOMKEY", "SCAN x", "SELECT 0", "CLUSTER SLOTS", "READONLY", "CLIENT SETNAME x", "CLIENT GETNAME", "OBJECT ENCODING a",
			"CLIENT REPLY SKIP", "INCR a", "CLIENT REPLY OFF", "INCR b", "CLIENT REPLY ON", "AUTH app wrong", "AUTH app secret", "ACL WHOAMI", "CLIENT TRACKING OFF",
			"EXEC", "DISCARD", "MULTI", "MULTI", "INCR a", "WATCH a", "PING", "MSET {a}1 1 {a}2 2", "EXEC", "MULTI", "EXEC", "MULTI", "INCR a", "EXEC x", "EXEC",
			"WATCH a", "INCR a", "MULTI", "INCR a", "EXEC", "WATCH a", "MULTI", "INCR a", "EXEC", "WATCH a", "MULTI", "DISCARD", "INCR a", "MULTI", "GET a", "EXEC", "UNWATCH",
			"BLPOP none 0.01", "BLPOP none x", "XREAD BLOCK 1 STREAMS s $", "RPUSH l message b c", "LRANGE l 0 -1", "WAIT 0 0 0",
			"SCRIPT FLUSH", `SCRIPT LOAD "return 1"`, "EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 1 a", "EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 1 b",
			`EVAL "return 2" 1 b`, "MULTI", "EVALSHA 7f923f79fe76194c868d7e1d0820de36700eb649 1 a", "EXEC",
			"SCRIPT EXISTS e0e1f9fabfc9d4800c877a703b823ac0578ff8db 00", "SCRIPT KILL", "FUNCTION FLUSH",
			`FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function(k) return k[1] end)"`, "FCALL f 1 a", "FCALL f 1 b",
			`EVAL "redis.call('INCR', KEYS[1]) return redis.error_reply('CLUSTERDOWN mine')" 1 d`, "GET d",
			"UNSUBSCRIBE", "SUBSCRIBE", "SUBSCRIBE a b a __keyevent@0__:del", "PSUBSCRIBE c*", "SSUBSCRIBE a b", "PING", "PUBSUB NUMSUB a z", "PUBSUB SHARDCHANNELS a", "PUBSUB NUMPAT",
			"UNSUBSCRIBE b z", "SUNSUBSCRIBE a b", "PUNSUBSCRIBE", "RESET", "ACL WHOAMI", "GET a", "QUIT", "PING", "",
		}, "\r\n")
		standalone := testkit.StartPicket("--user", "app", "on", ">secret", "~*", "&*", "+@all", "-@admin")
		for _, hello := range []string{"HELLO 2", "HELLO 3"} {
			direct, proxied := standalone.Dial(), p.dial()
			direct.Ask(hello)
			Expect(proxied.Ask(hello)).To(ContainSubstring(`"mode" "standalone"`))
			Expect(transcript(proxied, script)).To(Equal(transcript(direct, script)))
		}
		Expect(p.dial().Do("INFO").Text).To(And(ContainSubstring("redis_mode:standalone"), ContainSubstring("cluster_enabled:0")))
		expectLongPipeline(p.dial())
	})

	It("it says what it cannot route", func() {
		c := p.dial("FLUSHALL")
		Expect(c.Ask("RENAME a b")).To(HavePrefix("-CROSSSLOT"))
		Expect(c.Ask("SELECT 1")).To(HavePrefix("-ERR SELECT is not allowed"))
		Expect(c.Ask("CONFIG SET maxmemory 1")).To(HavePrefix("-ERR CONFIG SET acts on one node"))
		Expect(c.Ask("MONITOR")).To(HavePrefix("-ERR MONITOR acts on one node"))
		Expect(c.Ask("CLIENT TRACKING ON")).To(ContainSubstring("cannot be used"))
		for line, reason := range map[string]string{"INCR b": "-CROSSSLOT", "FLUSHALL": "FLUSHALL cannot be part of a transaction", "INCR": "wrong number of arguments"} {
			Expect(c.Ask("MULTI") + c.Ask("INCR a") + c.Ask(line) + c.Ask("EXEC")).To(And(ContainSubstring(reason), ContainSubstring("-EXECABORT")))
		}
		Expect(c.Ask("DBSIZE")).To(Equal(":0"))
	})

	It("a subscriber hears every shard's keys, and a client that leaves is no longer blocked", func() {
		subscriber, c := p.dial("SUBSCRIBE __keyevent@0__:del"), p.dial("MSET a 1 b 2", "DEL a b")
		Expect([]string{subscriber.Receive().Texts()[2], subscriber.Receive().Texts()[2]}).To(ConsistOf("a", "b"))
		Expect(c.Ask("WAIT 1 0")).To(Equal(":1"))
		move(0, "jobs")
		expectNoPopForNobody(p.dial(), c)
	})

	It("no client notices moves, a switchover, or shards that come and go", func() {
		admin, other := p.dial("FLUSHALL"), startClusterProxy(cluster, 2)
		fill(admin, 500)
		move(0, "jobs", "events")
		popping, reading, watching, queuing := p.dial(), p.dial(), p.dial("WATCH b"), p.dial("MULTI", "INCR {b}n")
		popping.Tell("BLPOP jobs 0")
		reading.Tell("XREAD BLOCK 0 STREAMS events $")
		awaitBlocked(admin, 2)
		pushers := []*pusher{
			push(p.dial("AUTH app secret"), "RPUSH", "a", 1, false), push(other.dial(), "RPUSH", "b", 20, false), push(p.dial(), "RPUSH", "c", 5, true),
		}
		awaitProgress(pushers...)
		move(1, "b", "c", "jobs", "events")
		move(0, "a")
		awaitProgress(pushers...)
		switchOver(cluster.Groups()[1])
		awaitProgress(pushers...)

		By("replacing the group that the proxies were started for")
		Expect(scanAll(admin, func() {
			Expect(cluster.Operator().Add(ctx, cluster.Groups()[2].Name())).Error().NotTo(HaveOccurred())
			p.awaitShards(3)
			Expect(cluster.Operator().Remove(ctx, cluster.Groups()[0].Name())).Error().NotTo(HaveOccurred())
			p.awaitShards(2)
		})).To(HaveLen(500))
		procgroup.KillAll(cluster.Groups()[0].Nodes()...)
		awaitProgress(pushers...)

		for _, pusher := range pushers {
			Expect(pusher.audit(admin)).To(BeEmpty())
		}
		Expect(admin.Ask("RPUSH jobs one") + admin.Ask("XADD events 1-1 a b")).To(Equal(`:1"1-1"`))
		Expect(popping.Next()).To(Equal(`["jobs" "one"]`))
		Expect(reading.Next()).To(ContainSubstring("1-1"))
		Expect(queuing.Ask("EXEC")).To(Equal("[:1]"))
		Expect(watching.Ask("MULTI") + watching.Ask("DEL b") + watching.Ask("EXEC")).To(Equal("+OK+QUEUEDnil"))
		Expect(p.get("/metrics")).To(MatchRegexp("picket_proxy_redirected_commands_total [1-9]"))
	})
})

var _ = It("Behind the proxy, a group becomes a cluster while clients stay connected", func() {
	opts := clusterOptions(1, 2)
	opts.Spare, opts.NodeConfig = 1, append(opts.NodeConfig, "cluster-enabled no")
	cluster := grouptest.LaunchCluster(opts)
	first, second := cluster.Groups()[0], cluster.Groups()[1]
	p := startClusterProxy(cluster, 0)
	admin, subscriber := p.dial("HELLO 3 AUTH app secret SETNAME mine"), p.dial("SUBSCRIBE news")
	fill(admin, 100)
	pushers := []*pusher{push(p.dial(), "RPUSH", "a", 10, false), push(p.dial(), "RPUSH", "b", 3, true)}
	awaitProgress(pushers...)

	for _, g := range cluster.Groups() {
		primary := grouptest.Settle(g)
		for _, node := range append(g.Others(primary), primary) {
			Expect(node.Stop(ctx)).To(Succeed())
			config, err := os.ReadFile(node.ConfigPath())
			Expect(err).NotTo(HaveOccurred())
			Expect(os.WriteFile(node.ConfigPath(), append(config, "\ncluster-enabled yes\n"...), 0o600)).To(Succeed())
			Expect(node.Start(ctx)).To(Succeed())
			grouptest.Settle(g)
		}
	}
	Expect(admin.Ask("MGET key1 key2")).To(Equal(`["v" "v"]`))
	Expect(cluster.Operator().Create(ctx, first.Name())).Error().NotTo(HaveOccurred())
	Expect(cluster.Operator().Add(ctx, second.Name())).Error().NotTo(HaveOccurred())
	Expect(cluster.Operator().Rebalance(ctx)).Error().NotTo(HaveOccurred())
	awaitProgress(pushers...)
	Expect(admin.Ask("CLIENT INFO")).To(MatchRegexp("name=mine .* user=app .* resp=3"))
	Expect(admin.Ask("DBSIZE") + admin.Ask("PUBLISH news hello")).To(Equal(":102:1"))
	Expect(subscriber.Next()).To(Equal(`["message" "news" "hello"]`))
	for _, pusher := range pushers {
		Expect(pusher.audit(admin)).To(BeEmpty())
	}
})
