package stories

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/procgroup"
)

var _ = Describe("Addresses:", func() {
	// comesBack stops everything, changes something, and starts the nodes with their volumes and new sentinels.
	comesBack := func(change func(*deployment)) func(*deployment) {
		return func(d *deployment) {
			d.stopAll()
			d.wipe(d.Sentinels()...)
			change(d)
			d.redeploy(d.node(0), d.Processes()...)
			d.isWhole()
			d.survivesACrash()
		}
	}
	onNewHosts := func(d *deployment) { d.newHosts(d.Processes()...) }
	story("everything returns on new IPs", comesBack(onNewHosts), durable, quick)
	story("everything returns on new IPs under write-safety replicated", comesBack(onNewHosts), durable, replicated)
	story("everything returns on new IPs behind the same names", comesBack(onNewHosts), durable, hostNames)
	story("everything returns on new IPs behind announced names", comesBack(onNewHosts), durable, hostNames, sentinelConfig("sentinel announce-hostnames yes"))
	story("everything returns on new ports", comesBack(func(d *deployment) {
		d.newPorts()
		for _, p := range d.Processes() {
			d.move(p, p.Host())
		}
	}), durable)
	story("the nodes return at each other's addresses", comesBack(func(d *deployment) {
		first, second, third := d.node(0).Host(), d.node(1).Host(), d.node(2).Host()
		d.move(d.node(0), second)
		d.move(d.node(1), third)
		d.move(d.node(2), first)
	}), durable, quick)
	story("everything returns under another name", comesBack(func(d *deployment) {
		d.Amend(func(o *procgroup.Options) { o.Name = "renamed" })
	}), durable)

	story("everything returns on new IPs, the sentinels with their volumes too", func(d *deployment) {
		d.stopAll()
		d.newHosts(d.Processes()...)
		d.redeploy(d.node(0), d.Processes()...)
		d.isWhole()
		d.survivesACrash()
	}, durable)

	story("everything returns on new IPs, and the template names a former primary", func(d *deployment) {
		d.switchover(d.sentinel(0))
		d.isWhole()
		comesBack(onNewHosts)(d)
	}, durable)

	movesOneByOne := func(d *deployment) {
		for _, p := range []*process{d.node(2), d.node(1), d.node(0)} {
			d.stop(p)
			d.serves()
			d.newHosts(p)
			d.redeploy(d.primary(), p)
			d.isWhole()
		}
		d.survivesACrash()
	}
	story("the nodes move to new hosts one by one, with their volumes", movesOneByOne, durable)
	story("the nodes move to new hosts one by one under write-safety replicated", movesOneByOne, durable, replicated)
	story("the nodes move one by one behind announced names", movesOneByOne, durable, hostNames, sentinelConfig("sentinel announce-hostnames yes"))

	story("the primary crashes, and returns on a new IP behind the same name before down-after", func(d *deployment) {
		d.crash(d.node(0))
		d.newHosts(d.node(0))
		d.redeploy(d.node(0), d.node(0))
		d.isWhole()
	}, durable, hostNames, sentinelConfig("sentinel announce-hostnames yes"), patient(3*downAfter))

	story("a replica is fed by another replica", func(d *deployment) {
		leaf := d.newNode()
		d.redeploy(d.node(1), leaf)
		d.write(20)
		d.survivesACrash()
		d.allHoldEverything()
	})

	story("the primary is monitored under a second name, and then the first is removed", func(d *deployment) {
		first, primary := d.Name(), d.primary()
		tell(d.Sentinels(), "SENTINEL", "MONITOR", "second", primary.Host(), primary.Port(), 2)
		tell(d.Sentinels(), "SENTINEL", "SET", "second", "down-after-milliseconds", downAfter.Milliseconds(), "failover-timeout", failoverTimeout.Milliseconds())
		d.keepsServing(4 * downAfter)
		d.doctorSays(`is also monitored as .*\n.*SENTINEL REMOVE`)
		tell(d.Sentinels(), "SENTINEL", "REMOVE", first)
		d.Amend(func(o *procgroup.Options) { o.Name = "second" })
		d.isWhole()
		d.survivesACrash()
	}, quick)

	story("the primary dies while it is monitored under two names", func(d *deployment) {
		primary := d.primary()
		tell(d.Sentinels(), "SENTINEL", "MONITOR", "second", primary.Host(), primary.Port(), 2)
		d.passes(3 * downAfter)
		d.survivesACrash()
	})

	story("two of three new sentinels name their local node, a replica", func(d *deployment) {
		d.wipe(d.Sentinels()...)
		for i, s := range d.Sentinels() {
			d.render(d.node(i), s)
		}
		d.start(d.Sentinels()...)
		d.passes(3 * downAfter)
		Eventually(d.writable).Should(HaveLen(1))
		d.onPicket(d.isWhole)
	}, quick)

	story("in a new group, each sentinel names its local node", func(d *deployment) {
		d.redeploy(d.node(0), d.Nodes()...)
		for i, s := range d.Sentinels() {
			d.redeploy(d.node(i), s)
		}
		d.passes(3 * downAfter)
		Eventually(d.writable).Should(HaveLen(1))
	}, unbooted)

	story("a replaced sentinel's config names an unrelated primary by mistake", func(d *deployment) {
		unrelated := d.another(nodes(1), sentinels(1), unbooted).node(0)
		d.redeploy(unrelated, unrelated)
		tell(one(unrelated), "SET", "theirs", "1")
		d.wipe(d.sentinel(2))
		d.redeploy(unrelated, d.sentinel(2))
		Consistently(func() (int, error) { return unrelated.Do(ctx, "INCR", "theirs").Int() }, 4*downAfter).Should(BeNumerically(">", 1))
	})

	story("a sentinel's config lists a node by name and by IP", func(d *deployment) {
		preferred := d.node(1)
		for _, s := range d.Sentinels() {
			d.configure(s,
				"sentinel known-replica "+d.Name()+" "+preferred.Host()+" "+preferred.Port(),
				"sentinel known-replica "+d.Name()+" "+d.node(0).Host()+" "+d.node(0).Port())
		}
		d.boot()
		d.settles()
		d.write(20)
		Expect(d.switchover(d.sentinel(0))).To(BeIdenticalTo(preferred))
		d.isWhole()
		d.onPicket(func() {
			c := d.sentinel(0).Client()
			defer c.Close()
			Eventually(inspect.Entries).WithArguments(ctx, c, "SENTINEL", "REPLICAS", d.Name()).Should(HaveLen(2))
		})
	}, hostNames, sentinelConfig("sentinel announce-hostnames yes"), onNode(1, "replica-priority 1"), unbooted)

	// Redis looks names up on its only thread, so such a name server stops its nodes and sentinels alike.
	picketStory("the name server takes 3 s", func(d *deployment) {
		d.names.slowDown(3 * time.Second)
		d.survivesACrash()
		d.isWhole()
	}, hostNames, sentinelConfig("sentinel announce-hostnames yes"))
})
