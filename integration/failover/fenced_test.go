package failover_test

import (
	"os"
	"path/filepath"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = DescribeTableSubtree("With write-safety", repeated(), func(mode string) {
	It("a switchover loses nothing", func() {
		Expect(play(drillConfig(mode), scenario("switchover")).Tally.Lost).To(BeZero())
	})

	It("a primary that restarts empty wipes nobody", func() {
		opts := picketGroup(mode)
		opts.DownAfter = 2 * time.Second // so that it is back before it is declared down
		g := grouptest.Start(opts)
		old := grouptest.Settle(g)
		store(old, "k", "precious", g.Others(old)...)

		Expect(old.Wipe(ctx)).To(Succeed())
		Expect(old.Start(ctx)).To(Succeed())

		grouptest.AwaitFailover(g, old)
		grouptest.Settle(g)
		for _, node := range g.Nodes() {
			Eventually(value(node, "k")).Should(Equal("precious"), node.Name)
		}
	})

	It("a cut-off primary stops acknowledging before its successor starts", func() {
		var old string
		partition := scenario("partition")
		result := play(drillConfig(mode), story(partition.Shape, func(s *drill.Stage) {
			old = s.Primary().Addr
			partition.Play(s)
		}))

		// An acknowledgement falls between a write's Begin and End, so only this comparison proves an overlap.
		var lastOld, firstNew time.Time
		for _, w := range result.Ledger {
			switch {
			case w.Outcome != drill.Acknowledged:
			case w.Node == old && w.Begin.After(lastOld):
				lastOld = w.Begin
			case w.Node != old && (firstNew.IsZero() || w.End.Before(firstNew)):
				firstNew = w.End
			}
		}
		Expect(lastOld).NotTo(BeZero())
		Expect(lastOld).To(BeTemporally("<", firstNew))
	})
},
	Entry("fenced", fenced),
	Entry("not set", unset),
)

var _ = Describe("A deposed primary", repeated(), func() {
	It("saves the writes that it discards, in a file that can be replayed", func() {
		g := grouptest.Start(picketGroup(fenced, drill.Cuttable))
		old := grouptest.Settle(g)
		store(old, "counter", "10", g.Others(old)...)
		g.Partition(endpoints(old), endpoints(g.Others(old)...))
		Eventually(func() error { return old.Do(ctx, "INCR", "counter").Err() }).Should(Succeed())
		old.Freeze()
		grouptest.AwaitFailover(g, old)
		old.Resume()
		g.Heal()
		primary := grouptest.Settle(g)
		Eventually(value(old, "counter")).Should(Equal("10"))

		Eventually(old.Log).Should(ContainSubstring("Saved writes that the new primary lacks"))
		files, err := filepath.Glob(filepath.Join(old.Dir, "discarded-*"))
		Expect(files, err).To(HaveLen(1))
		saved, err := os.ReadFile(files[0])
		Expect(err).NotTo(HaveOccurred())
		testkit.Dial(primary.Addr).SendRaw(string(saved))
		Eventually(value(primary, "counter")).Should(Equal("11"))
	})
})
