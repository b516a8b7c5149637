package sim

import (
	"math"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/shard"
	"picket/internal/slots"
)

const forever = time.Hour

// story is a cluster in which nothing happens by chance. Slot 0 has a key, and is to go from source to target.
type story struct {
	*world
	source, target *group
}

var firstSlot = slots.SetOf(slots.Range{})

func begin(dropped shard.Rule) *story {
	w := newWorld(1, dropped, GinkgoWriter)
	w.forecast = forecast{groups: 3, plain: true, slow: math.MaxInt32, jumpy: math.MaxInt32}
	w.start()
	w.create(w.all)
	w.run(10 * time.Second)
	Expect(w.unrest()).To(BeEmpty())
	// The group that was standalone is spared some checks, so it hands the slot on.
	st := &story{w, w.all[0], w.all[1]}
	st.moveWhole()
	st.source, st.target = w.all[1], w.all[2]
	st.write()
	return st
}

func (st *story) write() {
	st.source.primary.command(0, true, 1)
	st.run(300 * ms)
}

func (st *story) moveWhole() {
	st.source.primary.move(firstSlot, st.target.shardID)
	st.run(time.Second)
}

// moveUntilGiven leaves the deciding record uncommitted for half a second.
func (st *story) moveUntilGiven() {
	GinkgoHelper()
	n := st.source.primary
	n.move(firstSlot, st.target.shardID)
	for n.shard.Sends(n.sending.attempt) && st.violation == nil {
		st.run(st.agenda[0].at - st.now)
	}
	Expect(n.head.state.Gifts).To(HaveLen(1))
	st.source.stalledUntil = st.now + 500*ms
}

// Storms seldom bring these faults together.
var _ = DescribeTable("The checks notice a cluster without the rule that",
	func(rule shard.Rule, faults func(*story), symptom string) {
		outcome := func(dropped shard.Rule) error {
			st := begin(dropped)
			faults(st)
			st.run(time.Second)
			return st.conclude()
		}
		Expect(outcome(0)).To(Succeed())
		Expect(outcome(rule)).To(MatchError(ContainSubstring(symptom)))
	},

	Entry("the source says that it has given up only from a committed log", shard.RuleAnswerCommitted, func(st *story) {
		st.moveUntilGiven()
		giver := st.source.primary
		st.source.appoint(st.source.nodes[1], false)
		st.run(400 * ms)
		st.source.appoint(giver, false)
	}, lostWrite),

	Entry("a primary from before an attempt does not answer for it", shard.RuleLaterPrimary, func(st *story) {
		for _, s := range st.sentinels {
			s.views[st.target].cutUntil = forever
		}
		st.source.primary.absentUntil = forever
		st.source.appoint(st.source.nodes[1], false)
		st.run(300 * ms)
		st.moveUntilGiven()
	}, lostWrite),

	Entry("a ready import keeps other attempts off its slots", shard.RuleOneReady, func(st *story) {
		s := st.source.primary.shard
		late, err := s.Begin(st.now, "late", firstSlot, st.target.shardID)
		Expect(err).NotTo(HaveOccurred())
		s.GiveUp("late", errTimeout)
		st.moveUntilGiven()
		_, _ = st.target.primary.shard.Accept(st.now, late)
	}, lostWrite),

	Entry("a shard does not leave in the middle of a move", shard.RuleStay, func(st *story) {
		st.moveUntilGiven()
		st.remove(st.target)
		st.losses = true // so that it is switched off, and does not join again
	}, restless),

	Entry("a new primary waits for the table, though its own election lost nothing", shard.RuleDoubtUntold, func(st *story) {
		behind := st.source.nodes[1]
		behind.absentUntil = forever
		st.moveWhole()
		st.source.goBack(st.source.primary, behind.head)
		st.source.appoint(behind, false)
	}, oldEntry),

	Entry("a source saves the last copy, though the slot has been elsewhere and back since its target lost it", shard.RuleSaveCopy, func(st *story) {
		source, target, third := st.source, st.target, st.all[0]
		st.moveUntilGiven()
		source.cutUntil = forever
		st.run(2 * time.Second)
		target.goBack(target.primary, &entry{state: &shard.State{}})
		st.run(time.Second)
		target.appoint(target.nodes[1], false)
		st.run(time.Second)
		for _, way := range [][2]*group{{target, third}, {third, target}} {
			st.source, st.target = way[0], way[1]
			st.moveWhole()
		}
	}, unsaved),

	Entry("the keys of lost slots are saved", shard.RuleSaveLost, func(st *story) {
		for _, s := range st.sentinels {
			s.deafUntil = forever
		}
		before := st.source.primary.head
		st.moveWhole()
		st.source.goBack(st.source.primary, before)
		st.run(300 * ms)
		st.write()
	}, unsaved),
)
