package core

import (
	"cmp"
	"fmt"
	"time"

	"picket/internal/guard"
)

const (
	// standingGap spaces out sentinels that find the same reason to stand.
	standingGap = 15 * time.Millisecond
	// A lost election is retried after minRetry and a random part of a window
	// that doubles with each loss.
	minRetry       = 10 * time.Millisecond
	retryWindow    = 40 * time.Millisecond
	maxRetryDouble = 5
	// failedRetry follows an election that was won and came to nothing.
	failedRetry = 200 * time.Millisecond
	// voteWait bounds the wait for the votes of peers that seem alive.
	voteWait = time.Second
	// answerGrace is how long a node that seems alive is waited for when the
	// election could go on without it.
	answerGrace = 250 * time.Millisecond
)

// purpose is why an election is held.
type purpose int

const (
	noPurpose purpose = iota
	plainFailover
	// The rest use the protected protocol.
	failover
	switchover
	repair  // finish what an interrupted election began, or replace lost voters
	protect // write the first record
	release // go back to the plain protocol
)

// visible reports whether the election is announced as a failover.
func (p purpose) visible() bool { return p == plainFailover || p == failover || p == switchover }

type phase int

const (
	voting phase = iota
	// Plain elections.
	pausing
	selecting
	draining
	promoting
	// Protected elections.
	sealingPrimary
	sealing
	catchingUp
	outwaiting
	recording
	appointing
)

// election is this sentinel's attempt to lead, from asking for votes until the
// new primary is in place.
type election struct {
	purpose purpose
	options FailoverOptions
	epoch   uint64
	phase   phase
	phaseAt Time
	// wonRequest is the last request sent before the votes were in. Only later
	// ones are answered by what is true during this epoch.
	wonRequest RequestID
	choice     *node
	guardedElection
	handover
}

// candidacy is what a sentinel keeps between elections.
type candidacy struct {
	wanted    purpose
	standAt   Time
	retryAt   Time
	losses    int
	requested *failoverRequest

	blocked   string // why it does not stand, as last announced
	blockedAt Time
}

// failoverRequest is an operator's SENTINEL FAILOVER that has yet to win its election.
type failoverRequest struct {
	options FailoverOptions
	until   Time
}

func (e *election) isPromoting(n *node) bool {
	return e != nil && e.phase == promoting && e.choice == n
}

func (g *group) enter(p phase) { g.election.phase, g.election.phaseAt = p, g.now() }

func (g *group) inPhase() time.Duration { return g.now() - g.election.phaseAt }

func (g *group) considerStanding() {
	if g.requested != nil && g.now() > g.requested.until {
		g.requested = nil
		g.emit(Warning, "-failover-abort-not-elected", g.describe())
		g.emit(Warning, "+failover-blocked", g.describe()+" #"+cmp.Or(g.blocked, "this sentinel did not get the votes for SENTINEL FAILOVER in time"))
	}
	want := g.want()
	if want != g.wanted {
		g.wanted, g.standAt = want, g.now()+g.standingDelay(want)
	}
	if want == noPurpose {
		g.blocked, g.losses = "", 0
		return
	}
	if g.otherLeader("") != nil || g.someoneStands() || g.aliasIsBusy() {
		g.standAt = max(g.standAt, g.now()+g.standingDelay(want))
		return
	}
	if g.now() < max(g.standAt, g.retryAt) {
		return
	}
	e := &election{purpose: want}
	if g.requested != nil {
		e.options = g.requested.options
	}
	if b := g.foresee(e); b.why != "" {
		g.announceBlocked(want, b)
		g.standAt = g.now() + g.standingDelay(want)
		return
	}
	g.stand(e)
}

// want returns the reason, if any, for this sentinel to seek an election.
func (g *group) want() purpose {
	switch {
	case g.protected():
		return g.wantWhileProtected()
	case g.objectivelyDown:
		return plainFailover
	case g.requested != nil || g.wantsProtection():
		return protect
	}
	return noPurpose
}

func (g *group) someoneStands() bool {
	return g.countSentinels(func(p *peer) bool { return p.current() && p.status.standing }) > 1
}

// standingDelay lets the sentinel with the lowest id go first.
func (g *group) standingDelay(want purpose) time.Duration {
	if want == noPurpose || g.requested != nil {
		return 0
	}
	ahead := g.countSentinels(func(p *peer) bool {
		return p.ready() && p.runID < g.core.myID && p.saysDown == g.primary().down
	}) - 1
	return time.Duration(ahead) * standingGap
}

// blockage is why an election would come to nothing.
type blockage struct {
	why       string
	noReplica bool // as opposed to too few sentinels
}

// foresee asks whether e could succeed. One that could not is never started:
// it would use up epochs, and in a protected group stop nodes for nothing.
func (g *group) foresee(e *election) blockage {
	if g.core.diskFailed {
		return blockage{why: "this sentinel cannot save its state"}
	}
	if e.purpose != plainFailover {
		return g.foreseeGuarded(e)
	}
	reachable, needed := g.countSentinels((*peer).reachable), max(g.majority(), g.settings.Quorum)
	if reachable < needed {
		return blockage{why: fmt.Sprintf("%d of %d sentinels are reachable, and a leader needs %d votes", reachable, len(g.peers)+1, needed)}
	}
	if g.selectReplica(e.options, 0) == nil {
		return g.noReplica("no replica can be promoted")
	}
	return blockage{}
}

// noReplica adds each replica's obstacle to why.
func (g *group) noReplica(why string) blockage {
	for _, n := range g.replicas() {
		if obstacle := n.obstacle(); obstacle != "" {
			why += "; " + n.name() + ": " + obstacle
		}
	}
	if len(g.replicas()) == 0 {
		why += "; none is known"
	}
	return blockage{why: why, noReplica: true}
}

// announceBlocked says why there is no failover, once the reason has lasted,
// and again when it changes or at Redis's pace of retries.
func (g *group) announceBlocked(want purpose, b blockage) {
	if !want.visible() && want != repair || g.objectivelyDown && g.now()-g.objectiveSince < answerGrace {
		return
	}
	if since := g.now() - g.blockedAt; g.blocked != "" && (since < time.Second || b.why == g.blocked && since < 2*g.settings.FailoverTimeout) {
		return
	}
	g.blocked, g.blockedAt = b.why, g.now()
	if want.visible() && b.noReplica {
		g.emit(Warning, "-failover-abort-no-good-slave", g.describe())
	} else if want.visible() {
		g.emit(Warning, "-failover-abort-not-elected", g.describe())
	}
	g.emit(Warning, "+failover-blocked", g.describe()+" #"+b.why)
}

func (g *group) stand(e *election) {
	c := g.core
	e.epoch, e.phaseAt = c.currentEpoch+1, g.now()
	c.raiseEpoch(g, e.epoch)
	if e.purpose.visible() {
		g.emit(Warning, "+try-failover", g.describe())
	}
	g.election, g.blocked = e, ""
	g.vote(c.myID, e.epoch)
	if e.purpose != plainFailover {
		g.register.Promised, g.register.PromisedTo = e.epoch, g.register.Voter
	}
}

// abort ends the election without a result.
func (g *group) abort(eventType, why string) {
	e := g.election
	if e.purpose.visible() {
		g.emit(Warning, eventType, g.describe())
	}
	if why != "" {
		g.emit(Warning, "+failover-blocked", g.describe()+" #"+why)
	}
	pause := minRetry
	if e.phase != voting {
		// Long enough for a sentinel that is better placed to have its turn.
		pause = failedRetry
	}
	g.undo(e)
	g.election = nil
	g.retryAt = g.now() + pause + g.core.jitter(retryWindow<<min(g.losses, maxRetryDouble))
	g.losses++
}

// undo lets the nodes go on that an election has stopped in vain. Once it has
// proposed a record, that may yet be chosen, and only another election frees them.
func (g *group) undo(e *election) {
	switch {
	case e == nil:
	case e.paused != nil:
		e.paused.unpause()
	case e.purpose != plainFailover && e.record == nil:
		for _, n := range g.nodes {
			if n.sealAsked == e.epoch && n.report != nil && n.report.Extended {
				n.command(guard.VerbUnseal, g.electionRequest(n), func(*guard.Report) {})
			}
		}
	}
}

// advanceElection reports whether the election has moved to another phase.
func (g *group) advanceElection() bool {
	e := g.election
	before := e.phase
	if g.core.out.Crash {
		return false
	}
	if e.purpose == plainFailover {
		g.advancePlain()
	} else {
		g.advanceGuarded()
	}
	return g.election == e && e.phase != before
}

// win moves on from voting.
func (g *group) win(next phase) {
	e := g.election
	e.wonRequest, g.requested = g.core.lastRequest, nil
	g.enter(next)
	if e.purpose.visible() {
		g.endReconf()
		g.emit(Warning, "+elected-leader", g.describe())
		g.core.out.Crash = g.core.out.Crash || g.core.crashAfterElection
		g.emit(Warning, "+failover-state-select-slave", g.describe())
	}
}

func (g *group) voteTimedOut() bool {
	return g.inPhase() > min(voteWait<<min(g.losses, maxRetryDouble), g.core.timing.ElectionTimeout)
}

// announceChoice emits Redis's events up to the promotion.
func (g *group) announceChoice(n *node) {
	g.emit(Warning, "+selected-slave", n.describe())
	g.emit(Notice, "+failover-state-send-slaveof-noone", n.describe())
	g.emit(Notice, "+failover-state-wait-promotion", n.describe())
}

// finish publishes the new primary at once, and then repoints the replicas.
// Redis does it the other way round, which keeps clients waiting.
func (g *group) finish() {
	e, old := g.election, g.primary()
	moved := e.choice != old
	if moved {
		g.emit(Warning, "+promoted-slave", e.choice.describe())
		if g.core.crashAfterPromotion {
			g.core.out.Crash = true
			return
		}
		g.emit(Warning, "+failover-state-reconf-slaves", g.describe())
	}
	g.setPrimary(e.choice.addr, e.epoch, true)
	if moved {
		g.reconf = &reconf{from: old, since: g.now()}
	}
	if e.paused != nil {
		g.finishHandover(e)
	}
}

// stateName is the phase as Redis's failover-state field spells it.
func (e *election) stateName() string {
	switch e.phase {
	case voting:
		return "wait_start"
	case promoting, appointing:
		return "wait_promotion"
	case recording:
		return "send_slaveof_noone"
	default:
		return "select_slave"
	}
}
