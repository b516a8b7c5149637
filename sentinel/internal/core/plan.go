package core

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
)

// callerWait is twice the time in which a replica tries its primary again.
const callerWait = 200 * time.Millisecond

// roll is who has answered an election.
type roll struct {
	// sealed lists the nodes that have stopped, each once.
	sealed []*node
	// after is the last request whose answer is too old to count.
	after RequestID
}

// roll lists the reachable nodes of this group that pass as sealed.
func (g *group) roll(after RequestID, isSealed func(*node) bool) roll {
	r := roll{after: after}
	for _, n := range g.nodes {
		if n.sealable() && isSealed(n) && r.find(n.report.ID) == nil {
			r.sealed = append(r.sealed, n)
		}
	}
	return r
}

// sealable reports whether the node may be drawn into an election.
func (n *node) sealable() bool {
	if !n.participates() || !n.reachable() || n.isStranger() || n.unconfirmed {
		return false
	}
	r := n.report
	if r.Guarded && n.group.protected() && !n.group.ownsGroup(r.Group) {
		return false
	}
	return r.Guarded || r.Upstream.IsZero() || n.group.nodeAt(r.Upstream) != nil
}

func (r roll) find(id string) *node {
	for _, n := range r.sealed {
		if n.report.ID == id {
			return n
		}
	}
	return nil
}

// accountsFor reports whether the node is sealed, or is known to have nothing
// of this group's to offer.
func (r roll) accountsFor(n *node) bool {
	if n == nil || n.identity(r.after) == "" || !n.reachable() {
		return false
	}
	return r.find(n.identity(r.after)) != nil || !n.sealable()
}

// plan is the outcome that the answers so far allow.
type plan struct {
	// incumbent is the record's primary, if that very run is sealed.
	incumbent *node
	// holders have every write that the mode promises to keep.
	holders []*node
	source  *node // the most advanced holder
	choice  *node
	// risk says why acknowledged writes may be missing from all the holders.
	risk string
	// cutOff is set if the incumbent is replaced for want of replicas.
	cutOff bool
	// presumesDead is set if new sentinels take over on the belief that the silent nodes and old voters are gone.
	presumesDead bool
	blocked      string
}

func (g *group) comparePositions(a, b *node) int {
	if !g.core.keeps(guard.RuleEpochFirst) {
		return cmp.Compare(a.report.Position.Offset, b.report.Position.Offset)
	}
	return a.report.Position.Compare(b.report.Position)
}

// inherits reports whether the node is a member, or has reloaded all the data
// of a member that fsynced whatever it acknowledged. An election makes members
// by what they hold in memory, so the disk must be seen to have got that far.
func (g *group) inherits(r *guard.Report) bool {
	record := g.register.Record
	reached := r.Position.Compare(record.Floor) >= 0 || !g.core.keeps(guard.RuleFloor)
	return record.HasMember(r.ID) || r.Position.Epoch > 0 && reached && slices.ContainsFunc(r.Former, record.HasMember)
}

func (g *group) makePlan(e *election, all roll) plan {
	r := all
	record := g.register.Record
	p := plan{incumbent: r.find(record.Primary.ID)}
	if len(r.sealed) == 0 {
		p.blocked = "no node of the group answers"
		return p
	}
	members := slices.DeleteFunc(slices.Clone(r.sealed), func(n *node) bool { return !g.inherits(n.report) })
	if !g.core.keeps(guard.RuleChooseHolder) {
		members = r.sealed
	}
	if len(members) == 0 {
		p.risk = "no running node is known to hold every write"
		members = []*node{slices.MaxFunc(r.sealed, g.comparePositions)}
	}
	// Each member holds everything, and so does any node as far on as one of them.
	floor := slices.MinFunc(members, g.comparePositions)
	for _, n := range r.sealed {
		ranked := (floor.report.Position.Epoch > 0 || p.risk != "") && !n.isForked()
		if slices.Contains(members, n) || ranked && g.comparePositions(n, floor) >= 0 {
			p.holders = append(p.holders, n)
		}
	}
	if p.cutOff = p.isCutOff(e, record); p.cutOff {
		// Nobody can fetch its last writes, and nobody was told that they are safe.
		p.holders = slices.DeleteFunc(p.holders, func(n *node) bool { return n == p.incumbent })
		p.incumbent = nil
		r.sealed = slices.DeleteFunc(slices.Clone(r.sealed), func(n *node) bool { return n.report.ID == record.Primary.ID })
	}
	p.source = slices.MaxFunc(p.holders, g.comparePositions)
	p.choice = g.choose(e, r, &p)
	if why := g.danger(e, all, &p); why != "" && e.options.Force {
		p.risk = "it was forced, though " + why
	} else if why != "" {
		p.blocked = why + "; SENTINEL FAILOVER " + g.name + " FORCE overrides this and may lose writes"
	}
	if p.choice == nil {
		p.blocked = "no replica can be promoted"
	}
	return p
}

// isCutOff reports whether the incumbent cannot reach its replicas, and one of them can replace it.
func (p *plan) isCutOff(e *election, record *guard.Record) bool {
	return p.incumbent != nil && p.incumbent.report.Starved && record.Mode == guard.Replicated && e.purpose != switchover &&
		slices.ContainsFunc(p.holders, (*node).couldFeedReplicas)
}

// danger says why going on could lose a promised write, or leave two primaries.
func (g *group) danger(e *election, r roll, p *plan) string {
	absent := slices.DeleteFunc(slices.Clone(g.nodes), func(n *node) bool { return r.accountsFor(n) || n.hasMoved() })
	if e.founding && g.core.keeps(guard.RuleTakeOverAll) && len(absent) > 0 && !g.sealsAllMembers(r) {
		if p.presumesDead = g.mayPresumeDead(absent); !p.presumesDead {
			return "most voters are gone, and new ones take over only when every node that may hold writes answers" + silentNodes(absent)
		}
	}
	if g.membersLeaseEnd(r) == farOff && g.core.keeps(guard.RuleOutwaitLease) {
		return "the old primary may still be serving, as neither it nor a replica in sync with it answers"
	}
	if p.risk != "" && g.now()-p.source.reportAt+p.source.report.Uptime < callerWait {
		return "a node has only just started, and replicas that no sentinel knows may yet call on it"
	}
	if p.risk == "" {
		return ""
	}
	return g.whyAwait(absent, r)
}

func silentNodes(absent []*node, displaced ...guard.Member) string {
	var names []string
	for _, n := range absent {
		names = append(names, n.name())
	}
	for _, m := range displaced {
		names = append(names, "the node that was at "+m.Addr.String())
	}
	return " (no answer from " + strings.Join(names, ", ") + ")"
}

// allDown gives a node that has crashed down-after too, in which to come back.
func allDown(nodes []*node) bool {
	return !slices.ContainsFunc(nodes, func(n *node) bool { return !n.down || n.crashed && !n.silentTooLong() })
}

// mayPresumeDead lets sentinels take over without nodes that have stayed silent. Doing
// without a member is for a group whose operator has asked for no promise, where Redis
// would serve. It takes a majority that has never voted, which a partition alone does not make.
func (g *group) mayPresumeDead(absent []*node) bool {
	record := g.register.Record
	enough := max(2, guard.Majority(len(record.Voters)))
	if g.includeMember(absent) {
		return record.Mode == guard.Unset && allDown(absent) && g.neverVoters() >= enough
	}
	return allDown(absent) && g.countSentinels((*peer).ready) >= enough
}

// neverVoters counts the sentinels in reach that no record has ever named.
func (g *group) neverVoters() int {
	return g.countReady(!g.register.Served, func(p *peer) bool { return p.status.brandNew })
}

func (g *group) includeMember(nodes []*node) bool {
	return slices.ContainsFunc(nodes, func(n *node) bool { return n.isNamed(g.register.Record) || n.isNamed(g.chosen) })
}

// whyAwait says why the absent nodes are waited for, when no node that answers is known to hold every write.
func (g *group) whyAwait(absent []*node, r roll) string {
	record := g.register.Record
	displaced := slices.DeleteFunc(record.Members(), func(m guard.Member) bool { return !g.isDisplaced(m) })
	if len(absent) == 0 && len(displaced) == 0 {
		return ""
	}
	why := "no running node is known to hold every write, and some nodes do not answer" + silentNodes(absent, displaced...)
	// A member that is back with data is no wipe, though its disk may trail what it acknowledged.
	reloaded := slices.ContainsFunc(r.sealed, func(n *node) bool {
		return n.report.Position.Epoch > 0 && slices.ContainsFunc(record.Members(), func(m guard.Member) bool { return g.nodeOf(m) == n && !g.isDisplaced(m) })
	})
	// A primary that an unfinished election has left sealed does not count as down, and serves no more than one that is.
	downFor := func(d time.Duration) bool {
		return g.objectivelyDown && g.now()-g.objectiveSince >= d || g.unsettled.on && !g.primaryServes() && g.now()-g.unsettled.since >= d
	}
	switch replicated := record.Mode == guard.Replicated; {
	case replicated && (g.includeMember(absent) || len(displaced) > 0):
		return why
	case !replicated && reloaded:
		waited := allDown(absent) && (len(displaced) == 0 || downFor(g.settings.DownAfter))
		return pick(waited, "", why+"; they are waited for until down-after-milliseconds")
	}
	return pick(downFor(g.settings.FailoverTimeout), "", why+"; they are waited for until failover-timeout")
}

// sealsAllMembers reports whether the old voters, wherever they are, can find
// no member to work with and have not been at work. They may hold the chosen
// record or the one proposed after it.
func (g *group) sealsAllMembers(r roll) bool {
	if g.chosen == nil {
		return false
	}
	for _, m := range append(g.chosen.Members(), g.register.Record.Members()...) {
		if n := r.find(m.ID); n == nil || n.report.Contested {
			return false
		}
	}
	return true
}

// outwait adds a margin for clocks that run at different rates.
func outwait(lease Time) Time {
	const marginShare = 8
	return lease + lease/marginShare
}

// primaryStopped reports whether the record's primary is sealed, or another
// process answers at its address or runs on its state file.
func (g *group) primaryStopped(r roll) bool {
	_, stopped := g.stoppedAt(r, g.register.Record.Primary)
	return stopped
}

// stoppedAt returns a time after which the member has taken no data from the
// record's primary, if it can take no more.
func (g *group) stoppedAt(r roll, m guard.Member) (Time, bool) {
	if n := r.find(m.ID); n != nil {
		return n.reportAt - n.report.Quiet, true
	}
	n := g.nodeOf(m)
	if n == nil || !n.reachable() || n.identity(r.after) == "" || n.identity(r.after) == m.ID {
		return 0, false
	}
	if n.report != nil {
		return n.reportAt - n.report.Quiet, true
	}
	return n.infoAt, true
}

// membersLeaseEnd returns when the lease that the old primary has from its
// members is surely over, or farOff. It needs them all, so one that has stopped ends it.
func (g *group) membersLeaseEnd(r roll) Time {
	if g.primaryStopped(r) {
		return longAgo
	}
	record, end := g.register.Record, farOff
	for _, m := range record.Replicas {
		if at, stopped := g.stoppedAt(r, m); stopped {
			end = min(end, at+outwait(record.Lease))
		}
	}
	return end
}

// unpromotable says why a node that participates cannot become the primary.
func (n *node) unpromotable() string {
	g, r := n.group, n.report
	switch {
	case r.Loading:
		return "it is loading its data"
	case r.Leaving:
		return "it is shutting down"
	case r.Unsaved && r.MustSave:
		return "it cannot save its write-safety state"
	case r.Diverged != "":
		return "it has diverged from the primary, and needs a full sync: " + r.Diverged
	case r.Priority == 0 && g.nodeOf(g.register.Record.Primary) != n:
		return "its replica-priority is 0"
	}
	return ""
}

func (n *node) guardedObstacle() string {
	switch {
	case n.unfit() != "":
		return n.unfit()
	case !n.participates():
		return "it is not Picket or has write-safety none"
	case !n.sealable():
		return "it replicates from " + n.report.Upstream.String() + ", which is not in this group"
	case n.unpromotable() != "":
		return n.unpromotable()
	case n.report.DiskFailed:
		return "its disk has failed"
	case !n.group.inherits(n.report):
		return "it is not in sync, and would have to catch up first"
	}
	return ""
}

// choose keeps a primary that is in order, unless it is to be switched.
// Otherwise holders come first, by priority, position and run id. A node whose
// disk has failed is the last resort, as it can still serve reads.
func (g *group) choose(e *election, r roll, p *plan) *node {
	in := p.incumbent
	staying := p.reappointable() != nil && !in.report.Leaving
	if staying && e.purpose != switchover && !in.report.DiskFailed {
		return in
	}
	candidates := slices.DeleteFunc(slices.Clone(r.sealed), func(n *node) bool {
		return n == in || n.unpromotable() != "" || !e.options.allows(n) || staying && n.report.DiskFailed && !e.options.Force
	})
	if len(candidates) == 0 {
		return p.reappointable()
	}
	return slices.MinFunc(candidates, func(a, b *node) int {
		return cmp.Or(
			falseFirst(a.report.DiskFailed, b.report.DiskFailed),
			falseFirst(p.cutOff && !a.couldFeedReplicas(), p.cutOff && !b.couldFeedReplicas()),
			falseFirst(!slices.Contains(p.holders, a), !slices.Contains(p.holders, b)),
			// A primary that has restarted with its data need not move its clients.
			falseFirst(!g.resumes(e, a, p), !g.resumes(e, b, p)),
			cmp.Compare(a.report.Priority, b.report.Priority),
			g.comparePositions(b, a),
			strings.Compare(a.runID, b.runID))
	})
}

func (p *plan) reappointable() *node {
	if in := p.incumbent; in != nil && (!in.report.Unsaved || !in.report.MustSave) {
		return in
	}
	return nil
}

func (g *group) resumes(e *election, n *node, p *plan) bool {
	return e.purpose != switchover && n.isPrimary() && g.comparePositions(n, p.source) >= 0
}

// fallback returns whom to appoint when the choice has not caught up.
func (g *group) fallback(p *plan) *node {
	if in := p.reappointable(); in != nil {
		return in
	}
	able := slices.DeleteFunc(slices.Clone(p.holders), func(n *node) bool { return n.unpromotable() != "" })
	if len(able) == 0 {
		return nil
	}
	return slices.MinFunc(able, func(a, b *node) int {
		return cmp.Or(falseFirst(a.report.DiskFailed, b.report.DiskFailed), g.comparePositions(b, a))
	})
}
