package guard

import (
	"fmt"
	"slices"
	"time"
)

const (
	// silentVoterSpans is how long a silent voter's down-after still counts.
	silentVoterSpans = 4
	// maxSilence is two of the longest periods at which sentinels send beats.
	maxSilence = 2 * time.Second
	// fewestVoters is as far as silence alone shrinks the voters.
	fewestVoters = 3
	maxContacts  = 256
)

// contact is a sentinel that vouches for this term, voter or not.
type contact struct {
	Voter
	metAt   Time // when it first spoke, or spoke again after an absence
	heardAt Time
	renewed Time // the latest token that it has echoed
	holds   Stamp
	span    time.Duration
	hasty   bool
	retire  []string
	names   []string
}

func (t *term) contactOf(id string) *contact {
	for _, c := range t.contacts {
		if c.ID == id {
			return c
		}
	}
	return nil
}

// hear reports whether the sentinel has newly come, and is no voter.
func (t *term) hear(now Time, req *Request) (newcomer bool) {
	c := t.contactOf(req.From.ID)
	arrived := !t.present(now, c)
	if c == nil {
		t.contacts = slices.DeleteFunc(t.contacts, func(c *contact) bool {
			return !t.present(now, c) && !t.chosen.HasVoter(c.ID) && !t.proposed.HasVoter(c.ID)
		})
		if len(t.contacts) >= maxContacts {
			return false
		}
		c = &contact{renewed: never}
		t.contacts = append(t.contacts, c)
	}
	if arrived {
		c.metAt = now
	}
	c.Voter, c.heardAt, c.span, c.hasty, c.retire, c.names = req.From, now, req.Span, req.Hasty, req.Retire, req.Names
	if req.Holds.After(c.holds) {
		c.holds = req.Holds
	}
	if req.Token != 0 && req.Token <= now {
		c.renewed = max(c.renewed, req.Token)
	}
	return arrived && !t.chosen.HasVoter(c.ID)
}

// absence is the silence after which a sentinel is not counted on.
func (t *term) absence() time.Duration { return min(t.span, maxSilence) }

func (t *term) present(now Time, c *contact) bool { return c != nil && now-c.heardAt <= t.absence() }

// goesBy reports whether a sentinel that is present may know the group by one of the names.
func (t *term) goesBy(now Time, names []string) bool {
	return slices.ContainsFunc(t.contacts, func(c *contact) bool {
		shared := slices.ContainsFunc(names, func(name string) bool { return slices.Contains(c.names, name) })
		return t.present(now, c) && (shared || len(c.names) == 0)
	})
}

// retired reports whether an operator has had a sentinel forget the voter or member.
func (t *term) retired(now Time, id string) bool {
	return slices.ContainsFunc(t.contacts, func(c *contact) bool { return t.present(now, c) && slices.Contains(c.retire, id) })
}

func (t *term) silence(now Time, id string) time.Duration {
	if c := t.contactOf(id); c != nil {
		return now - c.heardAt
	}
	return now - t.began
}

func (t *term) majorityOf(voters []Voter, agrees func(*contact) bool) bool {
	n := 0
	for _, v := range voters {
		if c := t.contactOf(v.ID); c != nil && agrees(c) {
			n++
		}
	}
	return n >= Majority(len(voters))
}

func (t *term) couldChoose(now Time, voters []Voter) bool {
	return t.majorityOf(voters, func(c *contact) bool { return t.present(now, c) })
}

func (g *Guard) learnChosen(now Time) {
	t := g.term
	next := t.proposed
	if next == nil || !t.majorityOf(next.Voters, func(c *contact) bool { return c.holds == next.Stamp }) {
		return
	}
	last := t.chosen
	t.chosen, t.proposed, g.state.Record = next, nil, next
	for _, m := range next.Replicas {
		if !last.HasReplica(m.ID) {
			g.host.Log(false, fmt.Sprintf("replica %s is in sync", m.Addr))
		}
	}
	for _, m := range last.Replicas {
		if !next.HasReplica(m.ID) {
			g.host.Log(true, fmt.Sprintf("replica %s is no longer in sync", m.Addr))
			// Or else, after a restart, new sentinels would wait for a node that may be gone for good.
			g.adoptLazily(now, g.state)
		}
	}
	g.nudge()
}

// propose starts the next version of the record, if something should change.
// There is one proposal at a time, so voters change one by one.
func (g *Guard) propose(now Time) {
	t := g.term
	g.markJoiners(now)
	if t.proposed != nil {
		return
	}
	next := *t.chosen
	next.Replicas = g.nextReplicas(now)
	next.Voters = t.nextVoters(now)
	next.Lease = t.nextLease(now)
	g.switchMode(&next)
	if next.Lease == t.chosen.Lease && next.Mode == t.chosen.Mode &&
		slices.Equal(next.Replicas, t.chosen.Replicas) && slices.Equal(next.Voters, t.chosen.Voters) {
		return
	}
	proposal := next
	proposal.Version++
	t.proposed = &proposal
	if slices.ContainsFunc(next.Replicas, g.isUnsaved) {
		g.state.Proposed = t.proposed
		g.adopt(now, g.state)
	}
	g.nudge()
}

// switchMode gives next the configured mode. An election takes Replicated to mean
// that any member will do, so that waits until each holds the earlier writes.
func (g *Guard) switchMode(next *Record) {
	t := g.term
	if g.cfg.Mode == Replicated && next.Mode != Replicated && g.keeps(RuleModeCaughtUp) {
		if slices.ContainsFunc(t.followers, func(f *follower) bool { return next.HasReplica(f.ID) && f.acked < t.unreplicated }) {
			return
		}
		next.Floor = Position{Epoch: next.Epoch, Offset: t.unreplicated}
	}
	next.Mode = g.cfg.Mode
}

// isUnsaved reports whether the state file may lack the member's address.
func (g *Guard) isUnsaved(m Member) bool {
	if g.state.Proposed == nil {
		return !g.term.chosen.HasReplica(m.ID)
	}
	return !slices.ContainsFunc(g.state.Proposed.Replicas, func(o Member) bool { return o.Addr == m.Addr })
}

// markJoiners starts waiting for replicas that keep up. Otherwise one that is
// always a little behind the members would never hold all that is acknowledged.
func (g *Guard) markJoiners(now Time) {
	t := g.term
	for _, f := range t.followers {
		stillClose := f.joining && f.online && !t.late(now, f)
		f.joining = !t.inWaitSet(f) && (stillClose || t.keepsUp(now, f))
	}
}

// nextReplicas returns the chosen record's own slice if nothing changes.
func (g *Guard) nextReplicas(now Time) []Member {
	t := g.term
	next := t.chosen.Replicas
	acknowledged := max(min(t.safe, g.host.Status().Offset), t.unreplicated, t.insisted)
	for _, f := range t.followers {
		if f.joining && f.acked >= max(acknowledged, t.start) || !g.keeps(RuleJoinCaughtUp) && f.link != 0 && !t.inWaitSet(f) {
			next = append(slices.Clip(next), f.Member)
		}
	}
	for _, f := range t.followers {
		if t.chosen.HasReplica(f.ID) && g.shouldDrop(now, f, next) {
			next = slices.DeleteFunc(slices.Clone(next), func(m Member) bool { return m.ID == f.ID })
		}
	}
	return next
}

func (g *Guard) shouldDrop(now Time, f *follower, members []Member) bool {
	t := g.term
	if !t.late(now, f) {
		return false
	}
	if g.Gated() {
		return len(members) > g.cfg.MinInSync
	}
	restarted := slices.ContainsFunc(t.followers, func(o *follower) bool {
		successor := o.ID != f.ID && (o.Addr == f.Addr || slices.Contains(o.previous, f.ID))
		return successor && slices.Contains(members, o.Member)
	})
	return restarted || t.insisted > max(f.acked, 0) || t.retired(now, f.ID) || now-max(f.answered, t.began) > fencedAbsenceSpans*t.span
}

// nextVoters adds or removes at most one voter, so that any majority before
// the change meets any majority after it. It proposes only what the sentinels
// that are present could choose. The dead go before a newcomer comes, since a
// dead voter among four leaves no failure to spare.
func (t *term) nextVoters(now Time) []Voter {
	voters, newcomer := t.chosen.Voters, t.newcomer(now)
	for i, v := range voters {
		if t.shouldRemove(now, v, newcomer != nil) {
			if next := slices.Delete(slices.Clone(voters), i, i+1); t.couldChoose(now, next) {
				return next
			}
		}
	}
	if newcomer == nil || slices.ContainsFunc(voters, func(v Voter) bool { return t.inDoubt(now, v, newcomer.metAt) }) {
		return voters
	}
	if next := append(slices.Clip(voters), newcomer.Voter); t.couldChoose(now, next) {
		return next
	}
	return voters
}

// newcomer returns a sentinel that should become a voter.
func (t *term) newcomer(now Time) *contact {
	for _, c := range t.contacts {
		if t.present(now, c) && !t.chosen.HasVoter(c.ID) && !t.superseded(c.Voter, c.heardAt) {
			return c
		}
	}
	return nil
}

// inDoubt reports whether v has neither spoken since the given time nor been silent for long.
func (t *term) inDoubt(now Time, v Voter, since Time) bool {
	silence := t.silence(now, v.ID)
	return silence <= t.absence() && (now-silence < since || t.contactOf(v.ID) == nil)
}

func (t *term) shouldRemove(now Time, v Voter, replaceable bool) bool {
	silence := t.silence(now, v.ID)
	if silence <= t.absence() {
		return silence > t.absence()/2 && t.superseded(v, now-silence)
	}
	n := len(t.chosen.Voters)
	return n > fewestVoters || n == fewestVoters && replaceable || t.superseded(v, now-silence) || t.retired(now, v.ID)
}

// superseded reports whether another sentinel has spoken, since v last did,
// from its address or under its myid.
func (t *term) superseded(v Voter, lastHeard Time) bool {
	return slices.ContainsFunc(t.contacts, func(c *contact) bool {
		return c.ID != v.ID && c.heardAt > lastHeard && (c.Addr == v.Addr || c.MyID == v.MyID)
	})
}
