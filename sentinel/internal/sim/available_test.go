package sim

import (
	"slices"
	"time"

	"picket/internal/guard"
)

// serviceLimit is many times what a failover takes, with every wait that the storms' settings allow.
const serviceLimit = 30 * time.Second

// mustServe fails unless a node of the given ones acknowledges a write soon, with the faults left as they are.
func (w *world) mustServe(when string, among ...*node) {
	since := w.now + 4*w.beat() // by when a lease that began before has ended
	served := w.until(serviceLimit, func() bool { return w.ackedAt > since && slices.Contains(among, w.ackedBy) })
	if !served {
		w.fail("no write is acknowledged %s", when)
	}
}

// servesMeanwhile holds the storm's last faults in place, if the group could serve under them.
func (s *storm) servesMeanwhile() {
	s.over, s.lasting, s.lagOneIn, s.repeatOneIn = true, true, 0, 0
	s.idleUntil = 0
	if s.redis || s.migrating || s.forming {
		return
	}
	s.run(s.beat()) // for faults that were about to strike
	for _, sen := range s.sentinels {
		if part := s.partOf(&sen.process); part != nil && s.couldServe(part) {
			s.logf("== the faults last")
			inPart := slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool { return !slices.Contains(part, &n.process) })
			s.mustServe("while the faults last, though enough of the group is in touch", inPart...)
			return
		}
	}
}

// partOf returns the processes that p is in touch with, if they all reach one another and nobody else.
func (s *storm) partOf(p *process) []*process {
	if !p.running() {
		return nil
	}
	running := slices.DeleteFunc(s.processes(), func(o *process) bool { return !o.running() })
	cuts := func(a, b *process) (n int) {
		for _, r := range []route{{a, b}, {b, a}} {
			if (s.cuts[r] || s.rejects[r]) && a != b {
				n++
			}
		}
		return n
	}
	part := slices.DeleteFunc(slices.Clone(running), func(o *process) bool { return cuts(p, o) > 0 })
	for _, a := range part {
		for _, b := range running {
			if inside := slices.Contains(part, b); inside && cuts(a, b) > 0 || !inside && cuts(a, b) < 2 {
				return nil
			}
		}
	}
	return part
}

// couldServe reports whether the part has all that it takes: most voters, the
// quorum, a member that can be promoted, and replicas for it.
func (s *storm) couldServe(part []*process) bool {
	// The part may not have heard of the latest record, nor that one have been chosen.
	var record, known *guard.Record
	var voters []string
	sentinels := slices.DeleteFunc(slices.Clone(s.sentinels), func(sen *sentinel) bool { return !slices.Contains(part, &sen.process) || sen.diskFull })
	for _, sen := range s.sentinels {
		if !sen.running() {
			continue
		}
		register := sen.core.State().Groups[0].Register
		if guard.StampOf(register.Record).After(guard.StampOf(record)) {
			record = register.Record
		}
		if slices.Contains(sentinels, sen) {
			voters = append(voters, register.Voter)
			if guard.StampOf(register.Record).After(guard.StampOf(known)) {
				known = register.Record
			}
		}
	}
	if known == nil {
		return false
	}
	nodes := slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool {
		known := !slices.ContainsFunc(sentinels, func(sen *sentinel) bool { return !sen.knows(n) })
		return !slices.Contains(part, &n.process) || !known || n.diskFull || n.stalledUntil > s.now ||
			n.terminating || n.report().Leaving || n.readOnly && n.report().MustSave
	})
	allows := func(record *guard.Record) bool {
		present := slices.DeleteFunc(slices.Clone(voters), func(id string) bool { return !record.HasVoter(id) })
		return len(present) >= max(s.quorum, guard.Majority(len(record.Voters))) && slices.ContainsFunc(nodes, func(n *node) bool {
			r := n.report()
			return record.HasMember(r.ID) && r.Priority > 0 && r.Founded == record.Founded
		})
	}
	return len(nodes) > s.minInSync && allows(record) && allows(known)
}

// operate takes a healthy group through an operator's chores, and then has it lose a host for good.
func (s *storm) operate() error {
	if s.redis || s.migrating {
		return nil
	}
	s.until(serviceLimit, func() bool {
		return !slices.ContainsFunc(s.nodes, func(n *node) bool { return !n.alive || n.stateBehind || n.terminating })
	})
	s.lasting = true
	for range 2 {
		if s.settle() == nil {
			anyOf(s.world, s.rollEverySentinel, s.redeployAll, s.removeReplica, s.toggleSecondName)()
			s.mustServe("after the operator's work", s.nodes...)
		}
	}
	if s.settle() == nil {
		s.run(3 * s.beat())
		s.loseHost()
	}
	return s.violation
}

func (s *storm) rollEverySentinel() {
	pace, newFirst := anyOf(s.world, s.beat()/2, s.beat(), 3*s.beat()), s.oneIn(2)
	for _, old := range s.liveSentinels() {
		if s.addSentinel(); newFirst {
			s.run(pace)
		}
		old.retire()
		s.run(pace)
	}
}

func (s *storm) redeployAll() {
	if s.persistence != keepsNothing {
		s.redeploy(anyOf(s.world, s.liveNodes()...), !s.oneIn(3))
	}
}

func (s *storm) removeReplica() {
	if n := anyOf(s.world, s.liveNodes()...); n != s.lastPromoted && len(s.liveNodes()) > max(s.minInSync+1, 2) {
		s.scaleDown(n)
	}
}

func (s *storm) loseHost() {
	n, sentinels := s.anyNode(), s.liveSentinels()
	rest := slices.DeleteFunc(s.liveNodes(), n.is)
	promotable := slices.ContainsFunc(rest, func(o *node) bool { return o.config.Priority > 0 })
	if len(rest) <= s.minInSync || !promotable || len(sentinels) <= s.quorum {
		return
	}
	for _, p := range []*process{&n.process, &anyOf(s.world, sentinels...).process} {
		anyOf(s.world, p.kill, p.pause, func() { p.crash(true) }, func() { s.isolate(p) })()
	}
	s.mustServe("after the loss of one host", rest...)
}
