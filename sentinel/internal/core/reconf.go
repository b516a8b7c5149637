package core

import "time"

// strayPublishPeriods is how long a replica may call itself a primary before
// it is converted. Another sentinel may have promoted it, and hellos say so by then.
const strayPublishPeriods = 4

// reconf is the leader's repointing of the replicas after a promotion. It does
// not hold up the next failover.
type reconf struct {
	from  *node // the old primary, which Redis's events name
	since Time
}

type reconfStep int

const (
	reconfWaiting reconfStep = iota
	reconfSent
	reconfSyncing
	reconfDone
)

func (g *group) advanceReconf() {
	r := g.reconf
	if r == nil {
		return
	}
	busy, unfinished := 0, 0
	for _, n := range g.replicas() {
		g.trackReconf(n)
		if n.reconf == reconfSent || n.reconf == reconfSyncing {
			busy++
		}
	}
	timedOut := g.now()-r.since > g.settings.FailoverTimeout
	if timedOut {
		g.emit(Warning, "+failover-end-for-timeout", "master "+g.locate(g.name, r.from.addr))
	}
	for _, n := range g.replicas() {
		if n == r.from || n.reconf == reconfDone || n.down || !n.manageable() {
			continue
		}
		unfinished++
		// A guarded node is needed for the first write and resumes partially, so it does not queue.
		mayStart := timedOut || busy < g.settings.ParallelSyncs || n.takesOrders()
		if n.reconf == reconfWaiting && n.link.up && mayStart {
			g.startReconf(n, timedOut)
			busy++
		}
	}
	if unfinished == 0 || timedOut {
		g.endReconf()
	}
}

func (g *group) startReconf(n *node, timedOut bool) {
	n.reconf, n.upstreamSince = reconfSent, g.now()
	if !n.takesOrders() {
		n.repoint()
	}
	eventType := "+slave-reconf-sent"
	if timedOut {
		eventType = "+slave-reconf-sent-be"
	}
	g.emit(Notice, eventType, n.describeUnder(g.reconf.from.addr))
}

func (g *group) trackReconf(n *node) {
	from := g.reconf.from.addr
	if n.reconf == reconfSent && n.followsPrimary() {
		n.reconf = reconfSyncing
		g.emit(Notice, "+slave-reconf-inprog", n.describeUnder(from))
	}
	switch {
	case n.reconf == reconfSyncing && n.info.linkUp:
		n.reconf = reconfDone
		g.emit(Notice, "+slave-reconf-done", n.describeUnder(from))
	case n.reconf == reconfSent && g.now()-n.upstreamSince > g.core.timing.ReconfTimeout:
		n.reconf = reconfDone
		g.emit(Notice, "-slave-reconf-sent-timeout", n.describeUnder(from))
	case n.down:
		n.reconf = reconfWaiting // it gives up its turn
	}
}

func (g *group) endReconf() {
	if g.reconf == nil {
		return
	}
	g.emit(Warning, "+failover-end", "master "+g.locate(g.name, g.reconf.from.addr))
	g.reconf = nil
	for _, n := range g.nodes {
		n.reconf = reconfWaiting
	}
}

// manageable reports whether a replica may be told whom to follow.
func (n *node) manageable() bool {
	// At an address that only a record or a config gives, there may now be anybody's node.
	return !n.isStranger() && !n.unconfirmed && (n.runID == "" || n.runID != n.group.primary().runID)
}

// correctReplicas puts right the replicas that follow the wrong node or none,
// as long as the primary is evidently in order.
func (g *group) correctReplicas() {
	g.releaseStragglers()
	p := g.primary()
	if g.election != nil || p.down || !p.link.up || g.protected() && !g.primaryServes() {
		return
	}
	if !g.protected() && (p.info.isReplica || p.infoRequest == 0 || g.now()-p.infoAt > 2*g.core.timing.InfoPeriod) {
		return
	}
	for _, n := range g.replicas() {
		switch {
		case !n.reachable() || !n.manageable():
		case n.takesOrders():
			n.orderToFollow()
		case n.infoRequest > g.switchRequest && n.askingInfo == 0 && n.reconf == reconfWaiting && !n.followsPrimary():
			g.correct(n)
		}
	}
}

func (g *group) correct(n *node) {
	eventType, since := "+convert-to-slave", n.roleSince
	if n.info.isReplica {
		eventType, since = "+fix-slave-config", n.upstreamSince
	}
	if g.now()-since < g.correctionDelay(n) || n.link.loading || g.otherLeader("") != nil {
		return
	}
	g.emit(Notice, eventType, n.describe())
	n.repoint()
}

func (g *group) correctionDelay(n *node) time.Duration {
	stray := g.strayTime()
	switch {
	case n.refusal != "":
		return stray
	case n.deposed && !n.info.isReplica && g.steadySince <= g.switchedAt:
		// This sentinel has been in touch ever since it saw the node deposed,
		// so it has missed no failover. Each moment's delay loses writes.
		return orderRetry
	case !n.info.isReplica || g.protected():
		return max(stray, g.steadySince+stray-n.roleSince)
	}
	// The leader may still be working through the replicas, parallel-syncs at a time.
	return g.settings.FailoverTimeout
}

func (g *group) strayTime() time.Duration { return strayPublishPeriods * g.core.timing.PublishPeriod }
