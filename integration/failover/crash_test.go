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

// No spec waits for as long as this, so a failover can only have come of a refusal.
const endlessDownAfter = time.Hour

var _ = Describe("With a down-after that never passes,", repeated(), func() {
	It("a killed primary is replaced, unless SENTINEL SET has turned that off", func() {
		g := grouptest.Start(picketGroup(unset, withDownAfter(endlessDownAfter)))
		old := grouptest.Settle(g)
		config := func() ([]byte, error) { return os.ReadFile(g.Sentinels()[0].ConfigPath()) }
		set := func(value string) {
			for _, s := range g.Sentinels() {
				Expect(s.Do(ctx, "SENTINEL", "SET", g.Name(), "failover-on-refusal", value).Err()).To(Succeed())
			}
		}
		Expect(g.Sentinels()[0].Do(ctx, "SENTINEL", "SET", g.Name(), "failover-on-refusal", "maybe").Err()).To(MatchError(ContainSubstring("Invalid argument 'maybe'")))
		set("no")
		Eventually(field(old, "write_safety_lease_ms")).Should(Equal("1800000"))
		Eventually(config).Should(ContainSubstring("failover-on-refusal " + g.Name() + " no"))
		set("yes")
		Eventually(field(old, "write_safety_lease_ms")).Should(Equal("200"))
		Eventually(config).ShouldNot(ContainSubstring("failover-on-refusal"))
		store(old, "k", "v", g.Others(old)...)

		procgroup.KillAll(old)
		next := grouptest.AwaitFailover(g, old)
		Eventually(value(next, "k")).Should(Equal("v"))

		set("no")
		procgroup.KillAll(next)
		Consistently(func() (*procgroup.Process, error) { return g.Primary(ctx) }, 500*time.Millisecond).Should(Equal(next))
	})

	DescribeTable("a live primary whose packets are rejected serves nothing once its successor has", func(name, mode string) {
		config := drillConfig(mode)
		config.DownAfter = endlessDownAfter
		Expect(play(config, scenario(name)).Overlap).To(Equal(&drill.Overlap{}))
	},
		Entry(nil, "reject-in", fenced),
		Entry(nil, "reject-out", fenced),
		Entry(nil, "reject-both", fenced),
	)
})

var _ = DescribeTable("A group with processes of the first release loses nothing in a crash", func(nodes, sentinels []int, period time.Duration) {
	binary := testkit.Release("707a3ce")
	config := drillConfig(replicated)
	config.DownAfter = period
	result := play(config, story(func(opts *procgroup.Options) {
		for _, i := range nodes {
			opts.Nodes[i] = procgroup.PicketServer(binary)
		}
		for _, i := range sentinels {
			opts.Sentinels[i] = procgroup.PicketSentinel(binary)
		}
	}, func(s *drill.Stage) {
		s.Kill(s.Primary())
		s.AwaitFailover()
	}))
	Expect(result.Tally.Lost).To(BeZero())
},
	Entry("at once, if the primary and the quorum are new", []int{1, 2}, []int{0}, endlessDownAfter),
	Entry("after down-after, if they are not", []int{0}, []int{0, 1}, downAfter),
)
