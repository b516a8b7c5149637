package core

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
)

const (
	// settleTime is how long a reason to start or end protection must last.
	settleTime = 100 * time.Millisecond
	// unsettledTime is how long a promise or seal may lack both a record and a
	// leader. It only has to cover the news of a result being on its way.
	unsettledTime = 150 * time.Millisecond
	// Voters that are silent, and not known to be wiped, are given up after
	// the longer of these.
	lostVoterDownAfters     = 10
	lostVoterPublishPeriods = 3
)

// protectionObstacle says why the group cannot be protected.
func (g *group) protectionObstacle() string {
	p := g.primary()
	switch {
	case p.outside() && p.report != nil:
		return "the primary " + p.whyOutside()
	case p.outside():
		return "the primary is not a Picket node"
	case p.report == nil:
		return "the primary has not answered the protocol" + pick(p.problem() != "", ": "+p.problem(), "")
	case !g.demanded() && g.outsider() != "":
		return g.outsider()
	case g.protected():
		return ""
	}
	for _, peer := range g.peers {
		if peer.ready() && !peer.sharesPrimary() {
			return "the sentinels disagree: " + peer.addr.String() + " has " + peer.status.primary.String() + " as the primary"
		}
	}
	if !p.report.Upstream.IsZero() {
		return "the node named as the primary replicates from " + p.report.Upstream.String()
	}
	for _, n := range g.replicas() {
		if n.guardError != "" && !g.demanded() {
			return "replica " + n.name() + " has not answered the protocol: " + n.guardError
		}
	}
	return g.foreseeGuarded(&election{purpose: protect}).why
}

func (n *node) whyOutside() string {
	switch {
	case n.report == nil:
		return "is not Picket"
	case n.report.Unsaved:
		return "cannot save its write-safety state, or has write-safety none"
	}
	return "has write-safety none"
}

// awaitsAppointment reports whether the primary takes no write until it is appointed.
func (g *group) awaitsAppointment() bool {
	p := g.primary()
	return p.participates() && p.reachable() && p.report.Upstream.IsZero() && !p.report.Loading && !p.awaitsRelease() &&
		(p.report.Guarded && p.report.Group != g.disowned || !p.report.Guarded && g.demanded())
}

// outsider names a running sentinel or promotable node that keeps to the plain protocol.
func (g *group) outsider() string {
	for _, p := range g.peers {
		if p.dialect == redisDialect && p.reachable() && p.polledAt != longAgo && !p.polling {
			return "sentinel " + p.addr.String() + " is not Picket"
		}
	}
	for _, n := range g.replicas() {
		if n.outside() && n.reachable() && n.info.priority != 0 && n.followsPrimary() {
			return "replica " + n.name() + " could be promoted, and " + n.whyOutside()
		}
	}
	return ""
}

// demanded reports whether the primary's operator has asked for protection.
func (g *group) demanded() bool {
	r := g.primary().report
	return r != nil && r.Mode.Demanded()
}

func (g *group) wantsProtection() bool {
	p := g.primary()
	if !p.participates() || !p.reachable() || !p.report.Upstream.IsZero() || p.report.Loading || p.awaitsRelease() {
		return g.protectable.lasted(g.now(), false, 0)
	}
	if g.awaitsAppointment() {
		return g.protectable.lasted(g.now(), true, settleTime)
	}
	// Redis sentinels make themselves known within a publish period.
	heardAll := g.now()-g.since > g.core.timing.PublishPeriod+settleTime &&
		!slices.ContainsFunc(g.peers, func(p *peer) bool { return !p.down && !p.ready() }) &&
		!slices.ContainsFunc(g.replicas(), func(n *node) bool {
			return !n.down && !n.isStranger() && !n.participates() && n.info.priority != 0
		})
	return g.protectable.lasted(g.now(), heardAll && g.reconf == nil, settleTime) &&
		!slices.ContainsFunc(g.aliases(), func(o *group) bool { return o.outsider() != "" })
}

// primaryOptedOut reports whether the group has no primary to protect any more:
// the operator has released it, or has replaced every node that could be one.
func (g *group) primaryOptedOut() bool {
	p := g.primary()
	if !p.outside() {
		return false
	}
	sameRun := p.runID != "" && strings.HasPrefix(g.register.Record.Primary.ID, p.runID)
	return sameRun || !slices.ContainsFunc(g.nodes, func(n *node) bool {
		// A primary that has lost its folder and cannot save is nobody's choice, and would wipe even a bystander.
		bystander := n.report != nil && n.report.Priority == 0 && !g.register.Record.Mode.Demanded() &&
			(p.report == nil || !p.report.Unsaved || !n.report.Guarded)
		return !n.outside() && !bystander
	})
}

func (g *group) wantWhileProtected() purpose {
	now := g.now()
	mixed := g.primaryServes() && !g.demanded() && g.outsider() != ""
	unprotectable := g.unprotectable.lasted(now, mixed || g.primaryOptedOut(), settleTime)
	unsettled := g.unsettled.lasted(now, g.isUnsettled() || g.isSplit(), unsettledTime)
	votersLost := g.votersLost()
	switch p := g.primary(); {
	case g.requested != nil:
		return switchover
	case g.objectivelyDown:
		return failover
	case p.down:
		return noPurpose // it takes a quorum to say so
	case unprotectable:
		return release
	case g.primaryServes() && p.report.Leaving:
		return switchover
	case unsettled || votersLost:
		return repair
	}
	return noPurpose
}

// isUnsettled reports whether an election has left promises or seals behind.
// They keep voters from vouching and nodes from following, until another ends them.
func (g *group) isUnsettled() bool {
	settled := max(g.configEpoch, guard.StampOf(g.chosen).Epoch)
	return g.register.Promised > settled || slices.ContainsFunc(g.nodes, func(n *node) bool {
		return n.report != nil && n.report.Guarded && g.ownsGroup(n.report.Group) && n.report.Epoch > settled
	})
}

// isSplit reports whether a node obeys other voters, and so will never follow these.
func (g *group) isSplit() bool {
	record := g.register.Record
	return g.shutOut(record.Founded) || slices.ContainsFunc(g.nodes, func(n *node) bool {
		return n.isForked() && n.report.Epoch >= record.Epoch
	})
}

// isForked reports whether the node has writes from a primary that other voters
// appointed since they parted from these, as happens after a FORCE that was wrong.
func (n *node) isForked() bool {
	r, record := n.report, n.group.register.Record
	return r != nil && r.Guarded && r.Group == record.Group && r.Line != 0 && r.Line != record.Founded &&
		r.Position.Epoch >= max(r.Line, record.Founded)
}

// votersLost reports whether the record's voters are beyond forming a majority.
func (g *group) votersLost() bool {
	// The primary may hear voters that this sentinel does not know, as when they use another name for the group.
	if g.mostVoters(true, (*peer).reachable) || g.primaryServes() && g.primary().report.Backed {
		return g.outvoted.lasted(g.now(), false, 0)
	}
	voters := g.register.Record.Voters
	wait := max(lostVoterDownAfters*g.settings.DownAfter, lostVoterPublishPeriods*g.core.timing.PublishPeriod)
	remaining := 0
	for _, v := range voters {
		if !g.isWiped(v) {
			remaining++
		}
	}
	switch p := g.primary(); {
	case remaining < guard.Majority(len(voters)):
		wait = unsettledTime
	case g.newcomers() >= guard.Majority(len(voters)) && p.report != nil && p.report.Term == 0:
		// Everything has restarted, and nobody is served meanwhile.
		wait = min(wait, g.core.timing.PublishPeriod)
	}
	return g.outvoted.lasted(g.now(), true, wait)
}

// isWiped reports whether a sentinel with other memories stands in v's place.
func (g *group) isWiped(v guard.Voter) bool {
	replaces := func(o guard.Voter) bool { return o.ID != v.ID && (o.MyID == v.MyID || o.Addr == v.Addr) }
	return replaces(g.voter(g.primary().link)) ||
		slices.ContainsFunc(g.peers, func(p *peer) bool { return p.ready() && replaces(p.status.from) })
}

// shutOut reports whether an attempt to take the group over has closed a node
// to the line of voters that began at founded.
func (g *group) shutOut(founded uint64) bool {
	return slices.ContainsFunc(g.nodes, func(n *node) bool {
		return n.report != nil && g.ownsGroup(n.report.Group) && n.report.Founded > founded
	})
}

// guardedFault says why the primary cannot acknowledge writes though it answers.
func (g *group) guardedFault() string {
	p := g.primary()
	r := p.report
	switch {
	case g.primaryOptedOut() || g.awaitsRecordsPrimary():
		return ""
	case p.outside() && p.infoRequest > g.switchRequest:
		return "a node that is not protected has taken its address"
	case r == nil || p.reportRequest <= g.switchRequest:
		return ""
	case p.isStranger():
		return "a node of another deployment has taken its address"
	case r.Term == 0 && (!r.Sealed || r.ID != g.register.Record.Primary.ID):
		return pick(g.inForce(), "it has restarted or left its post, and is not appointed", "")
	case r.DiskFailed && slices.ContainsFunc(g.replicas(), (*node).couldTakeOver):
		return "its disk has failed"
	case r.Starved && g.register.Record.Mode == guard.Replicated && slices.ContainsFunc(g.replicas(), (*node).couldFeedReplicas):
		return "it is cut off from its replicas"
	}
	return ""
}

// couldTakeOver reports whether the replica is a member that could take writes.
func (n *node) couldTakeOver() bool {
	return n.sealable() && n.group.register.Record.HasReplica(n.report.ID) && n.unpromotable() == "" && !n.report.DiskFailed
}

// couldFeedReplicas reports whether it would also have the replicas that its writes need.
// Those of the first release cannot try, and are assumed to reach it.
func (n *node) couldFeedReplicas() bool {
	if !n.couldTakeOver() {
		return false
	}
	g, wanted := n.group, 1
	if n.report.Extended {
		wanted = n.report.MinInSync
	}
	for _, o := range g.replicas() {
		if o != n && o.sealable() && (!o.report.Extended || slices.Contains(o.report.Reaches, g.core.announced(n.addr))) {
			wanted--
		}
	}
	return wanted <= 0
}

// couldFollow lists the members that the replica should try to reach while the primary has too few replicas.
func (n *node) couldFollow() (addrs []Addr) {
	g := n.group
	if p := g.primary(); n == p || p.report == nil || !p.report.Starved {
		return nil
	}
	for _, o := range g.replicas() {
		if o != n && o.couldTakeOver() {
			addrs = append(addrs, g.core.announced(o.addr))
		}
	}
	return addrs
}

// foreseeGuarded decides whether e starts a new line of voters, and tries the
// election on the nodes' last reports.
func (g *group) foreseeGuarded(e *election) blockage {
	r := g.register.Record
	e.founding = e.purpose == protect || g.votersLost() || g.isSplit() ||
		e.options.Force && !g.mostVoters(true, (*peer).ready)
	if !g.hasMandate(e, e.countsOn) {
		if e.founding {
			return blockage{why: fmt.Sprintf("%d of %d sentinels are reachable Picket sentinels, which is too few to elect a leader",
				g.countSentinels(e.countsOn), len(g.peers)+1)}
		}
		return blockage{why: fmt.Sprintf("%d of %d voters are reachable, and a leader needs %d and the quorum; if the rest are gone for good, "+
			"start new sentinels, or use SENTINEL FAILOVER %s FORCE",
			g.countVoters(r, true, (*peer).ready), len(r.Voters), g.votesNeeded(r), g.name)}
	}
	if e.purpose == protect || e.purpose == release {
		return blockage{}
	}
	p := g.makePlan(e, g.roll(0, func(n *node) bool { return !n.report.Loading }))
	if p.blocked == "" && e.mustMove() && p.choice == p.incumbent {
		p.blocked = "no replica can be promoted"
	}
	if p.blocked != "" {
		return g.noReplica(p.blocked)
	}
	return blockage{}
}

// hasMandate reports whether this sentinel and the peers that pass can elect e.
func (g *group) hasMandate(e *election, pass func(*peer) bool) bool {
	count := g.countSentinels(pass)
	switch {
	case e.founding && e.options.Force:
		return true
	case e.founding:
		// The nodes' seals keep this safe. The votes keep it from being rash.
		sentinels := g.countSentinels(func(p *peer) bool {
			removed := g.protected() && !g.isVoter(p) && !p.reachable()
			return p.dialect != redisDialect && !removed
		})
		return count >= guard.Majority(sentinels-g.replacedVoters()) && count >= min(g.settings.Quorum, sentinels+g.missingSentinels())
	case e.purpose == failover && count < min(g.settings.Quorum, len(g.register.Record.Voters)):
		return false
	}
	return g.mostVoters(true, pass)
}

// replacedVoters is how many of the voters that are down have a newcomer to
// stand in for them. Counting both would keep a whole new set of sentinels that
// has met the old one from ever being a majority.
func (g *group) replacedVoters() int {
	if !g.protected() {
		return 0
	}
	down := g.countSentinels(func(p *peer) bool { return g.isVoter(p) && p.down && p.dialect != redisDialect }) - 1
	return min(down, g.newcomers())
}

// newcomers counts the sentinels in reach, this one included, that are no voters.
func (g *group) newcomers() int {
	return g.countReady(!g.register.Record.HasVoter(g.register.Voter), func(p *peer) bool { return !g.isVoter(p) })
}

// countReady counts this sentinel if self is set, and the peers that are ready and pass.
func (g *group) countReady(self bool, pass func(*peer) bool) int {
	n := g.countSentinels(func(p *peer) bool { return p.ready() && pass(p) })
	if !self {
		n--
	}
	return n
}

// missingSentinels is how many more the quorum says that there must be.
func (g *group) missingSentinels() int { return max(0, g.settings.Quorum-len(g.peers)-1) }
