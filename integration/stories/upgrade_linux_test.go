package stories

import (
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/testkit"
)

// releasedCommit is the oldest release from which a group must upgrade.
const releasedCommit = "707a3ce"

var released = beforehand(func(d *deployment) {
	binary := testkit.Release(releasedCommit)
	for _, p := range d.Nodes() {
		p.Install(procgroup.PicketServer(binary))
	}
	for _, p := range d.Sentinels() {
		p.Install(procgroup.PicketSentinel(binary))
	}
})

// upgrades swaps one process at a time under writes. Half way, each half fails over for the other.
func upgrades(order func(*deployment) []*process) func(*deployment) {
	return func(d *deployment) {
		stop := d.keepWriting()
		for i, p := range order(d) {
			program := d.product.server()
			if p.Sentinel {
				program = d.product.sentinel()
			}
			Expect(p.Swap(ctx, program)).To(Succeed())
			d.settles()
			if i == 2 {
				d.switchover(d.sentinel(0))
				d.settles()
			}
			d.writesGoOn()
		}
		stop()
		d.isWhole()
		d.survivesACrash()
	}
}

var _ = Describe("Upgrading from the release loses no write:", func() {
	nodesFirst := upgrades((*deployment).Processes)
	sentinelsFirst := upgrades(func(d *deployment) []*process { return slices.Concat(d.Sentinels(), d.Nodes()) })
	hostByHost := upgrades(func(d *deployment) []*process {
		return []*process{d.sentinel(2), d.node(2), d.sentinel(1), d.node(1), d.sentinel(0), d.node(0)}
	})

	picketStory("nodes first, fenced", nodesFirst, released, durable, fenced)
	picketStory("nodes first, replicated", nodesFirst, released, durable, replicated, quick)
	picketStory("sentinels first, fenced", sentinelsFirst, released, durable, fenced, quick)
	picketStory("sentinels first, replicated", sentinelsFirst, released, durable, replicated)
	picketStory("host by host, with write-safety not set", hostByHost, released, durable)
})
