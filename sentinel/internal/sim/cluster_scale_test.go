package sim

import (
	"encoding/json"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/internal/testkit"
)

// growth is what a cluster of some size costs one sentinel, and how long news takes. docs/scaling.md has the table.
type growth struct {
	Shards int
	// While nothing changes, in a second.
	Commands, HandoutBytes int
	StateBytes, MapBytes   int
	// From a crash until its shard has a primary, and until every node knows: of one primary, and of a third of them.
	Elected, Known, ThirdElected, ThirdKnown time.Duration
	// Until every node knows: of a move, and of a cluster that has just been created.
	MoveKnown, Created time.Duration
	CreationBytes      int
}

// crash kills the primaries of some groups.
func (f *fleet) crash(groups []*fleetGroup) (elected, known time.Duration) {
	GinkgoHelper()
	var dead []*node
	for _, g := range groups {
		dead = append(dead, g.lastPromoted)
		g.lastPromoted.kill()
	}
	elected = f.within(2*time.Second, "all have a primary", func() bool {
		return !slices.ContainsFunc(groups, func(g *fleetGroup) bool { return !g.lastPromoted.alive })
	})
	known = elected + f.within(10*time.Second, "all know them", func() bool {
		return everyNode(f.groups, func(m *member) bool {
			return !slices.ContainsFunc(groups, func(g *fleetGroup) bool { return !m.knows(g) })
		})
	})
	for _, n := range dead {
		n.boot()
	}
	return elected, known
}

func jsonSize[T any](v T) int {
	data, err := json.Marshal(v)
	Expect(err).NotTo(HaveOccurred())
	return len(data)
}

func measureGrowth(shards int) growth {
	GinkgoHelper()
	const quietSeconds = 4 // a whole number of every period but INFO's
	f, m := protectedFleet(shards, 5*time.Second), growth{Shards: shards}
	s := f.watchers[0]
	awaitQuiet := func() {
		f.within(5*time.Minute, "the sentinels have told all", func() bool {
			return !slices.ContainsFunc(f.watchers, func(s *watcher) bool { return s.atlas.NextStep() <= s.clock() })
		})
		f.run(2 * time.Second)
	}

	began, before := f.hub.now, s.traffic
	f.create(clusterID, f.groups...)
	m.Created = f.hub.now - began
	awaitQuiet()
	m.CreationBytes = s.handoutBytes - before.handoutBytes

	f.run(max(0, 12*time.Second-f.hub.now)) // a new group is asked for INFO more often
	before = s.traffic
	f.run(quietSeconds * time.Second)
	m.Commands, m.HandoutBytes = (s.commands-before.commands)/quietSeconds, (s.handoutBytes-before.handoutBytes)/quietSeconds
	m.StateBytes, m.MapBytes = jsonSize(s.disk), len(s.clustersFile)

	given := f.groups[0].give(slots.SetOf(slots.Range{Last: 9}), f.groups[1])
	m.MoveKnown = f.within(2*time.Second, "all know of the move", func() bool { return everyNode(f.groups, hasHeard(given)) })
	m.Elected, m.Known = f.crash(f.groups[:1])
	awaitQuiet()
	m.ThirdElected, m.ThirdKnown = f.crash(f.groups[1 : 1+shards/3])
	f.run(time.Second)
	for _, g := range f.groups {
		Expect(g.lost()).To(BeZero(), g.name)
		Expect(g.now-g.ackedAt).To(BeNumerically("<", time.Second), "%s takes writes", g.name)
	}
	AddReportEntry(fmt.Sprintf("%+v", m))
	return m
}

var _ = Describe("A growing cluster", func() {
	It("costs each sentinel in proportion to its shards while nothing changes, and fails over as fast", func() {
		defer debug.SetGCPercent(debug.SetGCPercent(100)) // its heap is not tiny
		sizes := []int{3, 20}
		if testkit.Soak() {
			sizes = []int{3, 20, 100, 500}
		}
		if largest := envNumber("SIM_SHARDS", 0); largest != 0 {
			sizes = []int{3, int(largest)}
		}
		small := measureGrowth(sizes[0])
		for _, shards := range sizes[1:] {
			large := measureGrowth(shards)
			inProportion := func(figure int) OmegaMatcher {
				return BeNumerically("<", 1.2*float64(figure*shards)/float64(small.Shards))
			}
			Expect(large).To(And(
				HaveField("Commands", inProportion(small.Commands)),
				HaveField("HandoutBytes", inProportion(small.HandoutBytes)),
				HaveField("StateBytes", inProportion(small.StateBytes)),
				HaveField("MapBytes", inProportion(small.MapBytes)),
				HaveField("Known", BeNumerically("<", large.Elected+100*ms)),
				HaveField("Elected", BeNumerically("<", 500*ms)),
			))
		}
	})
})
