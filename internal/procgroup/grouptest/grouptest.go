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
	g, err := procgroup.Launch(context.Background(), opts)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(func() {
		if CurrentSpecReport().Failed() {
			GinkgoWriter.Println(g.Logs())
		}
		g.Close()
	})
	return g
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
