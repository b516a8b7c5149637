package reshard

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/slots"
)

func set(text string) slots.Set {
	GinkgoHelper()
	s, err := slots.ParseSet(text)
	Expect(err).NotTo(HaveOccurred())
	return s
}

var _ = Describe("A goal", func() {
	var (
		made   *creation
		groups []inspect.Group
	)
	const a, b, c = 0, 1, 2
	report := func(group int) *slots.Report { return groups[group].Primary.Report }
	BeforeEach(func() {
		made, groups = newCreation(shares("a=0-99 b=100-199 c"), false, slots.NewID()), nil
		var heard []slots.Shard
		for _, s := range made.shares {
			heard = append(heard, slots.Shard{ID: made.shardID(s.Group), Name: s.Group, Primary: slots.Node{ID: digest(s.Group)}})
		}
		for _, s := range heard {
			groups = append(groups, inspect.Group{Name: s.Name, Protected: true, Primary: inspect.Node{
				Addr: s.Name + ":1", Healthy: true, ClusterEnabled: true,
				Report: &slots.Report{Node: s.Primary, Primary: true, Committed: true, Cluster: made.id, Shard: s.ID, Name: s.Name, Table: made.table(), Shards: heard},
			}})
		}
	})
	next := func(g goal) step {
		GinkgoHelper()
		s, err := g(newView(groups))
		Expect(err).NotTo(HaveOccurred())
		return s
	}
	orders := func(g goal) (what []string) {
		GinkgoHelper()
		for _, o := range next(g).orders {
			what = append(what, o.what)
		}
		return what
	}
	moving := func(teller int, text string, from, to int, phase slots.Phase) {
		report(teller).Moves = []slots.Move{{Attempt: slots.NewID(), From: report(from).Shard, To: report(to).Shard, Slots: set(text), Phase: phase}}
	}
	give := func(teller int, text string, to int) {
		report(teller).Table = report(teller).Table.Merge(slots.Assign(set(text), slots.Entry{Owner: report(to).Shard, Version: 2}))
	}

	It("has shards send side by side, and each one move at a time", func() {
		Expect(orders(moved(set("0-199"), "c"))).To(HaveLen(2))
		Expect(orders(balanced(""))).To(HaveLen(1))
		moving(a, "0-9", a, b, slots.Sending)
		Expect(orders(moved(set("50-199"), "c"))).To(ConsistOf("move slots 100-199 (100) from b to c"))
	})

	It("waits for slots that are about to leave the shard where it wants them", func() {
		moving(a, "0-9", a, b, slots.Sending)
		Expect(next(moved(set("5"), "a"))).To(Equal(step{wait: awaitMoves, cluster: made.id}))
		Expect(next(moved(set("50"), "a")).done()).To(BeTrue())
	})

	It("passes over an import whose source has given up, but not one that is ready", func() {
		moving(b, "0-9", a, b, slots.Importing)
		Expect(orders(moved(set("0-9"), "b"))).To(HaveLen(1))
		moving(b, "0-9", a, b, slots.Ready)
		Expect(next(moved(set("0-9"), "b"))).To(Equal(step{wait: awaitMoves, cluster: made.id}))
	})

	It("believes no table that is not committed, and is reached only once every node has heard", func() {
		want := moved(set("0-9"), "b")
		give(a, "0-9", b)
		report(a).Committed = false
		Expect(next(want).wait).To(HavePrefix("a to commit"))
		report(a).Committed = true
		give(b, "0-9", b)
		Expect(next(want).wait).To(Equal("c:1 of c to hear who owns slots 0-9"))
		groups[c].Primary = inspect.Node{Addr: "c:1", Error: "connection refused"}
		Expect(next(want).done()).To(BeTrue())
	})

	It("gives no new id to a shard that has come back empty", func() {
		groups[b].Primary.Report = &slots.Report{Primary: true}
		Expect(next(added("b", "", slots.NewID()))).To(Equal(waitFor("b: its primary does not know that it is this shard")))
		Expect(orders(made.created)).To(BeEmpty())
	})

	It("does not create again a shard that has left", func() {
		for _, teller := range []int{a, b, c} {
			give(teller, "0-99", b)
		}
		Expect(orders(removed("a"))).To(ConsistOf("take a out of the cluster"))
		report(a).Left = true
		Expect(next(removed("a")).wait).To(Equal("b:1 of b to hear that a has left"))
		Expect(made.created(newView(groups))).Error().To(MatchError(ContainSubstring("a has left it since")))
	})

	It("refuses to move the slots of a shard that the sentinels do not watch", func() {
		groups = groups[:c]
		Expect(balanced("")(newView(groups))).Error().To(MatchError(ContainSubstring("no group called c")))
	})

	It("gives the table first to a group that may refuse it for its keys", func() {
		for i := range groups {
			report(i).Claimed, report(i).Table, report(i).Shards = true, nil, nil
		}
		report(b).Keys = 1
		Expect(orders(made.created)).To(ConsistOf("give b slots 100-199"))
	})
})
