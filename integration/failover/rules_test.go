package failover_test

import (
	"os"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func withDownAfter(period time.Duration) func(*procgroup.Options) {
	return func(opts *procgroup.Options) { opts.DownAfter = period }
}

// A drill seldom meets the moment at which one of these rules alone prevents a loss, so each spec holds that moment open.
var _ = Describe("A safety rule:", repeated(), func() {
	It("a write waits for every member, whichever is silent", func() {
		g := grouptest.Start(picketGroup(replicated, drill.Cuttable, withDownAfter(time.Minute)))
		primary := grouptest.Settle(g)
		client := testkit.Dial(primary.DirectAddr())
		for _, member := range g.Others(primary) {
			// Without the sentinels no member can be dropped.
			g.Partition(endpoints(primary), endpoints(g.Sentinels()...))
			g.Cut(primary, member)
			client.Tell("SET k v")
			Expect(client.TryReceive(downAfter)).Error().To(MatchError(os.ErrDeadlineExceeded))
			g.Heal()
			Expect(client.Next()).To(Equal("+OK"))
			Eventually(field(primary, "in_sync_replicas")).Should(Equal("2"))
		}
	})

	It("a successor waits until the lease that the replicas gave the old primary has run out", func() {
		g := grouptest.Start(picketGroup(fenced, drill.Cuttable, withDownAfter(3*downAfter)))
		old := grouptest.Settle(g)
		g.Partition(endpoints(old), endpoints(g.Sentinels()...))

		store(grouptest.AwaitFailover(g, old), "k", "new")

		Expect(old.Do(ctx, "SET", "k", "old").Err()).To(HaveOccurred())
	})

	It("a replica that was dropped is not promoted while a member may return", func() {
		g := grouptest.Start(picketGroup(replicated, drill.Cuttable, drill.Durable))
		primary, member, stale := g.Nodes()[0], g.Nodes()[1], g.Nodes()[2]
		g.Partition(endpoints(stale), endpoints(primary, member))
		store(primary, "k", "v", member)
		procgroup.KillAll(primary, member)
		// An empty process at its address proves that the old primary has ended.
		Expect(primary.Wipe(ctx)).To(Succeed())
		Expect(primary.Start(ctx)).To(Succeed())
		g.Heal()

		Consistently(events(g, "+switch-master"), 3*downAfter).Should(BeEmpty())

		Expect(member.Start(ctx)).To(Succeed())
		Eventually(value(grouptest.AwaitFailover(g, primary), "k")).Should(Equal("v"))
	})
})
