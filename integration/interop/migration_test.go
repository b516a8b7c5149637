package interop

import (
	"context"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
)

// The steps are those of docs/migrating.md.
var _ = Describe("A live Redis deployment", func() {
	var (
		g *procgroup.Group
		w *writer
	)

	swap := func(ctx context.Context, p *procgroup.Process, program procgroup.Program) {
		GinkgoHelper()
		Expect(p.Swap(ctx, program)).To(Succeed())
		if p.Sentinel {
			hurry(p)
		}
		grouptest.Settle(g)
		w.expectProgress()
	}

	swapSentinels := func(ctx context.Context, program procgroup.Program) {
		GinkgoHelper()
		for _, s := range g.Sentinels() {
			id := s.Do(ctx, "SENTINEL", "MYID").Val()
			swap(ctx, s, program)
			Expect(s.Do(ctx, "SENTINEL", "MYID").Val()).To(Equal(id))
			Expect(view(s, "num-other-sentinels")()).To(Equal("2"))
		}
	}

	swapReplicas := func(ctx context.Context, program procgroup.Program) {
		GinkgoHelper()
		for _, replica := range g.Others(grouptest.Settle(g)) {
			swap(ctx, replica, program)
		}
	}

	swapPrimary := func(ctx context.Context, program procgroup.Program) {
		GinkgoHelper()
		old := grouptest.Settle(g)
		must(g.Sentinels()[0], "SENTINEL", "FAILOVER", g.Name())
		for _, s := range g.Sentinels() {
			Eventually(view(s, "port")).ShouldNot(Equal(old.Port()))
		}
		Eventually(old.Info).WithArguments(ctx, "replication").Should(HaveKeyWithValue("role", "slave"))
		swap(ctx, old, program)
	}

	expectProtection := func(want string) {
		GinkgoHelper()
		for _, s := range g.Sentinels() {
			Eventually(view(s, "protected")).Should(Equal(want))
		}
	}

	setWriteSafety := func(value, effect string) {
		GinkgoHelper()
		for _, node := range g.Nodes() {
			must(node, "CONFIG", "SET", "write-safety", value)
			must(node, "CONFIG", "REWRITE")
		}
		for _, s := range g.Sentinels() {
			Eventually(view(s, "write-safety")).Should(Equal(effect))
		}
		grouptest.Settle(g)
		w.expectProgress()
	}

	expectRunning := func(ctx context.Context, picket bool) {
		GinkgoHelper()
		for _, p := range g.Processes() {
			info, err := p.Info(ctx, "server")
			Expect(err).NotTo(HaveOccurred())
			_, isPicket := info["picket_version"]
			Expect(isPicket).To(Equal(picket), p.Name)
		}
	}

	It("moves to Picket and back, a process at a time, and loses no write", func(ctx SpecContext) {
		g = start(procgroup.Options{
			Nodes:     grouptest.RedisServer().Times(3),
			Sentinels: grouptest.RedisSentinel().Times(3),
			// Each program leaves an RDB for the other to start from.
			NodeConfig: []string{"save 3600 1"},
			// No step may be taken for a failure, however loaded the machine.
			DownAfter: 5 * downAfter,
		})
		w = startWriter(g)

		By("moving to Picket")
		swapSentinels(ctx, grouptest.PicketSentinel())
		swapReplicas(ctx, grouptest.PicketServer())
		swapPrimary(ctx, grouptest.PicketServer())
		expectRunning(ctx, true)
		expectProtection("yes")
		setWriteSafety("replicated", "replicated")

		By("moving back")
		setWriteSafety("", "fenced")
		swapReplicas(ctx, grouptest.RedisServer())
		expectProtection("no")
		swapPrimary(ctx, grouptest.RedisServer())
		swapSentinels(ctx, grouptest.RedisSentinel())
		expectRunning(ctx, false)

		w.expectNothingLost(g)
	})
})
