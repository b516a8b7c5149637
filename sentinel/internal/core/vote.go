package core

import (
	"fmt"
	"time"
)

const (
	// redisLeaderTime is how long a Redis sentinel that got this one's vote is
	// left to it. It gives no sign of whether it has won.
	redisLeaderTime = 5 * time.Second
	// picketLeaderTime covers the moment until a Picket candidate's status arrives.
	picketLeaderTime = 100 * time.Millisecond
)

// otherLeader returns the sentinel, other than except, that is known or
// presumed to be carrying out a failover. Giving it time keeps elections from
// undoing one another. Safety does not depend on it.
func (g *group) otherLeader(except string) *peer {
	for _, p := range g.peers {
		if p.runID == except || !p.reachable() {
			continue
		}
		if p.current() && p.status.leading && p.status.configEpoch >= g.configEpoch {
			return p
		}
		grace := picketLeaderTime
		if p.dialect != picketDialect {
			grace = min(redisLeaderTime, g.settings.FailoverTimeout)
		} else if p.statusAt > g.votedAt {
			continue
		}
		if p.runID == g.leader && g.leaderEpoch > g.configEpoch && g.now()-g.votedAt < grace {
			return p
		}
	}
	return nil
}

// mayVote reports whether candidate can have this sentinel's vote in epoch.
// There is one vote per group and epoch, so that groups that fail together do
// not void each other's elections.
func (g *group) mayVote(candidate string, epoch uint64) bool {
	if g.core.diskFailed || epoch <= max(g.leaderEpoch, g.configEpoch, g.register.Promised) {
		return false
	}
	if e := g.election; e != nil && e.phase != voting {
		return false
	}
	return g.otherLeader(candidate) == nil
}

func (g *group) vote(candidate string, epoch uint64) {
	if g.election != nil && candidate != g.core.myID {
		g.abort("-failover-abort-not-elected", "")
	}
	g.leader, g.leaderEpoch, g.votedAt, g.core.dirty = candidate, epoch, g.now(), true
	g.emit(Warning, "+vote-for-leader", fmt.Sprintf("%s %d", candidate, epoch))
}

// considerPlainVote handles Redis's request for a vote. A protected group has
// no plain elections: their winner would not stop the old primary.
func (g *group) considerPlainVote(candidate string, epoch uint64) {
	g.core.raiseEpoch(g, epoch)
	if !g.protected() && candidate != g.core.myID && g.mayVote(candidate, epoch) {
		g.vote(candidate, epoch)
	}
}

// considerPromise handles a Picket candidate's request. One that has missed the
// last failover is refused, and learns of it from the reply.
func (g *group) considerPromise(p *peer, s *status) {
	if s.configEpoch >= g.configEpoch && g.mayVote(p.runID, s.asking) {
		g.vote(p.runID, s.asking)
		g.register.Promised, g.register.PromisedTo = s.asking, s.from.ID
	}
}
