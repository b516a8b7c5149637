package guard

import (
	"math"
	"slices"
	"time"
)

const (
	never   Time = math.MinInt64 / 2
	forever Time = math.MaxInt64 / 2

	probesPerLease = 5
	maxLagLimit    = time.Second
	minPatience    = 150 * time.Millisecond
	// fencedAbsenceSpans is Redis's bound on a promotable replica's absence,
	// 10 × down-after.
	fencedAbsenceSpans = 20
)

// term is a primary's view of one appointment.
type term struct {
	chosen *Record
	// proposed is the next version, until it is chosen. The wait set is the
	// replicas of both records, as an election may find either.
	proposed *Record
	began    Time  // or resumed
	start    int64 // the offset at the appointment

	followers []*follower
	contacts  []*contact
	probedAt  Time

	// confirmedAt is when it sent the latest thing that most voters, or all members, have answered.
	confirmedAt, leaseEnd Time
	span                  time.Duration
	demand                demand
	// excuseUntil is when replicas can next be blamed for being late.
	excuseUntil Time

	safe int64 // never falls
	// unreplicated covers every write that was acknowledged without this term's
	// members: before the appointment, or before replies began to wait. None
	// of them awaits a reply, so safe may go that far with too few replicas.
	unreplicated int64
	// insisted is an offset that members must hold in every mode.
	insisted  int64
	risky     bool // this appointment, or one that it continues, may have lost writes
	stalled   bool // safe cannot follow new writes
	stalledAt Time
	givenUp   bool // stalled for longer than clients are kept waiting
	cutOff    bool // stalled for long, with too few replicas in reach
}

// follower is a replica that is, or may become, a member.
type follower struct {
	Member
	link   LinkID
	online bool  // it has acknowledged on this link
	closed bool  // it had a link in this term and lost it
	acked  int64 // on this term's history
	// previous are the IDs of its earlier runs.
	previous []string
	// joining followers are waited for, though no record names them yet.
	joining bool
	// lagging members may lack more than the last moment's writes.
	lagging bool

	// An acknowledgement beyond probeOffset answers something that was sent
	// after probedAt, which then becomes answered.
	probing     bool
	probedAt    Time
	probeOffset int64
	answered    Time
}

func newTerm(now Time, r *Record, span time.Duration, offset int64) *term {
	t := &term{
		chosen: r, began: now, start: offset, probedAt: never, safe: -1, unreplicated: offset,
		confirmedAt: never, leaseEnd: never, span: min(max(span, r.Lease), MaxLease),
		demand: demand{last: never, nudgedAt: never, fitting: ShortLease, fittedAt: now},
	}
	if r.Lease < t.span {
		t.demand.fitting = max(r.Lease, ShortLease)
	}
	for _, m := range r.Replicas {
		t.followers = append(t.followers, &follower{Member: m, acked: -1, answered: never})
	}
	return t
}

// lagLimit is how long a member may keep writes waiting.
func (t *term) lagLimit() time.Duration { return min(t.span/2, maxLagLimit) }

// patience is how long clients wait once the span has run out, and how long
// trouble lasts before it is taken for a failure. Span and patience together
// end a little before down-after, so that clients are free to go to a successor.
func (t *term) patience() time.Duration { return max(t.span*4/5, minPatience) }

// stallPatience is how long writes wait for a replica: down-after, which is two
// spans, less the time that it took to notice.
func (t *term) stallPatience() time.Duration { return max(2*t.span-t.lagLimit(), minPatience) }

// resume follows a seal that was withdrawn. The replicas were stopped too, and get time to return.
func (t *term) resume(now Time) {
	t.began, t.excuseUntil, t.stalled = now, now+t.lagLimit(), false
	for _, f := range t.followers {
		f.closed = false
	}
}

func (t *term) inWaitSet(f *follower) bool {
	return t.chosen.HasReplica(f.ID) || t.proposed.HasReplica(f.ID)
}

func (t *term) followerOn(link LinkID) *follower {
	for _, f := range t.followers {
		if f.link == link && link != 0 {
			return f
		}
	}
	return nil
}

func (t *term) attach(link LinkID, m Member) *follower {
	i := slices.IndexFunc(t.followers, func(f *follower) bool { return f.ID == m.ID })
	if i < 0 {
		i = len(t.followers)
		t.followers = append(t.followers, &follower{acked: -1, answered: never})
	}
	f := t.followers[i]
	f.Member, f.link, f.online = m, link, false
	return f
}

// acknowledge reports whether offset answers the follower's probe.
func (f *follower) acknowledge(offset int64) bool {
	f.online, f.closed = true, false
	f.acked = max(f.acked, offset)
	if !f.probing || offset <= f.probeOffset {
		return false
	}
	f.probing, f.answered = false, f.probedAt
	return true
}

// late reports whether waiting for f would hold writes up.
func (t *term) late(now Time, f *follower) bool {
	switch {
	case f.closed:
		return true
	case now < t.excuseUntil:
		return false
	case !f.online:
		return now-t.began > t.lagLimit()
	}
	return f.probing && now-f.probedAt > t.lagLimit()
}

// keepsUp reports whether f has answered lately and is not late again.
func (t *term) keepsUp(now Time, f *follower) bool {
	return f.online && !t.late(now, f) && now-f.answered <= t.lagLimit()
}

func (t *term) hasConnectedMember() bool {
	return slices.ContainsFunc(t.followers, func(f *follower) bool { return f.online && t.inWaitSet(f) })
}

func (t *term) drained(offset int64) bool {
	return !slices.ContainsFunc(t.followers, func(f *follower) bool {
		return f.online && t.inWaitSet(f) && f.acked < offset
	})
}

// starved reports whether too few replicas are keeping up or on their way.
func (t *term) starved(now Time, minInSync int) bool {
	hopeful := 0
	for _, f := range t.followers {
		if f.link != 0 && (!f.online || !t.late(now, f)) {
			hopeful++
		}
	}
	return hopeful < minInSync
}

// lead does a primary's chores.
func (g *Guard) lead(now Time) {
	t := g.term
	g.learnChosen(now)
	if !g.sealed() {
		g.probe(now)
		g.raiseSafe()
		g.propose(now)
	}
	t.followers = slices.DeleteFunc(t.followers, func(f *follower) bool { return f.link == 0 && !t.inWaitSet(f) })
	t.renewLease(now)
	g.raiseSafe()
	if !g.sealed() {
		// An election stops the replicas too, which says nothing about this node.
		g.noteStall(now)
		g.noteLagging(now)
		g.callVoters(now)
	}
}

// noteLagging keeps the sentinels told of whom they could promote at once after a crash.
func (g *Guard) noteLagging(now Time) {
	t, changed := g.term, false
	for _, f := range t.followers {
		lagging := (!f.online || f.answered == never || t.late(now, f)) && t.inWaitSet(f)
		f.lagging, changed = lagging, changed || lagging != f.lagging
	}
	if changed && t.chosen.Mode != Replicated {
		g.nudge()
	}
}

func (t *term) laggards() (ids []string) {
	for _, f := range t.followers {
		if f.lagging {
			ids = append(ids, f.ID)
		}
	}
	return ids
}

// probe asks replicas for an answer, a few times a span, or under demand a lease, and as soon as one
// comes online. One that owes an answer is not asked again.
func (g *Guard) probe(now Time) {
	t := g.term
	due := now-t.probedAt >= min(t.upkeep(now)/probesPerLease, t.lagLimit()/2)
	asked := false
	for _, f := range t.followers {
		if f.online && !f.probing && (due || f.answered == never) {
			f.probing, f.probedAt, f.probeOffset = true, now, g.host.Status().Offset
			asked = true
		}
	}
	if asked {
		if due {
			t.probedAt = now
		}
		g.host.Probe()
	}
}

func (g *Guard) raiseSafe() {
	t := g.term
	if !g.Gated() {
		t.safe = -1
		return
	}
	held := Ungated
	for _, f := range t.followers {
		if g.waitsFor(f) {
			held = min(held, f.acked)
		}
	}
	if len(t.chosen.Replicas) < g.cfg.MinInSync {
		held = min(held, t.unreplicated)
	}
	if t.safe == Ungated && held != Ungated {
		// It was the only member, and all written so far has been acknowledged.
		t.safe = g.host.Status().Offset
	}
	t.safe = max(t.safe, held)
}

func (g *Guard) waitsFor(f *follower) bool {
	t := g.term
	switch {
	case !g.keeps(RuleWaitMembers):
		return len(t.chosen.Replicas) > 0 && f.ID == t.chosen.Replicas[0].ID
	case !g.keeps(RuleDropByRecord) && t.proposed != nil:
		return t.proposed.HasReplica(f.ID)
	}
	return f.joining || t.inWaitSet(f)
}

func (g *Guard) noteStall(now Time) {
	t := g.term
	stalled := g.Gated() && (len(t.chosen.Replicas) < g.cfg.MinInSync ||
		slices.ContainsFunc(t.followers, func(f *follower) bool { return g.waitsFor(f) && t.late(now, f) }))
	if stalled && !t.stalled {
		t.stalledAt = now
	}
	t.stalled = stalled
	t.givenUp = stalled && now-t.stalledAt >= t.stallPatience()
	t.cutOff = stalled && now-t.stalledAt >= t.patience() && t.starved(now, g.cfg.MinInSync)
}
