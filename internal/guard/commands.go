package guard

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// sealedHold is how long a sealed primary keeps clients waiting before it
// sends them away. It outlasts a switchover that fails and appoints it again.
const sealedHold = SwitchoverBound + time.Second

var (
	errOptedOut   = errors.New("write-safety is none")
	errOtherGroup = errors.New("it belongs to another group")
	errOldEpoch   = errors.New("it has obeyed a later epoch")
	errOldVoters  = errors.New("other voters have taken it over")
	errLoading    = errors.New("it is loading its data")
	errNotSealed  = errors.New("it is not sealed at that epoch")
	errUnsaved    = errors.New("it cannot save its state")
	errIncomplete = errors.New("the request is incomplete")
)

// scratch keeps the sentinels' steady stream of commands from making garbage.
type scratch struct {
	codec   Codec
	request Request
	report  Report
	reply   []string
}

// Command runs PICKET with args, which start at the subcommand. It returns
// the elements of the reply, valid until the next call, or an error whose text is the RESP error.
func (g *Guard) Command(now Time, args []string) ([]string, error) {
	if len(args) == 0 {
		return nil, errors.New("ERR wrong number of arguments for 'picket' command")
	}
	obey := handlerOf(strings.ToUpper(args[0]))
	if obey == nil {
		return nil, fmt.Errorf("ERR unknown subcommand %.40q. PICKET is for sentinels; see INFO replication", args[0])
	}
	s := &g.scratch
	s.request = Request{}
	if err := s.codec.Decode(args[1:], &s.request); err != nil {
		return nil, fmt.Errorf("ERR malformed PICKET request: %w", err)
	}
	g.observe(now)
	refusal := obey(g, now, &s.request)
	g.settle(now)
	if errors.Is(refusal, ErrSaving) {
		return nil, ErrSaving
	}
	s.report = g.report(now, &s.request)
	if refusal != nil {
		s.report.Refusal = refusal.Error()
	}
	s.reply = s.codec.Encode(s.reply, &s.report)
	return s.reply, nil
}

func handlerOf(verb string) func(*Guard, Time, *Request) error {
	switch verb {
	case VerbBeat:
		return (*Guard).beat
	case VerbSeal:
		return (*Guard).seal
	case VerbDisown:
		return (*Guard).disown
	case VerbUnseal:
		return (*Guard).unseal
	case VerbCatchUp:
		return (*Guard).catchUp
	case VerbAppoint:
		return (*Guard).appoint
	case VerbFollow:
		return (*Guard).follow
	case VerbRelease:
		return (*Guard).open
	case VerbForget:
		return (*Guard).forget
	}
	return nil
}

func (g *Guard) report(now Time, req *Request) Report {
	status := g.observe(now)
	r := Report{
		RunID: g.runID, ID: g.id, Former: g.former,
		Mode: g.mode(), Priority: g.cfg.Priority,
		Group: g.state.Group, Epoch: g.state.Epoch, Founded: g.state.Founded,
		Position: g.position(status), Quiet: now - g.movedAt, Uptime: now - g.bootedAt, Upstream: status.Upstream,
		Guarded: g.Guarded(), Blank: g.state.Record == nil, Sealed: g.sealed(), Contested: g.state.Seals > 1,
		Loading: status.Loading, DiskFailed: status.DiskFailed, Leaving: g.leaving,
		Callers: g.callers, Replicas: len(g.links),
		Extended: true, Home: g.state.Home, Previous: g.previous, Joined: g.joined, Unsaved: g.saveErr != nil, Diverged: g.state.Diverged,
		MustSave: g.mustSave(), MinInSync: g.cfg.MinInSync, Reaches: g.reached(now),
		ShortLeases: true, Unlinked: !status.isPrimary() && !status.Streaming,
	}
	if len(req.Names) == 0 {
		// A sentinel of the first release has to be kept from a bad choice by what it does read.
		r.DiskFailed = r.DiskFailed || r.Unsaved && r.MustSave || r.Diverged != ""
	}
	if own := g.state.Record; own != nil && r.Position.Epoch <= own.Epoch {
		r.Line = own.Founded
	}
	if StampOf(g.state.Record).After(req.Knows) {
		r.Record = g.state.Record
	}
	proposed := g.state.Proposed
	if t := g.term; t != nil {
		proposed = t.proposed
		r.Term, r.Token, r.Span, r.Lagging = t.chosen.Epoch, now, t.span, t.laggards()
		r.WantsRenewal = t.wantsRenewalFrom(now, req.From.ID)
		r.Starved = t.cutOff
		r.Backed = t.couldChoose(now, cmp.Or(t.proposed, t.chosen).Voters)
		r.OtherName = r.Backed && !t.goesBy(now, req.Names)
		r.Drained = t.drained(status.Offset)
	}
	if StampOf(proposed).After(req.Holds) {
		r.Proposed = proposed
	}
	return r
}

// mayObey checks that an order of a group's epoch is neither foreign nor old.
func (g *Guard) mayObey(group string, epoch, founded uint64) error {
	switch {
	case g.cfg.Mode == None:
		return errOptedOut
	case g.mode() == None:
		return errUnsaved
	case group != g.state.Group && g.Guarded():
		return errOtherGroup
	case group != g.state.Group:
		return nil
	case epoch < g.state.Epoch:
		return errOldEpoch
	case founded < g.state.Founded:
		return errOldVoters
	}
	return nil
}

// beat takes a voter's renewal. A sentinel attaches its record when it finds
// an unguarded node where the primary should be.
func (g *Guard) beat(now Time, req *Request) error {
	if req.Record != nil {
		g.fenceOnSentinelsWord(now, req.Record)
	}
	if !g.triedDisk && g.cfg.Mode == Unset {
		// Sentinels need to know, before they seal anything, whether the node can be protected.
		g.adopt(now, g.state)
		if g.saving {
			return ErrSaving
		}
	}
	g.noteHome(now, req.Addr)
	g.tryToReach(now, req.Try)
	if t := g.term; t != nil && req.Group == g.state.Group && req.Epoch == t.chosen.Epoch && req.Vouch {
		if t.hear(now, req) {
			g.nudge() // to learn at once which voters are still there
		}
	}
	return nil
}

func (g *Guard) seal(now Time, req *Request) error {
	if req.Group == "" || req.Epoch == 0 {
		return errIncomplete
	}
	if err := g.mayObey(req.Group, req.Epoch, req.Founded); err != nil {
		return err
	}
	if req.Group == g.state.Group && req.Epoch == g.state.Epoch {
		// Sentinels that have not met can win the same epoch. One gets the node.
		if !g.sealed() || g.state.Sealer != req.From.ID {
			return errOldEpoch
		}
		if g.eligible = true; slices.Contains(g.onDisk.Runs, g.id) {
			return nil
		}
		return g.enter(now, g.state) // it was an earlier run that was sealed
	}
	if g.seen.Loading {
		return errLoading
	}
	if req.PrimaryOnly && !g.seen.isPrimary() {
		return errors.New("it is not a primary")
	}
	if req.Epoch <= g.withdrawn && req.Group == g.state.Group {
		return errOldEpoch
	}
	wasSealed, wasGuarded := g.sealed(), g.Guarded()
	wasServing := g.seen.isPrimary() && g.Admit(now, false).Refusal() == ""
	before, next := g.state, g.state
	if !wasGuarded {
		next = next.outside()
	}
	next.Group, next.Epoch, next.Founded, next.Sealer = req.Group, req.Epoch, req.Founded, req.From.ID
	next.Seals++
	g.hearsay, g.eligible = nil, true
	if req.Founded <= before.Founded && wasGuarded && slices.Contains(g.onDisk.Runs, g.id) {
		g.adoptLazily(now, next)
	} else if err := g.enter(now, next); err != nil { // this run, and who is shut out, must be known after a restart
		return err
	}
	g.founding = req.PrimaryOnly && (g.founding || !wasGuarded)
	if g.beforeSeal = nil; wasGuarded && !wasSealed {
		g.beforeSeal = &before
	}
	if wasServing && !wasSealed {
		g.holdClients(now)
	}
	if !g.seen.isPrimary() && g.keeps(RuleSeal) {
		g.host.Detach()
	}
	g.host.Log(false, fmt.Sprintf("sealed for the election of epoch %d", req.Epoch))
	return nil
}

func (g *Guard) holdClients(now Time) {
	g.holdUntil = now + sealedHold
	if t := g.term; t != nil {
		g.holdUntil = max(g.holdUntil, now+t.patience())
		if t.hasConnectedMember() {
			// Members confirm the last writes, so that their replies can still leave.
			g.host.Probe()
		}
	}
}

// unseal lets the node go on as before an election that has given up. Its leader
// proposes nothing any more, and no other election has relied on this node's stop.
func (g *Guard) unseal(now Time, req *Request) error {
	before := g.beforeSeal
	if !g.sealedAt(req.Group, req.Epoch) || g.state.Sealer != req.From.ID {
		return errNotSealed
	}
	if before == nil {
		return errors.New("another election may have relied on its seal")
	}
	next := g.state
	next.Epoch, next.Founded, next.Sealer, next.Seals = before.Epoch, before.Founded, before.Sealer, before.Seals
	g.beforeSeal, g.withdrawn = nil, req.Epoch
	g.adoptLazily(now, next)
	if t := g.term; t != nil {
		t.resume(now)
	} else if !g.seen.isPrimary() {
		g.host.Follow(g.seen.Upstream)
	}
	g.host.Log(false, fmt.Sprintf("the election of epoch %d has given up", req.Epoch))
	return nil
}

func (g *Guard) sealedAt(group string, epoch uint64) bool {
	return g.sealed() && group == g.state.Group && epoch == g.state.Epoch
}

func (g *Guard) catchUp(_ Time, req *Request) error {
	if !g.sealedAt(req.Group, req.Epoch) {
		return errNotSealed
	}
	if req.Addr.IsZero() {
		return errIncomplete
	}
	g.becomeReplica(req.Addr)
	return nil
}

func (g *Guard) becomeReplica(addr Addr) {
	g.endTerm()
	g.callers, g.beforeSeal, g.founding = nil, nil, false
	if g.host.Status().isPrimary() {
		g.wasPrimary, g.synced = true, false
		g.host.Dismiss()
	}
	g.host.Follow(addr)
}

func (g *Guard) appoint(now Time, req *Request) error {
	r := req.Record
	switch {
	case r == nil || r.Open:
		return errIncomplete
	case r.Primary.ID != g.id:
		return errors.New("the record names another run")
	case g.term != nil && g.term.chosen.Epoch == r.Epoch:
		return nil
	case !g.sealedAt(r.Group, r.Epoch):
		return errNotSealed
	case g.seen.Loading:
		return errLoading
	case g.state.Diverged != "":
		return errors.New("it has diverged from its primary")
	}
	history := History{ID: newReplID(g.id, r.Epoch), Epoch: r.Epoch, Start: g.seen.Offset, Parent: g.seen.ReplID, Led: true}
	next := g.withRecord(r)
	next.Histories = mergeHistories(next.Histories, []History{history}, history.ID)
	g.join(r)
	if g.mayRunAhead(next) {
		g.adoptMeanwhile(now, next)
	} else if saved := g.save(now, next); g.saving {
		return ErrSaving
	} else if !saved && g.mustSave() {
		return errUnsaved
	}
	g.state = next
	t := newTerm(now, r, req.Span, history.Start)
	t.risky = r.Risk != "" || g.term != nil && g.term.risky
	if g.Gated() {
		// Replies that the last term held back still need their replicas.
		t.unreplicated = min(t.unreplicated, max(g.term.safe, g.term.unreplicated))
	}
	g.term, g.callers, g.forgot, g.beforeSeal, g.founding, g.synced = t, nil, nil, nil, false, false
	g.host.Promote(history.ID)
	g.host.Log(false, fmt.Sprintf("appointed primary for epoch %d, with %d replicas in sync", r.Epoch, len(r.Replicas)))
	if r.Risk != "" {
		g.host.Log(true, "acknowledged writes may have been lost: "+r.Risk)
	}
	return nil
}

func (g *Guard) follow(now Time, req *Request) error {
	r := req.Record
	if r == nil || r.Open || req.Addr.IsZero() {
		return errIncomplete
	}
	if g.hearsay != nil && g.state.Group != r.Group {
		g.state, g.hearsay = g.hearsay.before, nil
	}
	if g.Guarded() && g.state.Record == nil && g.state.Group != r.Group {
		g.release(now, "the group that it was sealed for was never formed")
	}
	if err := g.mayObey(r.Group, r.Epoch, r.Founded); err != nil {
		return err
	}
	if r.Primary.ID == g.id {
		return errors.New("it cannot follow itself")
	}
	if own := g.state.Record; g.Guarded() && own != nil && own.Epoch == r.Epoch && own.Founded != r.Founded {
		return errors.New("other voters have appointed a primary for the same epoch")
	}
	if g.Guarded() && !g.sealed() && g.state.Epoch == r.Epoch && g.seen.Upstream == req.Addr {
		return nil
	}
	if g.hearsay = nil; g.Guarded() {
		g.adoptLazily(now, g.withRecord(r)) // AcceptSync saves it before any data is taken
	} else if err := g.enter(now, g.withRecord(r)); err != nil {
		return err
	}
	g.becomeReplica(req.Addr)
	g.host.Log(false, fmt.Sprintf("following %s, the primary of epoch %d", req.Addr, r.Epoch))
	return nil
}

// open ends protection.
func (g *Guard) open(now Time, req *Request) error {
	r := req.Record
	if r == nil || !r.Open {
		return errIncomplete
	}
	if err := g.mayObey(r.Group, r.Epoch, r.Founded); err != nil || !g.Guarded() {
		return err
	}
	g.state.Epoch = r.Epoch
	g.release(now, "the sentinels went back to the plain protocol")
	g.resume()
	return nil
}

// forget releases the node once every voter has stopped watching its group.
func (g *Guard) forget(now Time, req *Request) error {
	r := req.Record
	if r == nil || !g.Guarded() || r.Group != g.state.Group {
		return errOtherGroup
	}
	if StampOf(g.state.Record).After(r.Stamp) {
		r = g.state.Record
	}
	g.forgot = slices.DeleteFunc(g.forgot, func(id string) bool { return id == req.From.ID || !r.HasVoter(id) })
	g.forgot = append(g.forgot, req.From.ID)
	for _, v := range r.Voters {
		if !slices.Contains(g.forgot, v.ID) {
			return nil
		}
	}
	g.release(now, "every sentinel has removed the group")
	g.resume()
	return nil
}
