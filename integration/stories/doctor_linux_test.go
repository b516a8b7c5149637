package stories

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// Other stories ask the doctor on their way. These follow its advice.
var _ = Describe("The doctor's advice:", func() {
	story("a sentinel has reached maxclients", func(d *deployment) {
		full := d.sentinel(2)
		d.stop(full)
		d.configure(full, "maxclients 8")
		d.redeploy(d.node(0), full)
		d.settles()
		for range 8 {
			dial(full)
		}
		d.doctorSays(`sentinel %s .*reached maxclients\n +Raise its maxclients`, full.Addr)
		d.stop(full)
		d.configure(full)
		d.redeploy(d.node(0), full)
		d.doctorIsContent()
	}, durable)

	picketStory("a restarted primary is not appointed, as the other members are gone", func(d *deployment) {
		d.crash(d.Nodes()...)
		d.start(d.node(0))
		d.doctorSays(`refuses writes.*\n +Start .* and .*SENTINEL FAILOVER mymaster FORCE`)
		tell(one(d.sentinel(0)), "SENTINEL", "FAILOVER", d.Name(), "FORCE")
		Eventually(d.answersReads).Should(Succeed())
		d.doctorSays(`min-in-sync-replicas is 1.*\n +Add a replica`)
		d.redeploy(d.node(0), d.newNode(), d.newNode())
		d.resetSentinels()
		d.doctorIsContent()
	}, replicated, durable)

	story("a new sentinel has been given an unrelated primary", func(d *deployment) {
		stray, unrelated := d.newSentinel(), d.another(nodes(1), sentinels(1), unbooted).node(0)
		d.redeploy(unrelated, unrelated)
		d.redeploy(unrelated, stray)
		d.doctorSays(`sentinel %s takes %s .*\n.*sentinel monitor mymaster %s %s 2`, stray.Addr, unrelated.Addr, d.node(0).Host(), d.node(0).Port())
		d.wipe(stray)
		d.redeploy(d.node(0), stray)
		d.doctorIsContent()
	}, durable)

	story("a sentinel is gone for good, and gets a successor", func(d *deployment) {
		d.crash(d.sentinel(2))
		d.doctorSays(`sentinel %s is down, and still counts`, d.sentinel(2).Addr)
		d.redeploy(d.node(0), d.newSentinel())
		d.onRedis(d.resetSentinels)
		d.doctorIsContent()
	}, durable)
})
