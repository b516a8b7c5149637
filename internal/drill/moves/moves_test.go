package moves

import (
	"context"
	"slices"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/testkit"
)

func TestMoves(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Reshard drill")
}

var _ = DescribeTable("A move that is struck at any step is finished, and loses nothing", func(ctx context.Context, durable bool) {
	if durable && !testkit.Soak() {
		Skip("only in a soak")
	}
	// A short run comes to every step, and has failovers at the two that decide.
	short := map[string]string{"ready": "kill-target", "given": "kill-source"}
	var rounds []Round
	for _, step := range Steps() {
		for _, fault := range Faults(durable) {
			if name := short[step.Name]; testkit.Soak() || name == fault.Name || name == "" && fault.Name == "kill-command" {
				rounds = append(rounds, Round{step, fault})
			}
		}
	}
	report, err := Run(ctx, Config{
		Picket: testkit.Binary(), WriteSafety: "replicated", Durable: durable, Seed: testkit.Seed(), Rounds: rounds,
		Progress: func(string) {}, Finished: func(r Result) { GinkgoWriter.Println(r) },
	})
	Expect(err).NotTo(HaveOccurred())
	GinkgoWriter.Println(report.Logs)
	Expect(report.Rounds).To(HaveEach(And(HaveField("Passed", true), HaveField("Acknowledged", BeNumerically(">", 0)))))
	Expect(report.Rounds).To(HaveLen(len(rounds)))
},
	Entry("with nothing on disk", false),
	Entry("with an AOF", true),
)

var _ = Describe("The judge of a list's history", func() {
	// op runs from one millisecond to another.
	op := func(begin, end int64, outcome drill.Outcome, item string, length int) operation {
		return operation{Write: drill.Write{Begin: time.UnixMilli(begin), End: time.UnixMilli(end), Outcome: outcome}, item: item, length: length}
	}
	start := []operation{op(0, 1, drill.Acknowledged, "a", 1), op(2, 5, drill.Acknowledged, "b", 2)}
	verdict := func(held []string, more ...operation) (r Result) {
		judge(&r, slices.Concat(start, more), held)
		return r
	}

	It("lets overlapping commands take either order, and an uncertain write run late or never", func() {
		r := verdict([]string{"a", "b", "c"},
			op(3, 4, drill.Acknowledged, "", 1), op(3, 4, drill.Acknowledged, "", 2),
			op(0, 1, drill.Uncertain, "c", 0), op(0, 1, drill.Uncertain, "d", 0), op(6, 7, drill.Acknowledged, "", 2))
		Expect(r).To(Equal(Result{Tally: drill.Tally{Acknowledged: 2, Uncertain: 2, UncertainKept: 1}, Reads: 3, Gap: 4}))
	})

	It("counts writes that are lost, repeated, refused and yet there, or nobody's", func() {
		Expect(verdict([]string{"a"}).Lost).To(Equal(1))
		Expect(verdict([]string{"a", "b", "b"}).Unexpected).To(Equal(1))
		Expect(verdict([]string{"a", "b", "c"}, op(6, 7, drill.Refused, "c", 0)).Unexpected).To(Equal(1))
		Expect(verdict([]string{"a", "b", "x"}).Unexpected).To(Equal(1))
	})

	DescribeTable("finds no order for", func(held []string, more ...operation) {
		Expect(verdict(held, more...).Anomaly).NotTo(BeEmpty())
	},
		Entry("a stale read", []string{"a", "b"}, op(6, 7, drill.Acknowledged, "", 1)),
		Entry("a read from the future", []string{"a", "b"}, op(0, 1, drill.Acknowledged, "", 2)),
		Entry("reads that go back", []string{"a", "b"}, op(2, 3, drill.Acknowledged, "", 2), op(4, 5, drill.Acknowledged, "", 1)),
		Entry("a read of a write that vanished", []string{"a", "b"}, op(6, 7, drill.Uncertain, "c", 0), op(8, 9, drill.Acknowledged, "", 3)),
		Entry("two writes that were given one place", []string{"a", "b", "c"}, op(2, 5, drill.Acknowledged, "c", 2)),
	)
})
