package core

import (
	"strconv"
	"time"

	"picket/internal/guard"
)

// SENTINEL FAILOVER in an unprotected group pauses the primary's writes, lets the
// choice catch up, and only then promotes it. It uses nothing that Redis 6.2 lacks.

const maxHandoverBound = 5 * time.Second

// handover is the part of an election that this adds.
type handover struct {
	// paused is the primary, once it has been asked to pause, and pauseRequest that request.
	paused       *node
	pauseRequest RequestID
	pauseRefusal string
	// final is the primary's INFO after the pause. Its replID is empty if the primary did not pause.
	final    nodeInfo
	caughtUp bool
}

// handoverBound limits each wait. Other sentinels' hellos block on a paused
// primary, and their PINGs behind them, so it stays under down-after where it can.
func (g *group) handoverBound() time.Duration {
	return min(max(g.settings.DownAfter/2, guard.SwitchoverBound), maxHandoverBound)
}

func (g *group) pauseWrites() {
	e, p := g.election, g.primary()
	length := 2*g.handoverBound() + stepBound
	e.paused, e.pauseRequest, p.pausedUntil = p, g.core.lastRequest+1, g.now()+length
	p.send(func(replies []Value) {
		if replies == nil {
			e.pauseRefusal = "its connection broke"
		} else if replies[0].Kind == Error {
			e.pauseRefusal = "CLIENT PAUSE: " + guard.OneLine(replies[0].Text)
		}
	}, []string{"CLIENT", "PAUSE", strconv.FormatInt(length.Milliseconds(), 10), "WRITE"})
	p.askInfo()
}

// awaitPause goes on without the pause if need be, as Redis would. finishHandover then warns.
func (g *group) awaitPause() {
	e, p := g.election, g.primary()
	switch {
	case e.pauseRefusal != "":
	case p.infoRequest > e.pauseRequest:
		e.final = p.info
	case g.inPhase() > g.handoverBound():
		e.pauseRefusal = "it did not answer"
	default:
		return
	}
	e.wonRequest = g.core.lastRequest
	g.startSelecting()
}

func (g *group) awaitDrain() {
	e := g.election
	info, late := e.choice.info, g.inPhase() > g.handoverBound()
	e.caughtUp = e.final.replID == "" || info.replID == e.final.replID && info.offset >= e.final.offset
	switch {
	case e.caughtUp || late && (e.options.Force || !e.paused.reachable()):
		g.startPromoting()
	case late:
		g.abort("-failover-abort-slave-timeout", e.choice.name()+" did not catch up with the primary, which goes on serving; "+
			"SENTINEL FAILOVER "+g.name+" FORCE overrides this and loses writes")
	}
}

// finishHandover follows the switch. The old primary turns replica before its clients may write again.
func (g *group) finishHandover(e *election) {
	old, risk := e.paused, ""
	switch {
	case e.pauseRefusal != "":
		risk = "the old primary's writes could not be paused: " + e.pauseRefusal
	case !e.caughtUp:
		risk = "the new primary had not caught up"
	case g.now() > old.pausedUntil:
		risk = "the promotion outlasted the pause of the old primary's writes"
	}
	if risk != "" {
		g.emit(Warning, "+possible-data-loss", g.describe()+" #"+risk)
	}
	g.emit(Notice, "+convert-to-slave", old.describe())
	addr := g.core.announced(g.primary().addr)
	old.replicaOf(addr.Host, strconv.Itoa(addr.Port), func(refusal string, lost bool) {
		if refusal == "" && !lost {
			old.unpause()
		}
	})
}

func (n *node) unpause() {
	n.pausedUntil = longAgo
	n.send(ignoreReplies, []string{"CLIENT", "UNPAUSE"})
}
