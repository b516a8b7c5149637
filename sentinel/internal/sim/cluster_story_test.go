package sim

import (
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/shard"
	"picket/internal/slots"
)

const (
	clusterID      slots.ID = "c000000000000000000000000000000000000001"
	otherClusterID slots.ID = "c000000000000000000000000000000000000002"
)

// within waits for something, and returns how long it took.
func (f *fleet) within(limit time.Duration, what string, done func() bool) time.Duration {
	GinkgoHelper()
	took, ok := f.until(limit, min(max(ms, limit/2000), 100*ms), done)
	Expect(ok).To(BeTrue(), "not within %v: %s", limit, what)
	return took
}

// protectedFleet returns groups that are protected and in no cluster. No check may fail in them.
func protectedFleet(groups int, downAfter time.Duration) *fleet {
	GinkgoHelper()
	f := newFleet(envNumber("SIM_SEED", 1), groups, downAfter)
	DeferCleanup(func() {
		Expect(f.hub.violation).NotTo(HaveOccurred())
		for _, g := range f.groups {
			Expect(g.violation).NotTo(HaveOccurred(), g.name)
		}
	})
	f.within(time.Minute, "every group takes writes", func() bool {
		return !slices.ContainsFunc(f.groups, func(g *fleetGroup) bool { return len(g.acked) == 0 })
	})
	f.run(3 * time.Second)
	return f
}

func (f *fleet) create(id slots.ID, groups ...*fleetGroup) slots.Table {
	GinkgoHelper()
	table := evenTable(groups)
	for _, g := range groups {
		g.join(id, table)
	}
	f.within(5*time.Minute, "every node knows the cluster", func() bool { return allKnow(groups, table) })
	return table
}

// give has a group log that some of its slots are now another's, and returns their entries.
func (g *fleetGroup) give(set slots.Set, to *fleetGroup) slots.Table {
	given, state := slots.Assign(set, slots.Entry{Owner: to.id, Version: g.state.Table.Version() + 1}), *to.state
	state.Table = state.Table.Merge(given)
	to.become(&state)
	return given
}

func hasHeard(table slots.Table) func(*member) bool {
	return func(m *member) bool { return len(table.Newer(m.shard.Heard.Table)) == 0 }
}

func (m *member) servesItsSlots() bool {
	routes := m.shard.Routes()
	return !routes.Own.IsZero() && routes.Served == routes.Own
}

var _ = Describe("The sentinels of a cluster", func() {
	var (
		f          *fleet
		a, b, c    *fleetGroup
		spare      *fleetGroup
		abc        []*fleetGroup
		table      slots.Table
		firstSlots = slots.SetOf(slots.Range{Last: 99})
	)
	BeforeEach(func() {
		f = protectedFleet(4, time.Second)
		a, b, c, spare, abc = f.groups[0], f.groups[1], f.groups[2], f.groups[3], f.groups[:3]
		table = f.create(clusterID, abc...)
	})
	allNodes := func(holds func(*member) bool) func() bool { return func() bool { return everyNode(abc, holds) } }
	restartSentinels := func() {
		for _, s := range f.watchers {
			s.kill()
			s.boot()
		}
	}

	It("describe it whole, and tell a group outside it nothing", func() {
		f.run(time.Second)
		for _, s := range f.watchers {
			h := s.atlas.Handout(b.name)
			Expect(h).To(And(HaveField("Cluster", clusterID), HaveField("You", b.id), HaveField("Table", table)))
			Expect(h.Shards).To(HaveExactElements(HaveField("Name", a.name), HaveField("Name", b.name), HaveField("Name", c.name)))
			Expect(h.Shards[1].Replicas).To(HaveEach(HaveField("Down", false)))
			Expect(s.atlas.Handout(spare.name)).To(BeNil())
			Expect(s.payloads("+shard")).To(HaveLen(3))
			Expect(s.payloads("+problem")).To(BeEmpty())
		}
		Expect(spare.primary().shard.Heard.Cluster).To(BeEmpty())
	})

	It("tell every node of a new primary within milliseconds", func() {
		old := a.lastPromoted
		old.kill()
		f.within(5*time.Second, "a failover", func() bool { return a.lastPromoted != old })
		f.within(20*ms, "all know", allNodes(func(m *member) bool { return m.knows(a) }))
		Expect(a.primary().servesItsSlots()).To(BeTrue())
		Expect(b.primary().shard.Heard.Shard(a.id).Replicas).To(ContainElement(And(HaveField("Addr", old.addr), HaveField("Down", true))))
	})

	It("call no replica down for a switchover, or for a restart of their own", func() {
		f.run(2 * time.Second)
		watching := b.primary()
		watching.handouts = []*slots.Handout{}
		a.members[1].shard.AskForPromotion(a.members[1].node.clock())
		f.run(5 * time.Second)
		Expect(a.primary()).To(BeIdenticalTo(a.members[1]))
		restartSentinels()
		f.run(5 * time.Second)
		Expect(watching.handouts).To(ContainElement(HaveField("Shards", Not(BeEmpty()))))
		Expect(watching.handouts).NotTo(ContainElement(HaveField("Shards", ContainElement(HaveField("Replicas", ContainElement(HaveField("Down", true)))))))
	})

	It("call a primary down only when it finds no successor, and for as long as that lasts", func() {
		downSlots := func() int { return b.primary().shard.Routes().Down }
		for _, m := range a.members {
			m.node.kill()
		}
		f.run(2 * time.Second)
		Expect(downSlots()).To(BeZero())
		f.within(3*time.Second, "the slots count as down", func() bool { return downSlots() > 0 })
		_, forgotten := f.until(3*slots.DownLasts, 100*ms, func() bool { return downSlots() == 0 })
		Expect(forgotten).To(BeFalse())
	})

	It("pass on a change of the table only once it is committed and saved", func() {
		f.run(3 * time.Second) // addresses are saved lazily
		b.uncommitted = true
		for _, s := range f.watchers {
			s.clustersFull = true
		}
		given := a.give(firstSlots, b)
		heard := func() bool { return hasHeard(given)(c.primary()) }
		f.run(3 * time.Second)
		Expect(f.watchers[0].atlas.SaveError()).NotTo(HaveOccurred(), "there was nothing to save")

		b.uncommitted = false
		f.run(3 * time.Second)
		Expect(heard()).To(BeFalse())
		Expect(f.watchers[0].atlas.SaveError()).To(HaveOccurred())
		Expect(f.watchers[0].payloads("+slots")).To(HaveLen(1))

		f.watchers[0].clustersFull = false
		f.within(3*time.Second, "all have heard", allNodes(hasHeard(given)))
		Expect(f.watchers[0].payloads("+slots")).To(HaveLen(2))
	})

	It("give a restarted node the table before or with its own shard", func() {
		m := a.members[1]
		m.node.kill()
		m.handouts = []*slots.Handout{}
		m.node.boot()
		f.within(time.Second, "it knows the cluster", func() bool { return allKnow(abc, table) })
		var seen slots.Table
		for _, h := range m.handouts {
			Expect(h.You).To(Equal(a.id))
			if seen = seen.Merge(h.Table); slices.ContainsFunc(h.Shards, func(s slots.Shard) bool { return s.ID == a.id }) {
				Expect(seen).To(Equal(table))
			}
		}
	})

	It("do not let a primary whose table has gone back serve what it gave away, though they have forgotten that too", func() {
		before := a.state
		given := a.give(firstSlots, b)
		f.within(time.Second, "all have heard", allNodes(hasHeard(given)))
		for _, s := range f.watchers {
			s.kill()
			s.clustersFile = nil
		}
		a.state = before
		for _, m := range a.members {
			m.shard = shard.New(m, before)
		}
		b.lastPromoted.pause()
		for _, s := range f.watchers {
			s.boot()
		}
		f.hub.after(500*ms, b.lastPromoted.resume)
		f.within(3*time.Second, "it serves again", func() bool { return !a.primary().shard.Routes().Served.IsZero() })
		Expect(a.primary().shard.Routes().Served.Meets(firstSlots)).To(BeFalse())
	})

	It("remember across their restarts which shard a group that comes back empty is", func() {
		f.run(2 * time.Second)
		restartSentinels()
		a.state = &shard.State{}
		for _, m := range a.members {
			m.shard = shard.New(m, a.state)
		}
		f.within(5*time.Second, "it serves again", a.primary().servesItsSlots)
		Expect(a.state).To(And(HaveField("Shard", a.id), HaveField("Table", table)))
	})

	It("keep a removed group that owns slots in the map, also across a restart, and follow it to a new name", func() {
		Expect(f.remove(c.name)).To(Succeed())
		f.run(2 * time.Second)
		restartSentinels()
		m := a.members[1]
		m.node.kill()
		m.node.boot()
		f.within(5*time.Second, "a restarted node knows of it", func() bool { return m.knows(c) })
		Expect(f.watchers[0].atlas.Views()[0].Shards).To(ContainElement(And(HaveField("Name", c.name), HaveField("Watched", false))))

		Expect(f.monitor("renamed", c)).To(Succeed())
		f.within(10*time.Second, "all know the name", allNodes(func(m *member) bool { return m.shard.Heard.Shard(c.id).Name == "renamed" }))
	})

	It("take a second name for the same shard", func() {
		Expect(f.monitor("second", c)).To(Succeed())
		f.run(3 * time.Second)
		for _, s := range f.watchers {
			Expect(s.atlas.Handout("second")).To(And(HaveField("You", c.id), HaveField("Shards", HaveLen(3))))
			Expect(s.payloads("+problem")).To(BeEmpty())
		}
		Expect(f.remove(c.name)).To(Succeed())
		f.within(3*time.Second, "all know the name", allNodes(func(m *member) bool { return m.shard.Heard.Shard(c.id).Name == "second" }))
	})

	It("keep the first of two groups that claim to be one shard", func() {
		restored := *a.state
		restored.Table = restored.Table.Merge(slots.Assign(slots.All(), slots.Entry{Owner: a.id, Version: 9}))
		spare.become(&restored)
		f.run(2 * time.Second)
		restartSentinels()
		f.run(3 * time.Second)
		Expect(f.watchers[0].atlas.Problem(spare.name)).To(ContainSubstring("the same shard as " + a.name))
		Expect(f.watchers[0].payloads("+problem")).To(ContainElement(ContainSubstring("the same shard")))
		Expect(b.primary().shard.Heard.Table).To(Equal(table))
		Expect(b.primary().knows(a)).To(BeTrue())
		Expect(spare.primary().shard.Routes().Served.IsZero()).To(BeTrue())
	})

	It("forget a claim that is undone, of which no node has heard", func() {
		spare.join(clusterID, nil)
		f.within(time.Second, "the claim is known", func() bool { return f.watchers[0].atlas.Handout(spare.name) != nil })
		f.run(5 * time.Second)
		spare.become(&shard.State{})
		f.run(5 * time.Second)
		Expect(f.watchers[0].atlas.Handout(spare.name)).To(BeNil())
		Expect(spare.state.Cluster).To(BeEmpty())
		Expect(a.primary().shard.Heard.Shards()).To(HaveLen(3))
	})

	It("tell all that a shard has joined, left, and joined again as another", func() {
		count := func(n int) func() bool {
			return allNodes(func(m *member) bool { return len(m.shard.Heard.Shards()) == n })
		}
		spare.join(clusterID, table)
		f.within(time.Second, "four shards", count(4))
		left := *spare.state
		left.Left = true
		spare.become(&left)
		f.within(time.Second, "three shards", count(3))
		Expect(f.watchers[0].payloads("-shard")).To(HaveLen(1))

		spare.id = slots.ID(spare.randomID())
		spare.join(clusterID, table)
		f.within(time.Second, "four shards", func() bool { return count(4)() && allKnow(f.groups, table) })
	})

	It("keep two clusters apart, and forget one whose groups are all removed", func() {
		f.create(otherClusterID, spare)
		f.run(5 * time.Second)
		Expect(a.primary().shard.Heard.Table).To(Equal(table))
		Expect(spare.primary().shard.Heard.Shards()).To(HaveLen(1))
		Expect(f.watchers[0].atlas.Views()).To(HaveLen(2))

		Expect(f.remove(spare.name)).To(Succeed())
		f.run(2 * time.Second)
		Expect(string(f.watchers[0].clustersFile)).To(And(ContainSubstring(string(clusterID)), Not(ContainSubstring(string(otherClusterID)))))
	})

	DescribeTable("run CLUSTER FAILOVER once", func(dead ...int) {
		slices.SortFunc(f.watchers, func(x, y *watcher) int { return slices.Compare([]byte(x.core.MyID()), []byte(y.core.MyID())) })
		for _, i := range dead {
			f.watchers[i].kill()
		}
		m, before := a.members[2], len(a.appointed)
		m.shard.AskForPromotion(m.node.clock())
		f.within(4*time.Second, "it is the primary", func() bool { return a.primary() == m })
		f.run(10 * time.Second)
		Expect(a.appointed).To(HaveLen(before + 1))
		Expect(a.lost()).To(BeZero())
	},
		Entry("though all three see it"),
		Entry("when the one whose turn it is has just died", 0),
	)

	It("say when a node refuses handouts, and catch it up afterwards", func() {
		m := c.members[1]
		m.node.acl = map[string]bool{slots.SentinelCommand: true}
		given := a.give(firstSlots, b)
		f.run(3 * time.Second)
		sent := f.watchers[0].handouts
		f.run(time.Second)
		Expect(f.watchers[0].handouts-sent).To(Equal(len(f.members)), "it is asked no more often than the others")
		Expect(f.watchers[0].payloads("+problem")).To(HaveExactElements(ContainSubstring("NOPERM")))

		m.node.acl = nil
		f.within(2*time.Second, "it has heard", func() bool { return hasHeard(given)(m) })
		f.run(time.Second)
		Expect(f.watchers[0].atlas.Problem(c.name)).To(BeEmpty())
	})
})
