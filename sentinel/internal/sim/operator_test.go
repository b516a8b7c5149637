package sim

import (
	"cmp"
	"slices"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

// reminderEvery leaves a group time to find forgotten nodes by itself.
const reminderEvery = 5 * time.Second

// switchMode is CONFIG SET write-safety, on most nodes or on all.
func (s *storm) switchMode() {
	mode, everywhere := guard.Replicated, s.oneIn(2)
	if s.lastPromoted.config.Mode == guard.Replicated && !s.oneIn(4) {
		mode = guard.Fenced
	}
	for _, n := range s.nodes {
		if !n.paused && (everywhere || !s.oneIn(4)) {
			n.setMode(mode)
		}
	}
}

// setMode changes the config file too. Replicated promises nothing until it is in force.
func (n *node) setMode(mode guard.Mode) {
	n.w.logf("== %s gets write-safety %s", n.name, mode)
	n.w.lossless = n.w.lossless && mode == guard.Replicated
	n.config.Mode = mode
	if n.alive {
		n.repl.Configure(n.settings())
	}
}

// replicatedInForce reports whether every node asks for replicated, and this
// primary's record says so and is not about to say otherwise.
func (n *node) replicatedInForce() bool {
	if slices.ContainsFunc(n.w.nodes, func(o *node) bool { return o.config.Mode != guard.Replicated }) {
		return false
	}
	r := n.report()
	return r.Serving() && r.Record.Mode == guard.Replicated && (r.Proposed == nil || r.Proposed.Mode == guard.Replicated)
}

func (n *node) report() (r guard.Report) {
	// An order that is refused changes nothing, where a first beat would try the disk.
	words, err := n.repl.Command(guard.Encode(&guard.Request{}, guard.VerbUnseal))
	if err != nil || guard.Decode(words, &r) != nil {
		n.w.fail("%s gives no report: %v", n.name, err)
	}
	return r
}

// resetSentinels is SENTINEL RESET on one sentinel, or on each in turn.
func (s *storm) resetSentinels() {
	if s.oneIn(2) {
		s.reset(anyOf(s.world, s.sentinels...))
		return
	}
	for _, sen := range s.sentinels {
		s.after(s.upTo(s.downAfter), func() { s.reset(sen) })
	}
}

// reset keeps to protected groups: a plain sentinel that has forgotten its peers
// is a majority by itself. Nor does it forget the last node with every write.
func (s *storm) reset(sen *sentinel) {
	if s.over || !sen.running() || !sen.view().Protected {
		return
	}
	record := sen.core.State().Groups[0].Register.Record
	if !s.mayLoseData(func(n *node) bool { return !n.isNamedIn(record) }) {
		return
	}
	s.logf("== SENTINEL RESET on %s", sen.name)
	if err := sen.core.Reset(sen.clock(), groupName); err != nil {
		s.fail("%v", err)
	}
	sen.drain()
}

func (n *node) isNamedIn(r *guard.Record) bool {
	return slices.ContainsFunc(r.Members(), func(m guard.Member) bool { return m.Addr == n.addr })
}

// remindOfNodes puts nodes that the group's sentinels have all forgotten in the
// config of one. Nobody can find a node that does not replicate from the primary.
func (s *storm) remindOfNodes() {
	if s.lasting {
		return
	}
	s.after(reminderEvery, s.remindOfNodes)
	running := slices.DeleteFunc(slices.Clone(s.sentinels), func(sen *sentinel) bool { return !sen.alive })
	for _, sen := range running {
		if !slices.ContainsFunc(s.nodes, sen.knows) {
			s.tell(sen, s.lastPromoted.addr)
		}
	}
	// One that is behind may have been forgotten itself, together with its primary.
	epoch := func(sen *sentinel) uint64 { return sen.disk.Groups[0].ConfigEpoch }
	latest := epoch(slices.MaxFunc(running, func(a, b *sentinel) int { return cmp.Compare(epoch(a), epoch(b)) }))
	running = slices.DeleteFunc(running, func(sen *sentinel) bool { return epoch(sen) < latest })
	var forgotten []core.Addr
	for _, n := range s.nodes {
		// Nodes that have moved can leave sentinels with no node in common, through which to meet.
		if !slices.ContainsFunc(running, func(sen *sentinel) bool { return sen.knows(n) }) || s.moves > 0 && !running[0].knows(n) {
			forgotten = append(forgotten, n.addr)
		}
	}
	if len(forgotten) > 0 {
		s.tell(running[0], forgotten...)
	}
}

func (s *storm) tell(sen *sentinel, nodes ...core.Addr) {
	s.logf("== %s is told of %v", sen.name, nodes)
	sen.kill()
	sen.disk.Groups[0].Replicas = append(sen.disk.Groups[0].Replicas, nodes...)
	sen.boot()
}
