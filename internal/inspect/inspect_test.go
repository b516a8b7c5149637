package inspect

import (
	"strings"
	"testing"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestInspect(t *testing.T) {
	RegisterFailHandler(ginkgo.Fail)
	ginkgo.RunSpecs(t, "inspect")
}

var _ = ginkgo.Describe("Text from a server", func() {
	const hostile = "a\nOK: forged\x1b[2J\t"

	ginkgo.It("cannot forge a line of status or doctor", func() {
		var out strings.Builder
		Expect(WriteStatus(&out, []Group{{Name: hostile, ProtectionNote: hostile, Primary: Node{Addr: hostile, Error: hostile}}})).To(Succeed())
		Expect(Diagnosis{Critical, []string{hostile}, []Finding{{hostile, "primary", Critical, hostile, hostile}}}.Write(&out)).To(Succeed())
		Expect(out.String()).To(ContainSubstring(`a\nOK: forged\x1b[2J\t`))
		Expect(out.String()).NotTo(MatchRegexp("(?m)^OK|\x1b"))
	})
})

var _ = ginkgo.Describe("The doctor", func() {
	ginkgo.It("warns of a loopback address among others, and of one node under two addresses", func() {
		e := exam{Group: Group{
			Primary:  Node{Addr: "127.0.0.1:1", info: Fields{"run_id": "a"}},
			Replicas: []Node{{Addr: "replica:1", info: Fields{"run_id": "a"}}},
		}}
		e.checkAddresses()
		Expect(e.findings).To(ConsistOf(
			HaveField("Problem", "127.0.0.1:1 and replica:1 are one node"),
			HaveField("Problem", HavePrefix("127.0.0.1:1 is a loopback address")),
		))
	})

	ginkgo.DescribeTable("weighs min-in-sync-replicas against the members", func(members int, want ...Severity) {
		e := exam{
			Group:    Group{Protected: true, WriteSafety: "replicated", Primary: Node{Addr: "primary:1"}},
			settings: map[string]Fields{"primary:1": {"min-in-sync-replicas": "1"}},
		}
		for i := range 2 {
			e.Replicas = append(e.Replicas, Node{Healthy: true, Member: i < members, entry: Fields{"master-link-status": "ok"}})
		}
		e.checkWriteQuorum()
		Expect(e.findings).To(HaveLen(len(want)))
		for i, severity := range want {
			Expect(e.findings[i].Severity).To(Equal(severity))
		}
	},
		ginkgo.Entry("too few", 0, Critical),
		ginkgo.Entry("none to spare", 1, Warning),
		ginkgo.Entry("enough", 2),
	)
})
