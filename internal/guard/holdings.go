package guard

// Covers reports whether the node's data, even while it loads, holds every
// write that was acknowledged up to an offset of the stream replID.
func (g *Guard) Covers(replID string, offset int64) bool {
	status, histories := g.host.Status(), g.state.Histories
	if shared, ok := ancestry(histories, status.ReplID, status.Offset)[replID]; ok && shared >= offset {
		return true
	}
	return positionIn(histories, status.ReplID, status.Offset).Epoch > positionIn(histories, replID, offset).Epoch
}

// AllMembers reports whether enough replicas are in sync, and holds is true of
// the link of each one that replies wait for.
func (g *Guard) AllMembers(holds func(LinkID) bool) bool {
	t := g.term
	if t == nil || len(t.chosen.Replicas) < g.cfg.MinInSync {
		return false
	}
	for _, f := range t.followers {
		if g.waitsFor(f) && !holds(f.link) {
			return false
		}
	}
	return true
}

// Committed returns the offset that every member has acknowledged in this term, whatever the mode.
// It is -1 unless this is an appointed primary that is not sealed, and while a save is awaited.
func (g *Guard) Committed() int64 {
	t := g.term
	if t == nil || g.sealed() || g.Saving() {
		return -1
	}
	held := min(g.host.Status().Offset, g.Safe())
	for _, f := range t.followers {
		if t.inWaitSet(f) {
			held = min(held, f.acked)
		}
	}
	return held
}

// Insist has Committed reach an offset soon, and stay there. Members are asked for it at once, one
// that is late with it is dropped even under fenced, and no replica becomes a member without it.
func (g *Guard) Insist(now Time, offset int64) {
	if t := g.term; t != nil && offset > t.insisted {
		if t.insisted = offset; !g.sealed() && len(t.followers) > 0 {
			g.host.Probe()
		}
		g.settle(now)
	}
}

// Appointment is the one that a primary holds.
type Appointment struct {
	Group string
	Epoch uint64
	// Risky means that acknowledged writes may have been lost, at this one or at one that it continues.
	Risky bool
}

// Appointment returns false on a node that holds none. A seal does not end one.
func (g *Guard) Appointment() (Appointment, bool) {
	if t := g.term; t != nil {
		return Appointment{Group: t.chosen.Group, Epoch: t.chosen.Epoch, Risky: t.risky}, true
	}
	return Appointment{}, false
}
