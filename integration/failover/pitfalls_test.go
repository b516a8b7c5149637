package failover_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// These run with write-safety not set, as an unchanged redis.conf leaves it. An empty restart and a cut-off
// primary are in fenced_test.go.
var _ = Describe("Faults known from Redis", repeated(), func() {
	It("SENTINEL FAILOVER under load needs no full sync", func() {
		switchover := scenario("switchover")
		play(drillConfig(unset), story(nil, func(s *drill.Stage) {
			switchover.Play(s)
			s.Settle()
			stats, err := s.Primary().Info(ctx, "stats")
			require(s, err == nil && stats["sync_full"] == "0" && stats.Int("sync_partial_ok") >= 2, "a replica did not resync partially")
		}))
	})

	It("a preferred replica that is behind catches up first", func() {
		g := grouptest.Start(picketGroup(unset, drill.Cuttable, priorities("100", "10", "100")))
		old, preferred, other := g.Nodes()[0], g.Nodes()[1], g.Nodes()[2]
		g.Cut(old, preferred)
		store(old, "k", "latest", other)

		old.Kill()

		Expect(grouptest.AwaitFailover(g, old)).To(BeIdenticalTo(preferred))
		Eventually(value(preferred, "k")).Should(Equal("latest"))
	})

	It("an old primary that returns with its old config is never writable", func() {
		g := grouptest.Start(picketGroup(unset, drill.Cuttable))
		old := g.Nodes()[0]
		old.Kill()
		successor := grouptest.AwaitFailover(g, old)

		Expect(old.ResetConfig()).To(Succeed())
		g.Isolate(old)
		Expect(old.Start(ctx)).To(Succeed())

		// A node that finds itself fenced closes the clients that it has, so an early try may get no answer.
		write := func() error { return old.Do(ctx, "SET", "k", "v").Err() }
		Consistently(write, 2*downAfter).ShouldNot(Succeed())
		Expect(write()).To(MatchError(HavePrefix("READONLY")))
		Expect(old.Info(ctx, "keyspace")).NotTo(HaveKey("db0"))
		g.Heal()
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(successor))
	})

	It("a cut-off primary closes its clients with no sentinel's help", func() {
		g := grouptest.Start(picketGroup(unset, drill.Cuttable))
		old := grouptest.Settle(g)
		writer, subscriber, blocked := testkit.Dial(old.DirectAddr()), testkit.Dial(old.DirectAddr()), testkit.Dial(old.DirectAddr())
		Expect(subscriber.Ask("SUBSCRIBE news")).To(ContainSubstring("subscribe"))
		blocked.Tell("BLPOP queue 0")
		Eventually(field(old, "blocked_clients")).Should(Equal("1"))
		Expect(writer.Ask("SET k v")).To(ContainSubstring("OK"))

		g.Isolate(old)

		Expect(subscriber.Closed()).To(BeTrue())
		Expect(blocked.Closed()).To(BeTrue())
		Expect(writer.Closed()).To(BeTrue())
	})

	DescribeTable("another deployment's node at a known address is reported, and left alone", func(index int) {
		// With the best priority, the stranger would be the first choice. Its snapshot is its data.
		theirs := grouptest.Start(picketGroup(unset, priorities("1", "1", "1")))
		stranger := theirs.Nodes()[0]
		store(stranger, "owner", "them")
		Expect(stranger.Do(ctx, "SAVE").Err()).To(Succeed())
		procgroup.KillAll(theirs.Processes()...)
		opts := picketGroup(unset, priorities("1", "1", "100", "100"))
		opts.Nodes = grouptest.PicketServer().Times(4)
		ours := grouptest.Start(opts)
		primary, address := ours.Nodes()[0], ours.Nodes()[index]
		store(primary, "owner", "us", ours.Others(primary)...)

		Expect(address.Wipe(ctx)).To(Succeed())
		copyData(stranger, address)
		Expect(address.Start(ctx)).To(Succeed())
		Eventually(field(address, "db0")).ShouldNot(BeEmpty())
		group, err := field(address, "write_safety_group")()
		Expect(err).NotTo(HaveOccurred())
		if address != primary {
			primary.Kill()
		}

		successor := grouptest.AwaitFailover(ours, primary)
		Expect(successor).NotTo(BeIdenticalTo(address))
		Eventually(value(successor, "owner")).Should(Equal("us"))
		Eventually(events(ours, "+problem")).Should(ContainElement(HaveField("Payload", MatchRegexp(address.Port()+" .*another deployment"))))
		Consistently(func() (map[string]string, error) { return address.Info(ctx) }, 2*downAfter).Should(And(
			HaveKeyWithValue("write_safety_group", group),
			Not(HaveKeyWithValue("master_port", successor.Port())),
			Not(HaveKeyWithValue("master_link_status", "up")),
		))
	},
		Entry("at the primary's", 0),
		Entry("at a replica's", 1),
	)

	It("sentinels that were paused act at once", func() {
		// Redis's would sit out 30 s in TILT mode.
		const pause, withoutTilt = 3 * time.Second, 20 * time.Second
		g := grouptest.Start(picketGroup(unset))
		old := grouptest.Settle(g)
		for _, sentinel := range g.Sentinels() {
			sentinel.Freeze()
		}
		Consistently(func() error { return old.Do(ctx, "INCR", "n").Err() }, pause, 100*time.Millisecond).Should(Succeed())
		old.Kill()
		for _, sentinel := range g.Sentinels() {
			sentinel.Resume()
		}

		soon, cancel := context.WithTimeout(ctx, withoutTilt)
		defer cancel()
		Expect(g.AwaitFailover(soon, old)).Error().NotTo(HaveOccurred())
	})

	It("sentinels that were replaced at new addresses stop counting toward the majority", func() {
		g := grouptest.Start(picketGroup(replicated))
		for _, retired := range g.Sentinels() {
			retired.Kill()
			Expect(g.AddSentinel(ctx, grouptest.PicketSentinel())).Error().NotTo(HaveOccurred())
			grouptest.Settle(g)
		}
		old := grouptest.Settle(g)

		procgroup.KillAll(old, g.Sentinels()[3])

		store(grouptest.AwaitFailover(g, old), "k", "v")
	})
})

var _ = Describe("When every member is lost under write-safety replicated", repeated(), func() {
	It("a stale replica is promoted only by SENTINEL FAILOVER FORCE", func() {
		g := grouptest.Start(picketGroup(replicated, drill.Cuttable, func(opts *procgroup.Options) {
			opts.NodeConfig = []string{"min-in-sync-replicas 0"}
		}))
		primary, member, stale := g.Nodes()[0], g.Nodes()[1], g.Nodes()[2]
		store(primary, "k", "old", stale)
		g.Cut(primary, stale)
		store(primary, "k", "new", member)

		procgroup.KillAll(primary, member)

		Eventually(events(g, "+odown")).ShouldNot(BeEmpty())
		Consistently(field(stale, "role"), 3*downAfter).Should(Equal("slave"))
		Eventually(func() error { return g.Sentinels()[0].Do(ctx, "SENTINEL", "FAILOVER", g.Name(), "FORCE").Err() }).Should(Succeed())
		Expect(grouptest.AwaitFailover(g, primary)).To(BeIdenticalTo(stale))
		Eventually(events(g, "+possible-data-loss")).ShouldNot(BeEmpty())
		Eventually(value(stale, "k")).Should(Equal("old"))
		store(stale, "k", "again")
	})
})

// copyData moves a stopped node's data and state into another's folder, which keeps its config and so its address.
func copyData(from, to *procgroup.Process) {
	GinkgoHelper()
	entries, err := os.ReadDir(from.Dir)
	Expect(err).NotTo(HaveOccurred())
	for _, entry := range entries {
		if path := filepath.Join(from.Dir, entry.Name()); path != from.ConfigPath() && path != from.LogPath() {
			name := strings.ReplaceAll(entry.Name(), from.Port(), to.Port())
			Expect(os.Rename(path, filepath.Join(to.Dir, name))).To(Succeed())
		}
	}
}
