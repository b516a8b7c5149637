package report_test

import (
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/report"
)

func TestReport(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Report")
}

var _ = Describe("a snapshot", func() {
	s := report.Snapshot{report.Heading("One"), report.Text("path", "a\r\nrole:x"), report.Size("used", 1536), report.Heading("Two")}
	s.AddRow("db", "3", report.Int("keys", 7), report.Decimal("mean", 1.256, 2))
	s = append(s, report.Percent("share", 1, 8), report.Int("keys", 1))

	It("renders as INFO, with text kept on its line", func() {
		Expect(string(s.AppendInfo(nil))).To(Equal(
			"# One\r\npath:a  role:x\r\nused:1536\r\nused_human:1.50K\r\n\r\n# Two\r\ndb3:keys=7,mean=1.26\r\nshare:12.50%\r\nkeys:1\r\n"))
	})

	It("gives values unrounded, and keeps rows' cells apart from fields", func() {
		Expect(s.Get("keys").Number()).To(Equal(1.0))
		means := map[string]float64{}
		s.EachRow("db", func(label string, cells report.Snapshot) { means[label] = cells.Get("mean").Number() })
		Expect(means).To(Equal(map[string]float64{"3": 1.256}))
		_, ok := s.Find("mean")
		Expect(ok).To(BeFalse())
	})
})
