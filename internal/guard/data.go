package guard

import (
	"cmp"
	"errors"
	"slices"
)

// Diverge is called when something in the primary's stream has failed on this
// replica. Until a full sync it is no member, no candidate and no source.
func (g *Guard) Diverge(now Time, why string) {
	if g.state.Diverged != "" {
		return
	}
	g.renounceMembership()
	next := g.state
	next.Diverged = cmp.Or(OneLine(why), "no reason was given")
	g.adopt(now, next)
	g.nudge()
}

// Diverged returns the reason given to Diverge, in this run or an earlier one, or "".
func (g *Guard) Diverged() string { return g.state.Diverged }

// Deposed reports whether this is a replica whose data is still what it had as a
// primary. That may be empty, or hold writes that its successor lacks.
func (g *Guard) Deposed() bool {
	if !g.Guarded() || g.synced {
		return false
	}
	status := g.host.Status()
	h, _ := findHistory(g.state.Histories, status.ReplID)
	return !status.isPrimary() && (g.wasPrimary || h.Led)
}

// Synced is called when a replica has finished a sync, in full or by resuming.
func (g *Guard) Synced(now Time, full bool) {
	g.synced, g.wasPrimary = true, false
	g.LinkChanged()
	if full {
		g.forgetDivergence(now)
	}
}

// LinkChanged is called when a replica's stream ends. Sentinels that suspect a crash are waiting to hear of it.
func (g *Guard) LinkChanged() {
	if g.Guarded() {
		g.nudge()
	}
}

func (g *Guard) forgetDivergence(now Time) {
	if next := g.state; next.Diverged != "" {
		next.Diverged = ""
		g.adopt(now, next)
	}
}

// Disinherit is called, before loading ends, if the data on disk may not be all
// that earlier runs acknowledged. This run then stands in for none of them.
func (g *Guard) Disinherit(now Time, why string) {
	if len(g.former) == 0 {
		return
	}
	g.former = nil
	g.adopt(now, g.state)
	g.host.Log(true, "this node may lack writes that it has acknowledged, and is not in sync until it has caught up: "+why)
}

// join notes that this run has taken its place under the record r. Its primary is alive, so if
// that is among this node's earlier runs, the node is on a copy of its folder and has no past.
func (g *Guard) join(r *Record) {
	g.joined, g.eligible = true, true
	if slices.Contains(g.previous, r.Primary.ID) || slices.Contains(g.former, r.Primary.ID) {
		g.previous, g.former = nil, nil
	}
}

// disown takes the node out of a group that goes on without it, and in which this run has had no part.
func (g *Guard) disown(now Time, req *Request) error {
	if !g.Guarded() || g.state.Group != req.Group || g.eligible {
		return errors.New("it has taken part in its group")
	}
	g.release(now, "its folder comes from the group of "+req.Addr.String()+", which goes on without it")
	g.resume()
	return nil
}

// noteHome takes the first sentinel's word, as they may spell one address differently.
func (g *Guard) noteHome(now Time, addr Addr) {
	if !g.joined || !g.Guarded() || g.homeNoted || !addr.Valid() {
		return
	}
	g.homeNoted = true
	if next := g.state; next.Home != addr {
		next.Home = addr
		g.adoptLazily(now, next)
	}
}
