// Package grouptest starts process groups inside Ginkgo specs.
package grouptest

import (
	"context"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/testkit"
)

// RedisServer is Debian's redis-server. Without it the spec is skipped.
func RedisServer() procgroup.Program { return procgroup.Command(testkit.Peer("redis-server")) }

// RedisSentinel is Debian's redis-sentinel. Without it the spec is skipped.
func RedisSentinel() procgroup.Program { return procgroup.Command(testkit.Peer("redis-sentinel")) }

// PicketServer is this checkout's data node.
func PicketServer() procgroup.Program { return procgroup.PicketServer(testkit.Binary()) }

// PicketSentinel is this checkout's sentinel.
func PicketSentinel() procgroup.Program { return procgroup.PicketSentinel(testkit.Binary()) }

// Start returns a settled group that ends with the spec. If the spec fails, the processes' logs are shown.
func Start(opts procgroup.Options) *procgroup.Group {
	GinkgoHelper()
	g := Launch(opts)
	Settle(g)
	return g
}

// Launch is Start without the wait for the sentinels to agree.
func Launch(opts procgroup.Options) *procgroup.Group {
	GinkgoHelper()
	g := Plan(opts)
	Expect(g.Boot(context.Background())).To(Succeed())
	return g
}

// Plan is Start for a spec that starts each process itself.
func Plan(opts procgroup.Options) *procgroup.Group {
	GinkgoHelper()
	g, err := procgroup.Plan(opts)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(func() {
		if CurrentSpecReport().Failed() {
			GinkgoWriter.Println(g.Logs())
		}
		g.Close()
	})
	return g
}

// Hurry shortens the periods at which those of the sentinels that are Redis's learn of changes, from 10 s and 2 s,
// and the 30 s for which they sit out a stall of the machine.
func Hurry(sentinels ...*procgroup.Process) {
	GinkgoHelper()
	for _, s := range sentinels {
		if s.Sentinel && !s.Program().Picket {
			Expect(s.Do(context.Background(), "SENTINEL", "DEBUG", "info-period", 300, "publish-period", 300, "tilt-period", 1000).Err()).To(Succeed())
		}
	}
}

// Settle waits until the group has settled, and returns its primary.
func Settle(g *procgroup.Group) *procgroup.Process {
	GinkgoHelper()
	Expect(g.Settle(context.Background())).To(Succeed())
	primary, err := g.Primary(context.Background())
	Expect(err).NotTo(HaveOccurred())
	return primary
}

// AwaitFailover waits until the sentinels name a primary other than old, and returns it.
func AwaitFailover(g *procgroup.Group, old *procgroup.Process) *procgroup.Process {
	GinkgoHelper()
	primary, err := g.AwaitFailover(context.Background(), old)
	Expect(err).NotTo(HaveOccurred())
	return primary
}
