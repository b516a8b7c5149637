package stories

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("Scaling:", func() {
	downToTwo := func(d *deployment) {
		d.stop(d.node(2))
		d.resetSentinels()
		d.stopAll()
		d.wipe(d.Sentinels()...)
		d.redeploy(d.node(0), append(d.Sentinels(), d.node(0), d.node(1))...)
		d.isWhole()
	}
	story("from three nodes to two, and then everything restarts with new sentinels", downToTwo, durable, stockTimeout, quick)
	story("from three nodes to two under write-safety replicated, and then everything restarts", downToTwo, durable, replicated)

	story("from three nodes to one, which restarts", func(d *deployment) {
		d.stop(d.node(1), d.node(2))
		d.serves()
		d.stop(d.node(0))
		d.start(d.node(0))
		d.isWhole()
	}, durable)

	story("from one node and sentinel to three of each", func(d *deployment) {
		d.redeploy(d.node(0), d.newNode(), d.newNode(), d.newSentinel(), d.newSentinel())
		d.isWhole()
		d.survivesACrash(d.sentinel(0))
	}, nodes(1), sentinels(1))

	story("from five sentinels to three", func(d *deployment) {
		tell(d.Sentinels(), "SENTINEL", "SET", d.Name(), "quorum", 2)
		d.stop(d.sentinel(3), d.sentinel(4))
		d.resetSentinels()
		d.survivesACrash(d.sentinel(0))
	}, sentinels(5))

	story("from three sentinels to none", func(d *deployment) {
		for _, s := range d.Sentinels() {
			tell(one(s), "SENTINEL", "REMOVE", d.Name())
		}
		d.passes(downAfter)
		d.stopAll()
		d.start(d.node(0))
		Eventually(d.writable).Should(ConsistOf(d.node(0)))
		d.allHoldEverything()
	}, durable)
})

// Redis's sentinels never forget one of their number, so with these steps they lose their majority.
var _ = Describe("Voters:", func() {
	stillFailsOver := func(d *deployment) {
		GinkgoHelper()
		d.isWhole()
		d.onPicket(func() { d.survivesACrash(running(d.Sentinels())[0]) })
	}

	rolled := func(apart, patience time.Duration) (func(*deployment), setting) {
		return func(d *deployment) {
			for _, old := range d.Sentinels() {
				d.redeploy(d.node(0), d.newSentinel())
				d.passes(apart)
				d.stop(old)
			}
			stillFailsOver(d)
		}, patient(patience)
	}
	roll, patience := rolled(downAfter/2, downAfter)
	story("the sentinels are rolled, each new one first", roll, patience, quick)
	roll, patience = rolled(3*time.Second, 5*time.Second)
	story("the sentinels are rolled 3 s apart, each new one first", roll, patience)

	story("one sentinel is replaced three times within down-after", func(d *deployment) {
		for range 3 {
			d.crash(running(d.Sentinels())[2])
			d.redeploy(d.node(0), d.newSentinel())
			d.passes(downAfter)
		}
		stillFailsOver(d)
	}, patient(4*downAfter))

	story("all sentinels are replaced at once, at new addresses", func(d *deployment) {
		d.wipe(d.Sentinels()...)
		d.newHosts(d.Sentinels()...)
		d.redeploy(d.node(0), d.Sentinels()...)
		d.keepsServing(2 * downAfter)
		d.isWhole()
		d.survivesACrash(d.sentinel(0))
	})

	story("two hosts are lost for good, and the runbook is followed", func(d *deployment) {
		d.crash(d.node(0), d.sentinel(0), d.node(1), d.sentinel(1))
		d.doctorSays(`SENTINEL FAILOVER mymaster`)
		Expect(d.force(d.sentinel(2))).To(BeIdenticalTo(d.node(2)))
		d.redeploy(d.node(2), d.newNode(), d.newNode(), d.newSentinel(), d.newSentinel())
		d.isWhole()
		d.resetSentinels()
		d.survivesACrash(d.sentinel(2))
	}, replicated, durable)
})
