package sim

import (
	"fmt"
	"slices"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

// What operators do, and what befalls their disks, as steps for storms and stories.

const secondName = "h"

// move gives a stopped node a new address, and a config that names primary.
func (n *node) move(primary *node) {
	n.w.moves++
	n.addr = core.Addr{Host: fmt.Sprintf("10.1.%d.%s", n.w.moves, n.name[1:]), Port: n.addr.Port}
	n.w.logf("== %s moves to %s", n.name, n.addr)
	n.render(primary)
}

// render writes the node's config afresh, from a template that names primary.
func (n *node) render(primary *node) {
	if n.savedUpstream = primary.addr; n == primary {
		n.savedUpstream = core.Addr{}
	}
}

// repairLog cuts a stopped node's log in half, as the repair of a damaged one may.
func (n *node) repairLog() {
	n.w.logf("== the log of %s is damaged and repaired", n.name)
	data := &n.savedData
	data.contents, data.Offset = data.upTo(data.Offset/2), 0
	if len(data.ends) > 0 {
		data.Offset = data.ends[len(data.ends)-1]
	}
}

// diverge has a command from the primary fail on a replica.
func (n *node) diverge() {
	n.w.logf("== a command fails on %s", n.name)
	n.repl.Diverge("ERR unknown command")
	n.linkEnded("a command has failed")
}

func (w *world) liveSentinels() []*sentinel {
	return slices.DeleteFunc(slices.Clone(w.sentinels), func(s *sentinel) bool { return s.retired })
}

func (w *world) liveNodes() []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.removed })
}

func (s *sentinel) retire() {
	s.retired = true
	s.kill()
}

// addSentinelFor starts a new sentinel whose config names nothing but one node.
func (w *world) addSentinelFor(n *node) *sentinel {
	s := w.addSentinel()
	s.kill()
	s.wipe()
	s.disk.Groups[0].Primary, s.disk.Groups[0].Replicas = n.addr, nil
	s.boot()
	return s
}

// redeploy stops everything cleanly. The nodes return with their volumes and configs from
// a template, at new addresses if asked, but for those that stay down. The sentinels are new.
func (w *world) redeploy(template *node, newAddresses bool, stayDown ...*node) {
	w.logf("== everything is deployed anew")
	old := w.liveSentinels()
	for _, s := range old {
		s.retire()
	}
	for _, n := range w.liveNodes() {
		if n.running() {
			n.repl.Leave()
		}
	}
	w.run(2 * stateLag)
	for _, n := range w.liveNodes() {
		if n.alive && w.persistence != keepsNothing {
			n.savedData = n.snapshot()
		}
		n.kill()
	}
	if newAddresses {
		template.move(template)
	}
	for _, n := range w.liveNodes() {
		if newAddresses && n != template {
			n.move(template)
		}
		if n.render(template); !slices.Contains(stayDown, n) {
			n.boot()
		}
	}
	for range old {
		w.addSentinelFor(template)
	}
}

// scaleDown removes a replica as the runbook says.
func (w *world) scaleDown(n *node) {
	w.logf("== %s is removed", n.name)
	n.kill()
	n.removed = true
	for _, s := range w.liveSentinels() {
		w.run(w.downAfter / 4)
		if err := s.core.Reset(s.clock(), groupName); err != nil {
			w.fail("%v", err)
		}
		s.drain()
		w.until(3*publishPeriod, func() bool { return len(s.core.State().Groups[0].Sentinels) >= len(w.liveSentinels())-1 })
	}
	w.run(3 * publishPeriod)
}

func (s *sentinel) toggleSecondName() {
	_, watched := s.core.Group(s.clock(), secondName)
	s.w.logf("== %s watches the group under a second name: %v", s.name, !watched)
	var err error
	if v := s.view(); watched {
		err = s.core.Remove(s.clock(), secondName)
	} else {
		err = s.core.Monitor(s.clock(), secondName, v.Primary.Addr, v.Settings)
	}
	if err != nil {
		s.w.fail("%v", err)
	}
	s.drain()
}

func (s *storm) toggleSecondName() {
	for _, sen := range s.sentinels {
		if sen.running() && !s.oneIn(4) && sen.view().Protected {
			sen.toggleSecondName()
		}
	}
}

// force gives up the promises. What remains to check is that one primary is left in the end.
func (s *storm) force() {
	if sen := anyOf(s.world, s.sentinels...); sen.running() && sen.view().Protected {
		s.lossExcused, s.rivalsExcused = true, true
		_ = sen.failover(core.FailoverOptions{Force: true})
	}
}

func (s *storm) moveNode() {
	n := s.anyNode()
	if !n.alive || !s.mayLoseData(n.is) {
		return
	}
	if n.crash(s.oneIn(3)); !n.wiped {
		n.moved = true
		n.move(s.lastPromoted)
	}
	s.awhile(n.boot)
}

// rollSentinel starts a successor before the old one stops.
func (s *storm) rollSentinel() {
	const mostSentinels = 9
	old := anyOf(s.world, s.sentinels...)
	if old.retired || !s.mayForget() || len(s.sentinels) >= mostSentinels {
		return
	}
	s.addSentinel()
	s.excuseForgetting(old)
	old.retire()
}

func (s *storm) diverge() {
	if n := anyOf(s.world, s.nodes...); n.running() && n.synced() && s.mayLoseData(n.is) {
		n.diverge()
	}
}

func (s *storm) damageLog() {
	if n := s.anyNode(); n.alive && !n.stateBehind && s.mayLoseData(n.is) {
		n.crash(true)
		n.repairLog()
		s.awhile(n.boot)
	}
}

func (s *storm) abortShutdown() {
	if n := s.anyNode(); n.running() {
		s.logf("== %s begins a shutdown that will fail", n.name)
		n.repl.Leave()
		n.later(s.upTo(s.downAfter), func() { n.guard.Stay(n.clock()) })
	}
}

func (s *storm) remountReadOnly() {
	if n := s.anyNode(); !s.forgetful && (n.savedState.Record != nil || s.mode != guard.Unset) {
		s.logf("== %s cannot save its state", n.name)
		n.readOnly = true
		s.awhile(func() { n.readOnly = false })
	}
}

func (s *storm) fillEveryDisk() {
	if s.forgetful {
		return // between them, nobody would remember an election
	}
	s.logf("== every node's disk is full")
	for _, n := range s.nodes {
		s.after(s.upTo(s.downAfter/4), func() { n.diskFull = !s.over })
		s.awhile(func() { n.diskFull = false })
	}
}
