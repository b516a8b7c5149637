package guard

import (
	"slices"
	"time"
)

const (
	reachRetry = 500 * time.Millisecond
	// reachLife is how long a successful try is reported.
	reachLife  = 4 * reachRetry
	maxReaches = 16
)

// reach is a sentinel's question whether this node could replicate from addr.
type reach struct {
	addr               Addr
	triedAt, reachedAt Time
}

func (g *Guard) tryToReach(now Time, addrs []Addr) {
	g.reaches = slices.DeleteFunc(g.reaches, func(r *reach) bool { return now-r.triedAt > reachLife })
	for _, addr := range addrs {
		r := g.reachOf(addr)
		if r == nil && addr.Valid() && len(g.reaches) < maxReaches {
			r = &reach{addr: addr, triedAt: never, reachedAt: never}
			g.reaches = append(g.reaches, r)
		}
		if r != nil && now-r.triedAt >= reachRetry {
			r.triedAt = now
			g.host.Reach(addr)
		}
	}
}

func (g *Guard) reachOf(addr Addr) *reach {
	if i := slices.IndexFunc(g.reaches, func(r *reach) bool { return r.addr == addr }); i >= 0 {
		return g.reaches[i]
	}
	return nil
}

// Reached reports that a try which Host.Reach began has succeeded.
func (g *Guard) Reached(now Time, addr Addr) {
	if r := g.reachOf(addr); r != nil {
		r.reachedAt = now
		g.nudge()
	}
}

func (g *Guard) reached(now Time) (addrs []Addr) {
	for _, r := range g.reaches {
		if now-r.reachedAt <= reachLife {
			addrs = append(addrs, r.addr)
		}
	}
	return addrs
}
