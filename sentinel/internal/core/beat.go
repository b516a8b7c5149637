package core

import (
	"slices"
	"time"

	"picket/internal/guard"
)

const (
	beatsPerSpan = 5
	orderRetry   = 100 * time.Millisecond
)

// guardedNode is what is known of a Picket node on the present connection.
type guardedNode struct {
	report        *guard.Report
	reportAt      Time
	reportRequest RequestID
	guardError    string

	beating   bool
	beatAt    Time
	ordering  bool
	orderedAt Time

	// sealAsked is the epoch of the last SEAL sent, sealAnswered that of the
	// last one answered, and sealedFor that of the last one obeyed.
	sealAsked, sealAnswered, sealedFor uint64
}

// participates reports whether the node speaks the protected protocol and has
// not opted out.
func (n *node) participates() bool { return n.report != nil && n.report.Mode != guard.None }

// outside reports whether the node is known not to participate.
func (n *node) outside() bool {
	return n.infoRequest != 0 && !n.info.picket || n.report != nil && n.report.Mode == guard.None
}

// takesOrders reports whether the node is moved by PICKET FOLLOW, not SLAVEOF.
func (n *node) takesOrders() bool { return n.group.protected() && n.info.picket && !n.outside() }

// isStranger reports whether the node belongs to another deployment.
func (n *node) isStranger() bool {
	g := n.group
	if r := n.report; r != nil && r.Guarded && !r.Blank && g.protected() {
		return !g.ownsGroup(r.Group)
	}
	return n.foreign
}

// identity returns the member ID of the process at the node's address, if an
// answer to a request after the given one shows it.
func (n *node) identity(after RequestID) string {
	switch {
	case n.report != nil && n.reportRequest > after:
		return n.report.ID
	case !n.info.picket && n.infoRequest > after:
		return n.runID
	}
	return ""
}

func (n *node) isMember() bool {
	g := n.group
	if !g.inForce() {
		return false
	}
	return slices.ContainsFunc(g.shownRecord().Members(), func(m guard.Member) bool {
		if id := n.identity(0); id != "" {
			return m.ID == id
		}
		return g.core.sameAddr(m.Addr, n.addr)
	})
}

func (c *Core) nudged(runID string) {
	for _, g := range c.groups {
		for _, n := range g.nodes {
			if n.runID == runID {
				n.beatAt = longAgo
				g.step()
				break
			}
		}
	}
}

func (n *node) watchGuard() {
	g := n.group
	if !n.info.picket || n.infoRequest == 0 {
		return
	}
	if n.beating || !g.core.isDue(n.beatAt, n.beatPeriod()) {
		return
	}
	n.beating, n.beatAt = true, g.now()
	req := n.request()
	req.Addr = g.core.announced(n.addr)
	if g.protected() && !g.onProbation() {
		n.vouch(req)
		req.Try = n.couldFollow()
		if r := g.shownRecord(); n.isPrimary() && n.participates() && !n.report.Guarded && r.Epoch <= g.configEpoch {
			req.Record = r
		}
	}
	n.command(guard.VerbBeat, req, func(*guard.Report) { n.beating = false })
}

func (n *node) beatPeriod() time.Duration {
	g := n.group
	switch e := g.election; {
	case e != nil && e.phase == catchingUp && e.choice == n:
		return time.Millisecond
	case !g.protected():
		return g.pingPeriod(replicaPingsPerDownAfter)
	case n.isPrimary():
		return min(n.pingPeriod(), n.span()/beatsPerSpan)
	}
	return n.pingPeriod()
}

// span is the time within which the primary has to hear from its voters. It asks when it needs them sooner.
func (n *node) span() time.Duration {
	switch r := n.report; {
	case r != nil && !r.ShortLeases:
		return n.group.register.Record.Lease
	case r != nil && r.Span != 0:
		return max(r.Span, guard.MinLease)
	}
	return n.group.span()
}

func (n *node) request() *guard.Request {
	g := n.group
	req := &guard.Request{
		From: g.voter(n.link), Span: g.span(), Hasty: g.isHasty(),
		Knows: guard.StampOf(g.chosen), Holds: guard.StampOf(g.register.Record),
	}
	for _, name := range g.register.groups {
		req.Names = append(req.Names, name.name[:min(len(name.name), guard.MaxTextBytes)])
	}
	if r := g.register.Record; r != nil {
		req.Group = r.Group
	}
	if !g.protected() {
		req.Knows = req.Holds
	}
	return req
}

// vouch renews an appointed primary's lease and accepts its record, unless this
// voter has promised a later epoch. The record is saved before the beat leaves.
func (n *node) vouch(req *guard.Request) {
	g, r := n.group, n.report
	if r == nil || r.Term == 0 || !g.ownsGroup(r.Group) || !g.vouchesFor(r.Term) {
		return
	}
	req.Vouch, req.Epoch, req.Token, req.Retire = true, r.Term, r.Token, g.retired()
	g.register.renewedAt = max(g.register.renewedAt, n.reportAt)
}

func (g *group) vouchesFor(epoch uint64) bool {
	return !g.core.diskFailed && g.protected() && g.register.Record.Epoch == epoch &&
		(g.register.Promised <= epoch || !g.core.keeps(guard.RulePromise))
}

// command sends a PICKET request. done gets the report, after it has been
// taken in, or nil if there is none.
func (n *node) command(verb string, req *guard.Request, done func(*guard.Report)) {
	request := n.group.core.lastRequest + 1
	n.sendMessage(func(replies []Value) {
		if replies == nil || n.gone {
			done(nil)
			return
		}
		report := new(guard.Report)
		if v := replies[0]; v.Kind == Error {
			n.guardError, n.report, report = guard.CommandName+": "+guard.OneLine(v.Text), nil, nil
		} else if err := n.group.core.wire.decode(v, report); err != nil {
			n.guardError, n.report, report = guard.CommandName+": "+err.Error(), nil, nil
		} else {
			n.takeReport(report, request)
		}
		done(report)
	}, req, guard.CommandName, verb)
}

func (n *node) takeReport(r *guard.Report, request RequestID) {
	g, last := n.group, n.report
	n.report, n.reportAt, n.reportRequest, n.guardError = r, g.now(), request, ""
	g.tidyDue = g.tidyDue || last == nil || last.ID != r.ID || g.primary().down
	if last != nil && (last.Replicas != r.Replicas || last.Upstream != r.Upstream || last.Diverged != r.Diverged) {
		n.infoAskedAt = longAgo
	}
	if !g.believes(n, r) {
		return
	}
	if r.Term != 0 {
		n.lastWord, n.lastWordAt = r, g.now()
	}
	if n.unconfirmed && r.Guarded {
		g.hearOf(n.addr)
	}
	if r.Starved && (last == nil || !last.Starved) {
		for _, replica := range g.replicas() {
			replica.beatAt = longAgo // to have them try one another
		}
	}
	g.core.raiseEpoch(g, r.Epoch)
	if r.Record != nil {
		g.learnChosen(r.Record)
	}
	if r.Proposed != nil && g.ownsGroup(r.Proposed.Group) {
		g.keepRecord(r.Proposed)
	}
	for _, addr := range r.Callers {
		if last == nil || !slices.Contains(last.Callers, addr) {
			g.discover(addr)
		} else {
			g.hearOf(addr) // it may have moved since it called
		}
	}
	if g.ownsGroup(r.Group) && !r.Guarded && r.Epoch == g.register.Record.Epoch {
		g.confirmRelease()
	}
	wiped := last == nil && n.isPrimary() && g.protected() && !r.Guarded
	if wiped || r.WantsRenewal && g.vouchesFor(r.Term) && (last == nil || last.Token != r.Token) {
		n.beatAt = longAgo
	}
}

// believes reports whether what a node says about its group is about this one.
// A sentinel without a record takes the primary's word, or that of a replica
// whose record names the primary's address.
func (g *group) believes(n *node, r *guard.Report) bool {
	if r.Guarded && r.Group == g.disowned {
		return false
	}
	if g.ownsGroup(r.Group) || !r.Guarded {
		return true
	}
	if g.protected() {
		return false
	}
	return n.isPrimary() || r.Record != nil && slices.ContainsFunc(r.Record.Members(), func(m guard.Member) bool {
		return g.core.sameAddr(m.Addr, g.primary().addr)
	})
}

// primaryServes reports whether the primary has lately said that it serves the
// latest chosen record.
func (g *group) primaryServes() bool {
	p := g.primary()
	return p.report != nil && g.chosen != nil && p.report.Serving() && p.report.Term == g.chosen.Epoch &&
		g.ownsGroup(p.report.Group) && p.reachable()
}

// orderToFollow moves a Picket replica to the serving primary, if it is not there.
func (n *node) orderToFollow() {
	g, r := n.group, n.report
	if r == nil || n.ordering || g.now()-n.orderedAt < orderRetry || r.Loading {
		return
	}
	primary := g.core.announced(g.primary().addr)
	if g.ownsGroup(r.Group) && r.Epoch > g.chosen.Epoch || r.ID == g.chosen.Primary.ID {
		return
	}
	inEpoch := r.Guarded && !r.Sealed && r.Epoch == g.chosen.Epoch
	if inEpoch && !r.Upstream.IsZero() && (g.core.sameAddr(r.Upstream, primary) || n.info.linkUp && g.nodeAt(r.Upstream) == nil) {
		return
	}
	// An unguarded node that shows no tie to this group gets time to turn out foreign.
	if !r.Guarded && !n.deposed && g.nodeAt(r.Upstream) == nil && g.now()-max(n.roleSince, n.rebootedAt) < g.strayTime() {
		return
	}
	if r.Upstream.IsZero() && !r.Sealed {
		g.emit(Notice, "+convert-to-slave", n.describe())
	}
	req := n.request()
	req.Record, req.Addr = g.chosen, primary
	n.order(guard.VerbFollow, req)
}

// order sends a request that changes the node's role.
func (n *node) order(verb string, req *guard.Request) {
	g := n.group
	n.ordering, n.orderedAt = true, g.now()
	n.command(verb, req, func(r *guard.Report) {
		n.ordering = false
		if r != nil && r.Refusal == "" {
			n.orderedAt, n.infoAskedAt = longAgo, longAgo
		}
	})
}

// releaseStragglers frees the nodes that protection has ended for.
func (g *group) releaseStragglers() {
	if !g.register.Released {
		return
	}
	for _, n := range g.nodes {
		if n.awaitsRelease() && !n.ordering && g.now()-n.orderedAt >= orderRetry {
			req := n.request()
			req.Record = g.register.Record
			n.order(guard.VerbRelease, req)
		}
	}
}

func (n *node) awaitsRelease() bool {
	g, r := n.group, n.report
	return g.register.Released && r != nil && r.Guarded && g.ownsGroup(r.Group) && r.Epoch <= g.register.Record.Epoch
}

func (n *node) sayForget() {
	if g := n.group; g.protected() && n.participates() && len(g.register.groups) == 1 {
		req := n.request()
		req.Record = g.register.Record
		n.command(guard.VerbForget, req, func(*guard.Report) {})
	}
}
