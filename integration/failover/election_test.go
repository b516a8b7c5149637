package failover_test

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
)

// Without protection the sentinels speak Redis's protocol, and with it Picket's. Both must choose alike.
var _ = DescribeTableSubtree("A group", repeated(), func(mode string) {
	failOver := func(g *procgroup.Group, victims ...*procgroup.Process) *procgroup.Process {
		GinkgoHelper()
		procgroup.KillAll(victims...)
		return grouptest.AwaitFailover(g, victims[0])
	}

	It("carries a stock go-redis client through the death of its primary", func() {
		g := grouptest.Start(picketGroup(mode))
		old := grouptest.Settle(g)
		client := redis.NewFailoverClient(g.FailoverOptions())
		DeferCleanup(client.Close)
		store(old, "before", "1", g.Others(old)...)
		Expect(client.Get(ctx, "before").Result()).To(Equal("1"))

		successor := failOver(g, old)

		Eventually(func() error { return client.Set(ctx, "after", "2", 0).Err() }).Should(Succeed())
		Expect(client.Get(ctx, "before").Result()).To(Equal("1"))
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(successor))
		Expect(successor.Info(ctx, "stats")).To(And(HaveKeyWithValue("sync_full", "0"), Not(HaveKeyWithValue("sync_partial_ok", "0"))))

		Expect(old.Start(ctx)).To(Succeed())
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(successor))
		Expect(field(old, "role")()).To(Equal("slave"))
		Eventually(value(old, "after")).Should(Equal("2"))
	})

	It("fails over when a sentinel dies with the primary", func() {
		g := grouptest.Start(picketGroup(mode))
		successor := failOver(g, grouptest.Settle(g), g.Sentinels()[0])
		store(successor, "k", "v")
	})

	It("does not promote from a minority, even with a quorum of one", func() {
		opts := picketGroup(mode, drill.Cuttable)
		opts.Quorum = 1
		g := grouptest.Start(opts)
		primary, lonely := grouptest.Settle(g), g.Sentinels()[0]
		replica := g.Others(primary)[0]

		g.Isolate(lonely, replica)

		Eventually(events(g, "+odown")).Should(ContainElement(HaveField("Sentinel", BeIdenticalTo(lonely))))
		Consistently(field(replica, "role"), 3*downAfter).Should(Equal("slave"))
		Expect(g.Events("+elected-leader")).NotTo(ContainElement(HaveField("Sentinel", BeIdenticalTo(lonely))))
	})

	It("prefers the lowest priority, but never 0", func() {
		opts := picketGroup(mode, priorities("100", "0", "50", "20"))
		opts.Nodes = grouptest.PicketServer().Times(4)
		g := grouptest.Start(opts)
		Expect(failOver(g, g.Nodes()[0])).To(BeIdenticalTo(g.Nodes()[3]))
	})

	It("prefers the highest offset among equal priorities", func() {
		g := grouptest.Start(picketGroup(mode, drill.Cuttable))
		old := grouptest.Settle(g)
		behind, ahead := byRunID(g.Others(old))
		g.Cut(old, behind)
		store(old, "k", strings.Repeat("x", 10_000), ahead)

		Expect(failOver(g, old)).To(BeIdenticalTo(ahead))
	})

	It("prefers the smallest run id among equal offsets", func() {
		g, old := orphanedAtOneOffset(mode)
		smallest, other := byRunID(g.Others(old))
		for _, sentinel := range g.Sentinels() {
			sentinel.Resume()
		}

		Expect(grouptest.AwaitFailover(g, old)).To(BeIdenticalTo(smallest), "rather than %s", other)
	})
},
	Entry("with write-safety none", none),
	Entry("under protection", unset),
)

// orphanedAtOneOffset returns a group with frozen sentinels and a dead primary, whose replicas are level.
// The stream is never silent, so a primary may die with a heartbeat sent to only one of them.
func orphanedAtOneOffset(mode string) (g *procgroup.Group, old *procgroup.Process) {
	GinkgoHelper()
	finalOffset := func(replica *procgroup.Process) string {
		Eventually(field(replica, "master_link_status")).Should(Equal("down"))
		offset, err := field(replica, "master_repl_offset")()
		Expect(offset, err).NotTo(BeEmpty())
		return offset
	}
	Eventually(func() bool {
		g = grouptest.Start(picketGroup(mode))
		old = grouptest.Settle(g)
		for _, sentinel := range g.Sentinels() {
			sentinel.Freeze()
		}
		old.Kill()
		replicas := g.Others(old)
		return finalOffset(replicas[0]) == finalOffset(replicas[1])
	}).Should(BeTrue())
	return g, old
}

func byRunID(pair []*procgroup.Process) (smaller, larger *procgroup.Process) {
	GinkgoHelper()
	first, err := field(pair[0], "run_id")()
	Expect(err).NotTo(HaveOccurred())
	second, err := field(pair[1], "run_id")()
	Expect(err).NotTo(HaveOccurred())
	if first < second {
		return pair[0], pair[1]
	}
	return pair[1], pair[0]
}
