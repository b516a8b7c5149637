// Package cluster is a sentinel's part of cluster mode. It reads each primary's slot table,
// merges them, has the result saved, and hands it to all nodes with every shard's addresses and health.
//
// Like the core it has no sockets, clock or disk. It speaks through the core's links, and the core knows
// nothing of it. After every input to the core, and when NextStep says, its host runs this:
//
//  1. Drain the core, and give the events to Notice.
//  2. Call Step. If that reports work, drain the core again.
//  3. If Unsaved gives a state, write it, and call Saved when that has ended.
package cluster

import (
	"strings"
	"time"

	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

// pollPeriod is how often each node is asked for its report.
const pollPeriod = time.Second

// Sentinel is what an Atlas needs of the core.
type Sentinel interface {
	ClusteredGroups() []string
	Roster(name string) (core.Roster, bool)
	Ask(now core.Time, name, runID string, command []string, handle func([]core.Value)) bool
	Failover(now core.Time, name string, o core.FailoverOptions) error
	Announce(name, eventType, detail string)
}

// Atlas is all that one sentinel knows of clusters. It is not safe for concurrent use.
type Atlas struct {
	sentinel Sentinel
	now      core.Time
	pollAt   core.Time
	polls    int

	clusters []*cluster
	// groups are those with a clustered node.
	groups []*group
	byName map[string]*group

	// What Step has yet to look at: the names of groups that may have changed, and nodes' replies.
	changed []string
	answers []answer

	courier
	ledger
}

// New restores an Atlas. The zero State is that of a sentinel that has seen no cluster.
func New(sentinel Sentinel, saved State) *Atlas {
	a := &Atlas{sentinel: sentinel, byName: map[string]*group{}, ledger: ledger{lazyAt: never}}
	for _, c := range saved.Clusters {
		a.clusters = append(a.clusters, restoreCluster(c))
	}
	return a
}

// Notice takes the core's events, as signs that a group has changed.
func (a *Atlas) Notice(events []core.Event) {
	for _, e := range events {
		if last := len(a.changed) - 1; e.Group != "" && (last < 0 || a.changed[last] != e.Group) {
			a.changed = append(a.changed, e.Group)
		}
	}
}

// Hello takes a message from a node's hello channel, and reports whether it was meant for the Atlas.
func (a *Atlas) Hello(payload string) bool {
	run, isNudge := strings.CutPrefix(payload, slots.Nudge+" ")
	if !isNudge {
		return false
	}
	for _, g := range a.groups {
		for _, n := range g.nodes {
			if n.RunID == run {
				a.poll(n)
			}
		}
	}
	return true
}

// NextStep says when Step is due, if no input comes first.
func (a *Atlas) NextStep() core.Time {
	if a.hasMail() || len(a.changed)+len(a.answers) > 0 {
		return a.now
	}
	return a.pollAt
}

// Step does what is due, and reports whether it may have given the core something to send or say.
func (a *Atlas) Step(now core.Time) bool {
	if a.now = now; now < a.NextStep() {
		return false
	}
	for _, name := range a.changed {
		a.refresh(name)
	}
	a.changed = a.changed[:0]
	for _, answer := range a.answers {
		a.take(answer)
	}
	clear(a.answers)
	a.answers = a.answers[:0]
	if now >= a.pollAt {
		a.pollAt = now.Truncate(pollPeriod) + pollPeriod // together with the core's PINGs
		a.pollAll()
	}
	a.deliver()
	return true
}

func (a *Atlas) pollAll() {
	a.polls++
	for _, name := range a.sentinel.ClusteredGroups() {
		a.group(name)
	}
	for _, g := range append([]*group(nil), a.groups...) {
		a.refresh(g.name)
	}
	a.forgetUnwatchedClusters()
	for _, c := range a.clusters {
		a.warmUp(c)
	}
	for _, g := range a.groups {
		for _, n := range g.nodes {
			a.poll(n)
		}
	}
}
