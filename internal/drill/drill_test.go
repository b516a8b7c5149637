package drill

import (
	"strings"
	"testing"
	"time"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestDrill(t *testing.T) {
	RegisterFailHandler(ginkgo.Fail)
	ginkgo.RunSpecs(t, "drill")
}

func at(ms int) time.Time { return time.Unix(0, 0).Add(time.Duration(ms) * time.Millisecond) }

var _ = ginkgo.Describe("The ledger", func() {
	ginkgo.It("sorts writes by what the client was told and what the data holds", func() {
		writes := []Write{
			{Outcome: Acknowledged}, {Outcome: Acknowledged}, {Outcome: Acknowledged},
			{Outcome: Uncertain}, {Outcome: Uncertain},
			{Outcome: Refused}, {Outcome: Refused},
		}
		Expect(countCopies(writes, []string{"0", "2", "2", "3", "5"})).To(Succeed())
		Expect(tally(writes, true)).To(Equal(Tally{Acknowledged: 3, Lost: 1, Uncertain: 2, UncertainKept: 1, Refused: 2, Unexpected: 2}))
	})

	ginkgo.It("rejects data that nobody wrote", func() {
		Expect(countCopies(make([]Write, 1), []string{"1"})).To(MatchError(ContainSubstring("nobody wrote")))
	})

	ginkgo.It("does not call a loss zero when the data could not be read", func() {
		Expect(Result{Tally: tally([]Write{{Outcome: Acknowledged}}, false)}.Lost()).To(Equal("unknown"))
	})

	ginkgo.DescribeTable("finds the longest gap", func(from, to, wantFrom, wantTo int) {
		acks := acknowledgements([]Write{
			{End: at(0)}, {End: at(500)}, {End: at(900)}, {End: at(510)}, {End: at(910)},
			{End: at(700), Stranded: true}, {End: at(600), Outcome: Refused},
		})
		Expect(longestGap(acks, at(from), at(to))).To(Equal(span{at(wantFrom), at(wantTo)}))
	},
		ginkgo.Entry("after the fault, whatever a stranded client is told", 505, 920, 510, 900),
		ginkgo.Entry("from the last write before the fault", 600, 920, 510, 900),
		ginkgo.Entry("when writes never resume", 505, 2000, 910, 2000),
	)
})

var _ = ginkgo.It("counts what an old primary served after its successor's first acknowledgement", func() {
	w := witness{node: "old", reads: []time.Time{at(5), at(21), at(30)}, writes: []time.Time{at(19), at(25)}}
	ledger := []Write{{Node: "old", End: at(1)}, {Node: "new", End: at(3), Outcome: Refused}, {Node: "new", End: at(40)}, {Node: "new", End: at(20)}}
	Expect(w.overlap(ledger)).To(Equal(&Overlap{StaleReads: 2, Writes: 1}))
	Expect(w.overlap(ledger[:2])).To(BeNil())
})

var _ = ginkgo.Describe("The HTML report", func() {
	ginkgo.It("plots a single lost write, keeps text as text, and loads nothing", func() {
		writes := []Write{{End: at(10), Copies: 1}, {End: at(1500)}}
		report := Report{Server: "<script>alert(1)</script>"}
		report.Add(Result{
			Scenario: "kill", Audited: true, Tally: tally(writes, true), Logs: "</pre><img src=x>",
			Plot: newPlot(writes, span{at(0), at(2000)}, at(300), true),
		})
		var page strings.Builder
		Expect(report.WriteHTML(&page)).To(Succeed())
		Expect(page.String()).To(ContainSubstring("1,200 ms: 1 lost"))
		Expect(page.String()).To(ContainSubstring("&lt;script&gt;"))
		Expect(page.String()).NotTo(MatchRegexp(`<script|<img|<link|https?:|NaN|ZgotmplZ`))
	})
})
