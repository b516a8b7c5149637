package core

import (
	"slices"
	"time"
)

const (
	// round is the grid that periodic messages keep to. Those of all groups then leave
	// together, and a sentinel whose groups are all quiet sleeps in between.
	round = 100 * time.Millisecond
	// longestRest is how long a group may go without being looked at, whatever its periods.
	longestRest = time.Second
)

func nextRound(now Time) Time { return now.Truncate(round) + round }

// dueAt returns when what was last done at last is to be done again: at the next multiple of
// its period, in whole rounds. So a node's PING, hello and INFO share a packet where they can.
func dueAt(last Time, period time.Duration) Time {
	if period < round {
		return last + period
	}
	period = period.Round(round)
	return last.Truncate(period) + period
}

func (c *Core) isDue(last Time, period time.Duration) bool { return c.now >= dueAt(last, period) }

func (g *group) scheduleStep() {
	c := g.core
	switch {
	case !g.isQuiet():
		g.stepAt = c.now
	case g.isAtRest():
		g.stepAt = max(nextRound(c.now), g.nextMessageAt())
	default:
		g.stepAt = nextRound(c.now)
	}
	c.tickAt = min(c.tickAt, g.stepAt)
}

// isQuiet reports whether nothing can come due before the next round.
func (g *group) isQuiet() bool {
	pending := g.election != nil || g.reconf != nil || g.wanted != noPurpose || g.tidyDue ||
		g.protectable.on && !g.protected() || g.unprotectable.on || g.unsettled.on || g.outvoted.on
	if pending || g.primary().pingPeriod() < round || g.primary().beatPeriod() < round {
		return false
	}
	return !slices.ContainsFunc(g.nodes, func(n *node) bool { return !n.answersPromptly() || !n.inPlace() }) &&
		!slices.ContainsFunc(g.peers, func(p *peer) bool { return !p.answersPromptly() })
}

func (e *endpoint) answersPromptly() bool {
	return e.link.up && !e.down && e.link.silence(e.group.now()) < round
}

// isAtRest reports whether a quiet group waits for nothing but its periodic messages. The waits
// that follow a start or a failover are over, and it has no second name that could change it.
func (g *group) isAtRest() bool {
	settled := g.now()-max(g.since, g.steadySince, g.switchedAt) > g.strayTime()
	return settled && len(g.register.groups) <= 1 && !g.register.Released &&
		!slices.ContainsFunc(g.nodes, func(n *node) bool { return len(n.link.pending) > 0 || n.trouble() != "" }) &&
		!slices.ContainsFunc(g.peers, func(p *peer) bool {
			return p.dialect != redisDialect && (p.status == nil || p.status.leading || p.status.standing)
		})
}

// nextMessageAt returns when a group at rest next has something to send.
func (g *group) nextMessageAt() Time {
	hellos := g.core.timing.PublishPeriod // also the period of polls
	at := min(dueAt(g.now(), longestRest), dueAt(g.now(), hellos))
	for _, n := range g.nodes {
		at = min(at, dueAt(n.link.pingedAt, n.pingPeriod()), dueAt(n.infoAskedAt, n.infoPeriod()))
		if n.info.picket {
			at = min(at, dueAt(n.beatAt, n.beatPeriod()))
		}
	}
	for _, p := range g.peers {
		at = min(at, dueAt(p.link.pingedAt, g.pingPeriod(replicaPingsPerDownAfter)))
	}
	return at
}

// isResting reports whether the group was quiet when last looked at, and is not due again yet.
// A message that tells it nothing new then need not be followed by a step.
func (g *group) isResting() bool { return g.stepAt > g.now() && !g.core.dirty }

// isReceipt reports whether replies are those to a PING or a hello that has gone well.
func isReceipt(replies []Value) bool {
	return len(replies) == 1 && (replies[0].Kind == Integer || replies[0].Text == "PONG")
}

// isResuming reports whether a protected group has only just changed its primary. Its clients are then
// waiting for the replicas to attach, and INFO and hellos, which nothing urgent depends on, would delay that.
func (g *group) isResuming() bool {
	const resumesWithin = 25 * time.Millisecond
	return g.switchedAt != 0 && g.now()-g.switchedAt < resumesWithin && g.protected()
}
