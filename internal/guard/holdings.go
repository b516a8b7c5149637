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
