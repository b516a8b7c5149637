package stories

import (
	"fmt"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/procgroup"
)

var _ = Describe("Restarts:", func() {
	type part = func(*deployment) []*process
	parts := map[string]part{
		"primary":   func(d *deployment) []*process { return d.Nodes()[:1] },
		"replicas":  func(d *deployment) []*process { return d.Nodes()[1:] },
		"sentinels": (*deployment).Sentinels,
	}
	for _, order := range [][]string{
		{"primary", "replicas", "sentinels"}, {"primary", "sentinels", "replicas"}, {"replicas", "primary", "sentinels"},
		{"replicas", "sentinels", "primary"}, {"sentinels", "primary", "replicas"}, {"sentinels", "replicas", "primary"},
	} {
		story(fmt.Sprint("everything stops and starts in the order ", order), func(d *deployment) {
			for _, name := range order {
				d.stop(parts[name](d)...)
			}
			for _, name := range order {
				d.start(parts[name](d)...)
				d.passes(downAfter / 2)
			}
			d.isWhole()
		}, durable)
	}

	story("everything gets SIGTERM at once, and starts from the template", func(d *deployment) {
		d.stop(d.Processes()...)
		d.redeploy(d.node(0), d.Processes()...)
		d.isWhole()
	}, durable)

	story("a cache restarts whole, and is empty", func(d *deployment) {
		d.crash(d.Processes()...)
		d.written.forgetAfter(0)
		d.start(d.Processes()...)
		d.isWhole()
	})

	story("after a power cut, one host stays down", func(d *deployment) {
		d.crash(d.Processes()...)
		d.start(d.node(0), d.node(1), d.sentinel(0), d.sentinel(1))
		d.isWhole()
	}, durable, stockTimeout)

	story("the primary restarts while its only replica is down", func(d *deployment) {
		d.stop(d.node(1))
		d.write(20)
		d.stop(d.node(0))
		d.start(d.node(0))
		d.isWhole()
	}, nodes(2), durable, stockTimeout)

	story("the primary crashes and restarts, and no replica may be promoted", func(d *deployment) {
		d.crash(d.node(0))
		d.start(d.node(0))
		d.isWhole()
	}, durable, stockTimeout, onNode(1, "replica-priority 0"), onNode(2, "replica-priority 0"))

	story("a cache's replica restarts, and then its primary dies", func(d *deployment) {
		d.crash(d.node(1))
		d.start(d.node(1))
		d.survivesACrash()
	}, nodes(2), stockTimeout)

	story("the primary dies, and the only replica restarts before it is promoted", func(d *deployment) {
		d.crash(d.Nodes()...)
		d.start(d.node(1))
		d.onPicket(d.isWhole) // Redis promotes no replica that has had no link since it started
	}, nodes(2), durable)

	story("a cache's pods are replaced one by one, twice, each with a node and a sentinel", func(d *deployment) {
		for range 2 {
			for i := range slices.Backward(d.Nodes()) {
				d.stop(d.node(i))
				d.serves()
				d.allHoldEverything()
				primary := d.primary()
				d.wipe(d.node(i), d.sentinel(i))
				d.newHosts(d.node(i), d.sentinel(i))
				d.redeploy(primary, d.node(i), d.sentinel(i))
				d.settles()
				d.onRedis(d.resetSentinels)
				d.isWhole()
			}
		}
		d.survivesACrash()
	})

	story("after a power cut, one node stays down and the sentinels are new", func(d *deployment) {
		d.stopAll()
		d.wipe(d.Sentinels()...)
		d.redeploy(d.node(0), append(d.Sentinels(), d.node(0), d.node(1))...)
		d.isWhole()
	}, durable, stockTimeout)

	story("host after host restarts from a template that names the first as the primary", func(d *deployment) {
		for i := range slices.Backward(d.Nodes()) {
			d.stop(d.node(i), d.sentinel(i))
			d.serves()
			d.allHoldEverything()
			d.redeploy(d.node(0), d.node(i), d.sentinel(i))
			d.settles()
			d.isWhole()
		}
	}, durable)

	story("the only node restarts", func(d *deployment) {
		d.stop(d.node(0))
		d.start(d.node(0))
		d.isWhole()
	}, nodes(1), durable)

	story("a shutdown of the primary is aborted, and later it is the only one left", func(d *deployment) {
		old, replica := d.node(0), d.node(1)
		replica.Freeze()
		c := dial(old)
		Expect(c.Ask("SET unconfirmed 1")).To(Equal("+OK"))
		c.Tell("SHUTDOWN")
		tell(one(old), "SHUTDOWN", "ABORT")
		replica.Resume()
		if d.settles() == old {
			d.switchover(d.sentinel(0))
		}
		d.isWhole()
		Expect(d.survivesACrash()).To(BeIdenticalTo(old))
	}, nodes(2), patient(2*downAfter))
})

func withPassword(password string) func(*procgroup.Options) {
	return func(o *procgroup.Options) {
		o.NodeConfig = []string{"appendonly yes", "requirepass " + password, "masterauth " + password}
		o.SentinelConfig = []string{"requirepass " + password, "sentinel auth-pass " + procgroup.DefaultName + " " + password}
		o.Access = inspect.Access{Node: inspect.Login{Password: password}, Sentinel: inspect.Login{Password: password}}
	}
}

var _ = Describe("Passwords:", func() {
	locked := func(p *plan) { withPassword("first")(&p.Options) }

	story("they are changed in the template, and everything restarts", func(d *deployment) {
		d.stopAll()
		d.Amend(withPassword("second"))
		d.redeploy(d.node(0), d.Processes()...)
		d.isWhole()
		d.survivesACrash()
	}, locked)

	story("the nodes' is changed while they run, and the sentinels are told late", func(d *deployment) {
		tell(d.Nodes(), "CONFIG", "SET", "masterauth", "second", "requirepass", "second")
		d.Amend(func(o *procgroup.Options) { o.Access.Node.Password = "second" })
		tell(d.Nodes(), "CLIENT", "KILL", "TYPE", "normal")
		d.passes(2 * downAfter)
		d.keepsServing(2 * downAfter)
		Eventually(d.doctor).Should(ContainSubstring("auth-pass"))
		tell(d.Sentinels(), "SENTINEL", "SET", d.Name(), "auth-pass", "second")
		d.isWhole()
		d.survivesACrash()
	}, locked)
})

var _ = Describe("Networks:", func() {
	story("the nodes cannot reach each other", func(d *deployment) {
		for _, p := range d.Nodes() {
			d.Partition(side(p), side(d.Others(p)...))
		}
		d.keepsServing(5 * downAfter)
		d.Heal()
		d.isWhole()
	}, cuttable)

	story("the nodes cannot reach each other under write-safety replicated", func(d *deployment) {
		for _, p := range d.Nodes() {
			d.Partition(side(p), side(d.Others(p)...))
		}
		d.staysCalm(func() { d.passes(6 * downAfter) })
		d.onPicket(func() { d.doctorSays(`cannot reach the primary.*\n.*between the data nodes`) })
		d.Heal()
		d.isWhole()
	}, cuttable, replicated, quick)

	story("the sentinels are down, and then a replica", func(d *deployment) {
		d.crash(d.Sentinels()...)
		d.crash(d.node(2))
		// Picket's primary stops meanwhile: it cannot tell this from a partition in which that replica is promoted.
		d.passes(2 * downAfter)
		d.start(d.Sentinels()...)
		d.isWhole()
	})

	story("a replica dies, and then the sentinels lose the other nodes for a while", func(d *deployment) {
		d.crash(d.node(2))
		d.write(20)
		d.Partition(side(d.Sentinels()...), side(d.Nodes()...))
		d.passes(2 * downAfter)
		d.Heal()
		d.isWhole()
	}, cuttable, stockTimeout)

	story("the primary pauses for less than down-after, with a worker waiting", func(d *deployment) {
		worker := dial(d.node(0))
		worker.Tell("BRPOP jobs 0")
		Eventually(info(d.node(0))).Should(HaveKeyWithValue("blocked_clients", "1"))
		<-d.pause(d.node(0), 3500*time.Millisecond)
		d.serves()
		tell(one(d.node(0)), "LPUSH", "jobs", "job")
		Expect(worker.Next()).To(Equal(`["jobs" "job"]`))
	}, patient(5*time.Second), quick)

	story("a switchover finds a worker waiting", func(d *deployment) {
		worker := dial(d.node(0))
		worker.Tell("BRPOP jobs 0")
		Eventually(info(d.node(0))).Should(HaveKeyWithValue("blocked_clients", "1"))
		d.switchover(d.sentinel(0))
		d.settles()
		d.onPicket(func() { Expect(worker.TryReceive(downAfter)).Error().To(MatchError(ContainSubstring("EOF"))) })
	})

	story("the only replica pauses for less than down-after", func(d *deployment) {
		over := d.pause(d.node(1), 3*time.Second)
		Expect(dial(d.node(0)).Ask("SET during pause")).To(Equal("+OK"))
		<-over
		d.isWhole()
	}, nodes(2), replicated, patient(30*time.Second))

	story("a replica is promoted by hand while the sentinels watch", func(d *deployment) {
		tell(one(d.node(1)), "REPLICAOF", "NO", "ONE")
		d.isWhole()
		Expect(d.writable()).To(HaveLen(1))
	})
})
