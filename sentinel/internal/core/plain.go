package core

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
)

// linkDownDownAfters is Redis's bound on how long before the primary's failure
// a replica may have lost its link and still be promoted.
const linkDownDownAfters = 10

// advancePlain runs Redis's failover.
func (g *group) advancePlain() {
	switch e := g.election; {
	case g.protected() && e.phase != promoting:
		g.abort("-failover-abort-not-elected", "")
	case e.phase == voting:
		g.countPlainVotes()
	case e.phase == pausing:
		g.awaitPause()
	case e.phase == selecting:
		g.selectChoice()
	case e.phase == draining:
		g.awaitDrain()
	default:
		g.awaitPromotion()
	}
}

func (g *group) countPlainVotes() {
	e, needed := g.election, max(g.majority(), g.settings.Quorum)
	votesFor := func(id string) int {
		return g.countSentinels(func(p *peer) bool { return p.voteEpoch == e.epoch && p.votedFor == id }) - 1
	}
	votes := 1 + votesFor(g.core.myID)
	undecided := g.countSentinels(func(p *peer) bool { return p.reachable() && p.answered != e.epoch }) - 1
	switch {
	case !g.primary().down:
		g.abort("-failover-abort-not-elected", "")
	case votes >= needed:
		g.win(selecting)
		g.startSelecting()
	case votes+undecided < needed || g.voteTimedOut():
		g.abort("-failover-abort-not-elected", "")
		for _, p := range g.peers {
			if p.dialect != picketDialect && votesFor(p.runID)+undecided >= needed && votesFor(p.runID) > 0 {
				g.retryAt = g.now() + min(redisLeaderTime, g.settings.FailoverTimeout)
			}
		}
	}
}

func (g *group) startSelecting() {
	g.enter(selecting)
	for _, n := range g.replicas() {
		n.askInfo()
	}
}

func (g *group) selectChoice() {
	e := g.election
	choice := g.selectReplica(e.options, e.wonRequest)
	for _, n := range g.replicas() {
		awaited := n.reachable() && n.infoRequest <= e.wonRequest && n.askingInfo > 0
		if awaited && (choice == nil && (e.paused == nil || g.inPhase() < g.handoverBound()) || n.link.owes(g.now()) < answerGrace) {
			return
		}
	}
	if choice == nil {
		g.abort("-failover-abort-no-good-slave", g.noReplica("no replica can be promoted").why)
		return
	}
	e.choice = choice
	g.enter(draining)
}

func (g *group) startPromoting() {
	g.announceChoice(g.election.choice)
	g.enter(promoting)
	g.sendPromotion()
}

func (g *group) sendPromotion() {
	e := g.election
	e.orderRequest = g.core.lastRequest + 1
	e.choice.replicaOf("NO", "ONE", func(refusal string, lost bool) {
		switch {
		case g.election != e:
		case lost:
			e.orderRequest = 0
		case refusal != "":
			g.abort("-failover-abort-slave-timeout", e.choice.name()+" refused its promotion: "+refusal)
		}
	})
}

func (g *group) awaitPromotion() {
	e := g.election
	n := e.choice
	switch {
	case e.orderRequest != 0 && n.infoRequest > e.orderRequest && !n.info.isReplica:
		g.finish()
	case n.down || g.inPhase() > g.settings.FailoverTimeout:
		g.abort("-failover-abort-slave-timeout", n.name()+" did not confirm its promotion")
	case e.orderRequest == 0 && n.link.up:
		g.sendPromotion()
	}
}

// selectReplica returns the best replica whose INFO answers a request after
// the given one: by priority, then offset, then run id. One that may be
// empty or stale comes last.
func (g *group) selectReplica(o FailoverOptions, after RequestID) *node {
	candidates := slices.DeleteFunc(slices.Clone(g.replicas()), func(n *node) bool {
		return n.infoRequest <= after || n.plainObstacle() != "" || !o.allows(n)
	})
	if len(candidates) == 0 {
		return nil
	}
	// In a handover, only a replica that is connected can catch up.
	cutOff := func(n *node) bool { return g.election != nil && g.election.final.replID != "" && !n.info.linkUp }
	return slices.MinFunc(candidates, func(a, b *node) int {
		return cmp.Or(
			falseFirst(cutOff(a), cutOff(b)),
			falseFirst(a.isDoubtful(), b.isDoubtful()),
			cmp.Compare(a.info.priority, b.info.priority),
			cmp.Compare(b.info.offset, a.info.offset),
			strings.Compare(a.runID, b.runID))
	})
}

// isDoubtful reports whether the node has not replicated since it started or
// was deposed. One that an interrupted failover promoted is as good as a replica.
func (n *node) isDoubtful() bool {
	if n.info.isReplica {
		return n.info.neverLinked
	}
	return n.deposed || n.restarted || !slices.Contains(n.group.replIDs, n.info.replID2)
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func (o FailoverOptions) allows(n *node) bool {
	return o.To.IsZero() || n.group.core.sameAddr(o.To, n.addr)
}

// obstacle says why a replica could not be promoted now.
func (n *node) obstacle() string {
	if n.group.protected() {
		return n.guardedObstacle()
	}
	return n.plainObstacle()
}

// unfit says why a node can take part in no kind of failover.
func (n *node) unfit() string {
	switch {
	case n.problem() != "":
		return n.problem()
	case !n.reachable():
		return "it does not answer"
	case n.infoRequest == 0:
		return "it has not answered INFO yet"
	case n.link.loading:
		return "it is loading its data"
	}
	return ""
}

// outage is for how long the primary may have been unable to feed its replicas.
// One that has turned replica counts as down only long after it did so.
func (g *group) outage() time.Duration {
	switch p := g.primary(); {
	case !p.down:
		return 0
	case p.info.isReplica:
		return g.now() - min(p.downSince, p.roleSince-g.core.timing.InfoPeriod)
	default:
		return g.now() - p.downSince
	}
}

func (n *node) plainObstacle() string {
	g, info := n.group, n.info
	maxLinkDown := linkDownDownAfters*g.settings.DownAfter + g.outage()
	switch {
	case n.unfit() != "":
		return n.unfit()
	case n.runID == g.primary().runID:
		return "it is the primary, at another address"
	case n.obeysRecord():
		return "it belongs to a protected group, whose record this sentinel has yet to learn"
	case info.diverged != "":
		return n.trouble()
	case info.priority == 0:
		return "its replica-priority is 0"
	case info.isReplica && g.nodeAt(info.upstream) == nil && !slices.Contains(g.replIDs, info.replID):
		return "it replicates from " + info.upstream.String() + ", which is not in this group"
	case info.linkDownFor > maxLinkDown:
		return "its link to the primary was down for over 10 times down-after-milliseconds"
	}
	return ""
}

// obeysRecord reports whether the node is, for all that is known, still under
// protection. A plain promotion would take it out of its group with no seal.
func (n *node) obeysRecord() bool {
	r := n.report
	return n.info.guarded && (r == nil || r.Guarded && !r.Blank && !n.awaitsRelease())
}

// replicaOf reconfigures a node with Redis's transaction, and reads the
// result. If a command in it other than SLAVEOF is not allowed, which voids
// the whole, SLAVEOF is sent alone.
func (n *node) replicaOf(host, port string, done func(refusal string, lost bool)) {
	const orderIndex = 1
	order := []string{"SLAVEOF", host, port}
	conclude := func(v Value) {
		if v.Kind == Error {
			n.refusal, n.rehearsedAt = "SLAVEOF: "+guard.OneLine(v.Text), n.group.now()
		} else {
			n.refusal = ""
		}
		done(n.refusal, false)
	}
	alone := func(replies []Value) {
		if replies == nil {
			done("", true)
			return
		}
		conclude(replies[0])
	}
	n.upstreamSince, n.roleSince = n.group.now(), n.group.now()
	n.send(func(replies []Value) {
		if replies == nil {
			done("", true)
			return
		}
		switch exec := replies[len(replies)-1]; {
		case len(exec.Elems) > 0:
			conclude(exec.Elems[0])
		case replies[orderIndex].Text != "QUEUED":
			conclude(replies[orderIndex])
		default:
			n.send(alone, order)
			n.askInfo()
		}
	}, []string{"MULTI"}, order, []string{"CONFIG", "REWRITE"},
		[]string{"CLIENT", "KILL", "TYPE", "normal"}, []string{"CLIENT", "KILL", "TYPE", "pubsub"}, []string{"EXEC"})
	n.askInfo()
}

// repoint makes n a replica of the primary, by Redis's commands.
func (n *node) repoint() {
	addr := n.group.core.announced(n.group.primary().addr)
	n.replicaOf(addr.Host, strconv.Itoa(addr.Port), func(_ string, lost bool) {
		if lost && n.reconf == reconfSent {
			n.reconf = reconfWaiting
		}
	})
}
