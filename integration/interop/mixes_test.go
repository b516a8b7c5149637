package interop

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
)

var _ = Describe("A failover", func() {
	It("works with Picket sentinels over Redis nodes", func(ctx SpecContext) {
		g := start(procgroup.Options{Nodes: grouptest.RedisServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(3)})
		Expect(view(g.Sentinels()[0], "protected")()).To(Equal("no"))
		failOver(ctx, g, startWriter(g))
	})

	It("works with Redis sentinels over Picket nodes", func(ctx SpecContext) {
		g := start(procgroup.Options{Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.RedisSentinel().Times(3)})
		failOver(ctx, g, startWriter(g))
	})

	DescribeTable("works with a quorum of both kinds, and data nodes of both kinds",
		func(ctx SpecContext, leader, voter, primary, successor func() procgroup.Program) {
			g := start(procgroup.Options{
				Nodes:     []procgroup.Program{primary(), successor(), primary()},
				Sentinels: []procgroup.Program{leader(), voter(), voter()},
				ConfigFor: func(p *procgroup.Process) []string {
					if !p.Sentinel && p.Index == 2 {
						return []string{"replica-priority 0"}
					}
					return nil
				},
			})
			// A sentinel that can never reach its quorum still votes, but never stands.
			for _, s := range g.Sentinels()[1:] {
				must(s, "SENTINEL", "SET", g.Name(), "quorum", 4)
			}

			Expect(failOver(ctx, g, startWriter(g))).To(BeIdenticalTo(g.Nodes()[1]))
			Expect(g.Events("+elected-leader")).To(And(Not(BeEmpty()), HaveEach(HaveField("Sentinel.Name", g.Sentinels()[0].Name))))
		},
		Entry("Picket leads Redis voters, from a Redis node to a Picket one",
			grouptest.PicketSentinel, grouptest.RedisSentinel, grouptest.RedisServer, grouptest.PicketServer),
		Entry("Redis leads Picket voters, from a Picket node to a Redis one",
			grouptest.RedisSentinel, grouptest.PicketSentinel, grouptest.PicketServer, grouptest.RedisServer),
	)
})
