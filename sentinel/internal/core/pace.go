package core

import (
	"slices"
	"time"
)

// round is the grid that periodic messages keep to. Those of all groups then leave
// together, and a sentinel whose groups are all quiet sleeps in between.
const round = 100 * time.Millisecond

func nextRound(now Time) Time { return now.Truncate(round) + round }

// isDue reports whether a period has passed since last, to the nearest round.
func (c *Core) isDue(last Time, period time.Duration) bool {
	if period < round {
		return c.now-last >= period
	}
	return c.now >= (last + period).Round(round)
}

func (g *group) scheduleStep() {
	c := g.core
	if g.stepAt = c.now; g.isQuiet() {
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
