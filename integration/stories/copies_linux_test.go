package stories

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("Copies:", func() {
	story("a copy of the primary's volume becomes a group of its own", func(d *deployment) {
		staging := d.another(durable, unbooted)
		d.stopAll()
		d.copyVolume(d.node(0), staging.node(0))
		d.start(d.Processes()...)
		d.isWhole()
		staging.redeploy(staging.node(0), staging.Processes()...)
		staging.isWhole()
		Expect(staging.primary()).To(BeIdenticalTo(staging.node(0)))
		d.keepsServing(2 * downAfter)
		d.isWhole()
	}, durable)

	story("a replica is taken out, and with its volume starts a group of its own", func(d *deployment) {
		split := d.another(durable, unbooted, func(p *plan) { p.Name = "split" })
		d.stop(d.node(2))
		d.resetSentinels()
		d.copyVolume(d.node(2), split.node(0))
		split.redeploy(split.node(0), split.Processes()...)
		split.isWhole()
		Expect(split.primary()).To(BeElementOf(split.Nodes()))
		d.isWhole()
	}, durable)
})
