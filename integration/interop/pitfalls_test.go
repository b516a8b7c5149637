package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

// withoutPrivilege makes file modes bind a program even when the specs run as root.
func withoutPrivilege(program procgroup.Program) procgroup.Program {
	if os.Geteuid() == 0 {
		program.Command = append([]string{testkit.Peer("setpriv"), "--bounding-set=-dac_override"}, program.Command...)
	}
	return program
}

func replicasSeenBy(ctx SpecContext, g *procgroup.Group, sentinel *procgroup.Process) func() ([]inspect.Fields, error) {
	return func() ([]inspect.Fields, error) {
		c := sentinel.Client()
		defer c.Close()
		return inspect.Entries(ctx, c, "SENTINEL", "REPLICAS", g.Name())
	}
}

var _ = Describe("A Picket sentinel", func() {
	It("runs on a read-only config, and remembers across restarts", func(ctx SpecContext) {
		dir := GinkgoT().TempDir()
		g := start(procgroup.Options{
			Nodes:          grouptest.PicketServer().Times(2),
			Sentinels:      withoutPrivilege(grouptest.PicketSentinel()).Times(1),
			SentinelConfig: []string{fmt.Sprintf("dir %q", dir)},
			WriteSafety:    "none",
		})
		s, old := g.Sentinels()[0], g.Nodes()[0]
		Expect(s.Wipe(ctx)).To(Succeed())
		Expect(os.Chmod(s.ConfigPath(), 0o400)).To(Succeed())
		Expect(os.Chmod(s.Dir, 0o500)).To(Succeed())
		DeferCleanup(os.Chmod, s.Dir, os.FileMode(0o700))
		config, err := os.ReadFile(s.ConfigPath())
		Expect(err).NotTo(HaveOccurred())
		Expect(s.Start(ctx)).To(Succeed())
		grouptest.Settle(g)

		id := s.Do(ctx, "SENTINEL", "MYID").Val()
		must(s, "SENTINEL", "SET", g.Name(), "parallel-syncs", 7)
		Expect(s.Do(ctx, "SENTINEL", "FLUSHCONFIG").Err()).To(MatchError(ContainSubstring("permission denied")))
		old.Kill()
		Eventually(g.Events).WithArguments("+switch-master").ShouldNot(BeEmpty())
		g.Nodes()[1].Freeze() // so that nothing can be learned again
		Expect(s.Restart(ctx)).To(Succeed())

		Expect(s.View(ctx)).To(And(HaveKeyWithValue("port", g.Nodes()[1].Port()), HaveKeyWithValue("parallel-syncs", "7")))
		Expect(s.Do(ctx, "SENTINEL", "MYID").Val()).To(Equal(id))
		Expect(filepath.Join(dir, "sentinel-"+s.Port()+".state")).To(BeAnExistingFile())
		Expect(os.ReadFile(s.ConfigPath())).To(Equal(config))
	})

	It("probes afresh after a pause, and then acts at once", func(ctx SpecContext) {
		g := start(procgroup.Options{Nodes: grouptest.RedisServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1), DownAfter: 2 * downAfter})
		s, old := g.Sentinels()[0], g.Nodes()[0]
		s.Freeze()
		Consistently(s.Running).WithTimeout(3 * downAfter).Should(BeTrue())
		s.Resume()
		Eventually(func() (int64, error) {
			fields, err := s.View(ctx)
			return fields.Int("last-ok-ping-reply"), err
		}).Should(BeNumerically("<", downAfter.Milliseconds()))
		Expect(g.Events("+sdown", "+tilt")).To(BeEmpty())

		old.Kill()
		// Redis would do nothing for 30 seconds.
		Eventually(g.Events).WithArguments("+switch-master").WithTimeout(testkit.Patience / 2).ShouldNot(BeEmpty())
	})

	It("uses announced addresses behind port mapping, and reports one that cannot be reached", func(ctx SpecContext) {
		g := start(procgroup.Options{Nodes: grouptest.RedisServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(3), Cuttable: true})
		old, s := g.Nodes()[0], g.Sentinels()[0]
		nowhere := fmt.Sprint(testkit.FreePort())
		testkit.StartRedis("--replicaof", old.Host(), old.Port(), "--replica-announce-port", nowhere, "--replica-priority", "1")
		Eventually(replicasSeenBy(ctx, g, s)).Should(ContainElement(And(
			HaveKeyWithValue("port", nowhere),
			HaveKeyWithValue("flags", ContainSubstring("disconnected")),
			HaveKeyWithValue("problem", ContainSubstring("connection refused")),
		)))

		old.Kill()
		promoted := grouptest.AwaitFailover(g, old)
		Expect(promoted).To(BeIdenticalTo(g.Nodes()[1]))
		Expect(promoted.Addr).NotTo(Equal(promoted.DirectAddr()))
	})

	It("says beforehand, in the node's words, that an ACL would make a failover fail", func(ctx SpecContext) {
		g := grouptest.Launch(procgroup.Options{
			Nodes:          grouptest.RedisServer().Times(2),
			Sentinels:      grouptest.PicketSentinel().Times(1),
			NodeConfig:     []string{"user watcher on >pw " + strings.Replace(sentinelRules, "+slaveof ", "", 1)},
			SentinelConfig: []string{"sentinel auth-user mymaster watcher", "sentinel auth-pass mymaster pw"},
		})
		s := g.Sentinels()[0]
		Eventually(replicasSeenBy(ctx, g, s)).Should(ConsistOf(HaveKeyWithValue("problem", MatchRegexp("NOPERM.*'slaveof'"))))
		Eventually(s.Log).Should(MatchRegexp("NOPERM.*'slaveof'"))
		Expect(g.Events("+try-failover")).To(BeEmpty())
	})

	It("calls the client-reconfig script, and crashes where it is told to", func(ctx SpecContext) {
		script := filepath.Join(GinkgoT().TempDir(), "reconfig")
		Expect(os.WriteFile(script, []byte("#!/bin/sh\necho \"$@\" >> \"$0.out\"\n"), 0o700)).To(Succeed())
		g := start(procgroup.Options{
			Nodes:          grouptest.RedisServer().Times(2),
			Sentinels:      grouptest.PicketSentinel().Times(1),
			SentinelConfig: []string{fmt.Sprintf("sentinel client-reconfig-script mymaster %q", script)},
		})
		s, first, second := g.Sentinels()[0], g.Nodes()[0], g.Nodes()[1]
		must(s, "SENTINEL", "FAILOVER", g.Name())
		Eventually(os.ReadFile).WithArguments(script + ".out").
			Should(BeEquivalentTo(fmt.Sprintf("mymaster leader start 127.0.0.1 %s 127.0.0.1 %s\n", first.Port(), second.Port())))
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(second))

		must(s, "SENTINEL", "SIMULATE-FAILURE", "crash-after-election")
		second.Kill()
		Eventually(s.Done()).Should(BeClosed())
		Expect(s.Log()).To(ContainSubstring("crash simulated"))
		Expect(first.Info(ctx, "replication")).To(HaveKeyWithValue("role", "slave"))
	})
})
