package core

import (
	"slices"
	"time"

	"picket/internal/guard"
)

// A crashed primary's connections are reset and its port refuses. A firewall can do the same to one
// that lives, so this only starts the election early. That still waits out the lease.

// lastWordLife is how long a primary's word on its replicas holds. It is asked at least once a second.
const lastWordLife = 3 * time.Second

// crashWatch is what outlasts a node's connection.
type crashWatch struct {
	// lastWord is its latest report as an appointed primary.
	lastWord   *guard.Report
	lastWordAt Time
	// crashed is set from when it looked so, as the primary, for as long as its port refuses.
	crashed bool
}

func (n *node) checkCrashed() {
	g := n.group
	n.crashed = n.link.refused && g.protected() && !g.settings.IgnoreRefusals && (n.crashed || n.isPrimary() && n.looksCrashed())
}

// looksCrashed leaves out a primary of the first release, whose lease would leave little to gain.
func (n *node) looksCrashed() bool {
	g, word := n.group, n.lastWord
	return n.link.reset && word != nil && word.ShortLeases && word.Term == g.register.Record.Epoch &&
		slices.ContainsFunc(g.replicas(), (*node).couldTakeOverAtOnce)
}

// couldTakeOverAtOnce reports whether haste costs no writes that waiting might keep. Under fenced the primary
// may live, or come back with its log. So the replica has to have kept up, and to have read its stream to the end.
func (n *node) couldTakeOverAtOnce() bool {
	g, p := n.group, n.group.primary()
	if !n.couldTakeOver() {
		return false
	}
	if g.register.Record.Mode == guard.Replicated || !g.core.keeps(guard.RuleHasteInStep) {
		return true
	}
	return n.report.Unlinked && g.now()-p.lastWordAt <= lastWordLife && !slices.Contains(p.lastWord.Lagging, n.report.ID)
}

// leaseFor returns the lease that an election gives its choice, which changes it as it sees fit.
func (g *group) leaseFor(choice *node) time.Duration {
	span := g.span()
	if choice == nil || choice.report == nil || !choice.report.ShortLeases || !g.isHasty() {
		return span
	}
	if last := g.register.Record; last != nil && last.Lease < span {
		return max(last.Lease, min(guard.ShortLease, span)) // it may have been fitted to a slow network
	}
	return min(guard.ShortLease, span)
}

// isHasty reports whether a refusal can start an election under any of the group's names.
func (g *group) isHasty() bool {
	return slices.ContainsFunc(g.register.groups, func(name *group) bool { return !name.settings.IgnoreRefusals })
}
