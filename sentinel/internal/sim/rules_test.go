package sim

import (
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

const (
	lostWrite    = "clients were shown"
	twoPrimaries = "after the primary of epoch"
)

// eager lets one sentinel start a failover, and one node take writes.
func eager(mode guard.Mode) setup {
	s := trio(mode)
	s.quorum, s.minInSync = 1, 0
	return s
}

// Each entry is a run of faults that only its rule withstands. The checks are
// the ones that the random storms use.
var _ = DescribeTable("The checks notice a group without the rule that",
	func(rule guard.Rule, s setup, faults func(*story), symptom string) {
		outcome := func(dropped guard.Rule) error {
			s.dropped = dropped
			st := beginUnchecked(1, s)
			faults(st)
			st.run(15 * time.Second)
			return st.violation
		}
		Expect(outcome(0)).To(Succeed())
		Expect(outcome(rule)).To(MatchError(ContainSubstring(symptom)))
	},

	Entry("a voter keeps its promise", guard.RulePromise, eager(guard.Fenced), func(st *story) {
		st.cutApart(&st.n0.process, &st.s0.process, &st.n1.process, &st.n2.process)
		// The leader does not hear of the renewals that follow the votes.
		st.at("+elected-leader", func(leader *process) {
			st.cut(&st.s1.process, leader)
			st.cut(&st.s2.process, leader)
			st.at("+selected-slave", func(*process) {
				delete(st.cuts, route{&st.s1.process, leader})
				st.isolate(&st.n0.process)
				st.flush()
			})
		})
	}, twoPrimaries),

	Entry("votes and records are saved", guard.RuleSaveVote, eager(guard.Replicated), func(st *story) {
		st.leaveBehind(st.n2)
		restart(&st.s0.process, &st.s1.process, &st.s2.process)
	}, lostWrite),

	Entry("the winner works from the highest record", guard.RuleHighestRecord, eager(guard.Replicated), func(st *story) {
		st.leaveBehind(st.n2, st.s0)
	}, lostWrite),

	Entry("it takes a majority of the voters", guard.RuleMajority, eager(guard.Fenced), func(st *story) {
		st.isolate(&st.s0.process, &st.n2.process)
	}, twoPrimaries),

	Entry("a sealed node stops", guard.RuleSeal, eager(guard.Fenced), (*story).hidePrimaryFromSentinels, twoPrimaries),

	Entry("only a holder is appointed", guard.RuleChooseHolder, eager(guard.Replicated), func(st *story) {
		st.n1.configure(func(c *guard.Config) { c.Priority = 10 })
		st.cutApart(&st.n1.process, &st.n0.process, &st.n2.process)
		st.run(time.Second)
		st.n2.configure(func(c *guard.Config) { c.Priority = 0 })
		st.n0.kill()
	}, lostWrite),

	Entry("the record is chosen before the appointment", guard.RuleRecordFirst, eager(guard.Fenced), func(st *story) {
		st.n0.kill()
		st.at("+elected-leader", func(leader *process) {
			st.cutApart(leader, &st.n2.process)
			st.at("+selected-slave", func(*process) { st.isolate(leader, &st.n1.process) })
		})
	}, twoPrimaries),

	Entry("a write waits for every member", guard.RuleWaitMembers, eager(guard.Replicated), func(st *story) {
		members := st.s0.disk.Groups[0].Register.Record.Replicas
		st.isolate(&st.n0.process, &st.nodeAt(members[0].Addr).process)
	}, lostWrite),

	Entry("a member is waited for until its removal is chosen", guard.RuleDropByRecord, eager(guard.Replicated), func(st *story) {
		st.isolate(&st.n0.process, &st.n1.process)
		st.n0.feedOf(st.n2).conn.reset()
	}, lostWrite),

	Entry("a new member holds everything", guard.RuleJoinCaughtUp, eager(guard.Replicated), func(st *story) {
		st.n2.kill()
		st.run(time.Second)
		st.n2.boot()
		for st.n0.feedOf(st.n2) == nil {
			st.run(ms / 20)
		}
		st.cutApart(&st.n0.process, &st.n2.process)
		st.at("replica", func(*process) { st.isolate(&st.n0.process, &st.n1.process) })
	}, lostWrite),

	Entry("a primary serves only under a lease", guard.RuleLease, eager(guard.Fenced), func(st *story) {
		st.isolate(&st.n0.process)
	}, twoPrimaries),

	Entry("the winner waits out the leases", guard.RuleOutwaitLease, eager(guard.Fenced), (*story).hidePrimaryFromSentinels, twoPrimaries),

	Entry("a restarted primary is fenced", guard.RuleBootFenced, eager(guard.Fenced), func(st *story) {
		st.isolate(&st.n0.process)
		restart(&st.n0.process)
	}, twoPrimaries),

	Entry("a restarted node is no member", guard.RuleNewRun, eager(guard.Replicated), func(st *story) {
		restart(&st.n0.process)
	}, lostWrite),

	Entry("offsets are not compared across epochs", guard.RuleEpochFirst, durableTrio(), (*story).restartWithOldTail, lostWrite),

	Entry("a wiped sentinel is a newcomer", guard.RuleNewVoter, eager(guard.Replicated), func(st *story) {
		st.leaveBehind(st.n2, st.s0)
		st.isolate(&st.s2.process)
		st.s1.kill()
		st.s1.wipe()
		st.s1.disk.Groups[0].Replicas = []core.Addr{st.n2.addr}
		st.s1.boot()
	}, lostWrite),

	Entry("new voters take over only by sealing every member", guard.RuleTakeOverAll, eager(guard.Fenced), func(st *story) {
		st.reelect()
		newcomer := st.addSentinel()
		newcomer.kill()
		newcomer.disk.Groups[0].Replicas = []core.Addr{st.n2.addr}
		st.isolate(&newcomer.process, &st.n2.process)
		newcomer.boot()
	}, twoPrimaries),

	Entry("a restarted member's disk has reached the floor", guard.RuleFloor, laggingTrio(), (*story).restartBelowFloor, lostWrite),

	Entry("replicated begins when the members hold everything", guard.RuleModeCaughtUp, trio(guard.Fenced), func(st *story) {
		st.switchAheadOfMembers()
		st.n0.kill()
	}, lostWrite),

	Entry("a command needs the short lease", guard.RuleShortLease, patient(guard.Fenced), (*story).feignCrash, twoPrimaries),

	Entry("a refusal proves nothing", guard.RuleDoubtRefusal, patient(guard.Fenced), (*story).feignCrash, twoPrimaries),

	Entry("haste needs a replica that has kept up", guard.RuleHasteInStep, patientAndDurable(), func(st *story) {
		st.restartAheadOfReplicas(3*time.Second, time.Second)
	}, lostWrite),
)

// hidePrimaryFromSentinels leaves n0 serving on its members' lease.
func (st *story) hidePrimaryFromSentinels() {
	st.cutApart(&st.n0.process, &st.s0.process, &st.s1.process, &st.s2.process)
}

// reelect switches away from n0 and back, so that every node has saved a record
// that names all three as members.
func (st *story) reelect() {
	GinkgoHelper()
	for _, to := range []*node{st.n1, st.n0} {
		Expect(st.s0.failover(core.FailoverOptions{To: to.addr})).To(Succeed())
		st.run(time.Second)
	}
}

// leaveBehind has stale dropped from the members, unknown to it and to the
// unaware sentinels, and then leaves it as the only node that sentinels reach.
func (st *story) leaveBehind(stale *node, unaware ...*sentinel) {
	st.reelect()
	side := []*process{&stale.process}
	for _, s := range unaware {
		side = append(side, &s.process)
	}
	st.isolate(side...)
	st.run(800 * ms)
	for _, n := range st.nodes {
		if n != stale {
			n.kill()
		}
	}
	for _, p := range side {
		for _, c := range slices.Clone(p.conns) {
			c.sever()
		}
	}
	st.heal()
}
