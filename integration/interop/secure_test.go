package interop

import (
	"fmt"
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/tlsconf/tlstest"
)

// The least that Redis's documentation says a sentinel and a replica need on a data node.
const (
	sentinelRules = "allchannels +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info +client|setname +client|kill +script|kill"
	replicaRules  = "+psync +replconf +ping"
)

var _ = Describe("With ACLs and mutual TLS everywhere", func() {
	DescribeTable("Picket sentinels fail over", func(ctx SpecContext, node func() procgroup.Program, protected string) {
		authority := tlstest.NewAuthority()
		own := authority.Issue("process")
		common := []string{
			fmt.Sprintf("tls-cert-file %q", own.CertFile),
			fmt.Sprintf("tls-key-file %q", own.KeyFile),
			fmt.Sprintf("tls-ca-cert-file %q", authority.CertFile),
			"tls-auth-clients yes",
			"tls-replication yes",
			"user default off",
			"user operator on >operator-secret ~* &* +@all",
		}
		operator := inspect.Login{User: "operator", Password: "operator-secret"}
		g := start(procgroup.Options{
			Nodes:       node().Times(3),
			Sentinels:   grouptest.PicketSentinel().Times(3),
			WriteSafety: "replicated",
			Access:      inspect.Access{Node: operator, Sentinel: operator, TLS: authority.Client(authority.Issue("client"))},
			NodeConfig: slices.Concat(common, []string{
				"user sentinel-user on >sentinel-secret " + sentinelRules,
				"user replica-user on >replica-secret " + replicaRules,
				"masteruser replica-user",
				"masterauth replica-secret",
			}),
			SentinelConfig: slices.Concat(common, []string{
				"user peer on >peer-secret &* +@all",
				"sentinel sentinel-user peer",
				"sentinel sentinel-pass peer-secret",
				"sentinel auth-user mymaster sentinel-user",
				"sentinel auth-pass mymaster sentinel-secret",
			}),
		})
		Expect(view(g.Sentinels()[0], "protected")()).To(Equal(protected))

		failOver(ctx, g, startWriter(g))

		anonymous := inspect.Access{Sentinel: operator, TLS: authority.Client(nil)}.SentinelClient(g.Sentinels()[0].Addr)
		defer anonymous.Close()
		Expect(anonymous.Ping(ctx).Err()).To(HaveOccurred(), "a client without a certificate")
		for _, p := range g.Processes() {
			Expect(p.Do(ctx, "ACL", "LOG").Slice()).To(BeEmpty(), p.Name)
			Expect(p.Log()).NotTo(ContainSubstring("-secret"))
		}
	},
		Entry("Picket nodes, with protection", grouptest.PicketServer, "yes"),
		Entry("Redis nodes", grouptest.RedisServer, "no"),
	)
})
