package inspect

import (
	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
)

var _ = ginkgo.Describe("In a cluster, the doctor", func() {
	var (
		groups []Group
		a, b   *slots.Report
	)
	ginkgo.BeforeEach(func() {
		cluster, heard := slots.NewID(), []slots.Shard{{ID: slots.NewID(), Name: "a"}, {ID: slots.NewID(), Name: "b"}}
		low := slots.SetOf(slots.Range{Last: 99})
		table := slots.Assign(low, slots.Entry{Owner: heard[0].ID, Version: 1}).
			Merge(slots.Assign(slots.All().Without(low), slots.Entry{Owner: heard[1].ID, Version: 1}))
		groups = nil
		for _, s := range heard {
			report := &slots.Report{Primary: true, Committed: true, Cluster: cluster, Shard: s.ID, Table: table, Shards: heard}
			groups = append(groups, Group{Name: s.Name, watched: []string{"a", "b"}, Primary: Node{ClusterEnabled: true, Report: report}})
		}
		a, b = groups[0].Primary.Report, groups[1].Primary.Report
	})
	findings := func() (found []string) {
		e := clusterExam{Cluster: Clusters(groups)[0]}
		e.checkSlots()
		for _, f := range e.findings {
			found = append(found, f.Severity.String()+" "+f.Group+": "+f.Problem)
		}
		return found
	}

	ginkgo.It("names slots without an owner", func() {
		Expect(findings()).To(BeEmpty())
		a.Table, b.Table = a.Table[:1], nil
		Expect(findings()).To(ContainElement("CRITICAL a: no shard is known to own slots 100-16383"))
	})

	ginkgo.It("tells a shard that it was not asked about from one that nobody watches", func() {
		groups = groups[:1]
		Expect(findings()).To(BeEmpty())
		groups[0].watched = []string{"a"}
		Expect(findings()).To(ConsistOf(HavePrefix("CRITICAL b: these sentinels do not watch this shard")))
	})

	ginkgo.It("passes on why a primary serves no slot", func() {
		a.Waiting = "its table may be out of date"
		Expect(findings()).To(ConsistOf("CRITICAL a: slots 0-99 are not served: its table may be out of date"))
	})

	ginkgo.It("counts a group with two names once", func() {
		groups = append(groups, groups[0])
		groups[2].Name = "alias"
		Expect(Clusters(groups)[0].Shards).To(HaveExactElements(HaveField("Name", "a"), HaveField("Name", "b")))
	})

	ginkgo.It("does not take a copy of a shard for that shard", func() {
		groups = append([]Group{groups[0]}, groups...)
		groups[0].Name, groups[0].Primary.Problem = "a copy", "it claims to be the same shard as a, as a restored backup would"
		Expect(Clusters(groups)[0].Shards).To(HaveExactElements(HaveField("Name", "a"), HaveField("Name", "b")))
	})

	ginkgo.It("takes a shard's node without cluster-enabled for critical", func() {
		e := exam{Group: groups[0], shard: true}
		e.Replicas = []Node{{Addr: "replica:1", info: Fields{}}}
		e.checkClusterMode()
		Expect(e.findings).To(ConsistOf(And(HaveField("Severity", Critical), HaveField("Problem", HavePrefix("replica:1 lacks cluster-enabled")))))
	})
})
