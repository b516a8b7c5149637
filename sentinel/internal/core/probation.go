package core

import (
	"slices"

	"picket/internal/guard"
)

// A new sentinel learns its group's record from the node that its config names. That node
// may be a member that has moved. It may also run on a volume that was copied or taken from a
// live deployment, to start another one. The record would then lead clients to the wrong data.

// probation is how long the nodes that such a record names get to answer.
const probation = 2 * answerGrace

// onProbation reports whether the sentinel only listens, since its record may be a copy's.
func (g *group) onProbation() bool {
	if g.configEpoch > 0 || !g.protected() || g.now()-g.recordSince >= probation {
		return false
	}
	r := g.primary().report
	return r == nil || !r.Joined && len(r.Previous) > 0 && !g.register.Record.HasMember(r.ID)
}

// whyApart says how a node shows that the named primary is not meant to be in its group.
func (g *group) whyApart(n *node) string {
	named, r := g.primary().report, n.report
	if named == nil || r == nil || !r.Joined || !g.ownsGroup(r.Group) || r.RunID == named.RunID {
		return ""
	}
	// By then the group's own sentinels would have put it in its place.
	leftAlone := named.Upstream.IsZero() && g.now()-g.recordSince >= probation-round
	switch {
	case slices.ContainsFunc(named.Previous, func(id string) bool { return id == r.ID || slices.Contains(r.Previous, id) }):
		return "it runs on a copy of the folder of " + n.name()
	case leftAlone && r.Serving() && r.OtherName:
		return "it comes from the group of " + n.name() + ", which goes on under another name"
	}
	return ""
}

// considerDisowning starts afresh on the named primary, if that is not meant to be in its old group.
func (g *group) considerDisowning() {
	for _, n := range g.replicas() {
		if why := g.whyApart(n); why != "" {
			g.disown(n, why)
			return
		}
	}
}

func (g *group) disown(original *node, why string) {
	p := g.primary()
	g.emit(Warning, "+disowned", p.describe()+" #"+why+", so it starts a group of its own")
	req := p.request()
	req.Addr = g.core.announced(original.addr)
	p.command(guard.VerbDisown, req, func(*guard.Report) {})

	g.register.leave(g)
	g.protection = protection{disowned: g.register.Record.Group}
	_ = g.restoreRegister(nil) // a new voter has nothing to validate
	for _, n := range g.replicas() {
		g.core.detach(&n.endpoint)
	}
	g.nodes, g.core.dirty = g.nodes[:1:1], true
}
