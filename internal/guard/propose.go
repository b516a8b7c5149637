package guard

import (
	"fmt"
	"slices"
	"time"
)

const (
	// silentVoterLeases is how long a voter is silent before it may be removed.
	silentVoterLeases = 4
	// fewestVotersToTrim keeps a trio from shrinking unless told to.
	fewestVotersToTrim = 4
	maxContacts        = 256
)

// contact is a sentinel that vouches for this term, voter or not.
type contact struct {
	Voter
	heardAt Time
	renewed Time // the latest token that it has echoed
	holds   Stamp
	lease   time.Duration
	retire  []string
}

func (t *term) contactOf(id string) *contact {
	for _, c := range t.contacts {
		if c.ID == id {
			return c
		}
	}
	return nil
}

func (t *term) hear(now Time, req *Request) {
	c := t.contactOf(req.From.ID)
	if c == nil {
		t.contacts = slices.DeleteFunc(t.contacts, func(c *contact) bool {
			return !t.present(now, c) && !t.chosen.HasVoter(c.ID) && !t.proposed.HasVoter(c.ID)
		})
		if len(t.contacts) >= maxContacts {
			return
		}
		c = &contact{renewed: never}
		t.contacts = append(t.contacts, c)
	}
	c.Voter, c.heardAt, c.lease, c.retire = req.From, now, req.Lease, req.Retire
	if req.Holds.After(c.holds) {
		c.holds = req.Holds
	}
	if req.Token != 0 && req.Token <= now {
		c.renewed = max(c.renewed, req.Token)
	}
}

func (t *term) present(now Time, c *contact) bool { return c != nil && now-c.heardAt <= t.chosen.Lease }

func (t *term) silence(now Time, id string) time.Duration {
	if c := t.contactOf(id); c != nil {
		return now - c.heardAt
	}
	return now - t.began
}

func (t *term) hungersFor(now Time, id string) bool {
	c := t.contactOf(id)
	return c == nil || now-c.renewed > t.lease()*3/5
}

// renewedByVoters returns the latest moment that a majority has answered.
func (t *term) renewedByVoters() Time {
	latest := never
	for _, c := range t.contacts {
		if c.renewed > latest && t.majorityOf(t.chosen.Voters, func(o *contact) bool { return o.renewed >= c.renewed }) {
			latest = c.renewed
		}
	}
	return latest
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

func (g *Guard) learnChosen() {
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
	acknowledged := max(min(t.safe, g.host.Status().Offset), t.unreplicated)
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
	restarted := slices.ContainsFunc(members, func(m Member) bool { return m.Addr == f.Addr && m.ID != f.ID })
	return restarted || now-max(f.answered, t.began) > fencedAbsenceLeases*t.lease()
}

// nextVoters adds or removes at most one voter, so that any majority before
// the change meets any majority after it. It proposes only what the sentinels
// that are present could choose.
func (t *term) nextVoters(now Time) []Voter {
	voters := t.chosen.Voters
	for i, v := range voters {
		if t.shouldRemove(now, v) {
			if next := slices.Delete(slices.Clone(voters), i, i+1); t.couldChoose(now, next) {
				return next
			}
		}
	}
	for _, c := range t.contacts {
		if t.present(now, c) && !t.chosen.HasVoter(c.ID) && !t.superseded(c.Voter, c.heardAt) {
			if next := append(slices.Clip(voters), c.Voter); t.couldChoose(now, next) {
				return next
			}
		}
	}
	return voters
}

func (t *term) shouldRemove(now Time, v Voter) bool {
	silence := t.silence(now, v.ID)
	if silence <= t.lease()/2 {
		return false
	}
	if t.superseded(v, now-silence) {
		return true
	}
	if silence <= silentVoterLeases*t.lease() {
		return false
	}
	// An even number survives no more failures than one fewer does, so this
	// removal costs nothing even if the voter comes back.
	if n := len(t.chosen.Voters); n%2 == 0 && n >= fewestVotersToTrim {
		return true
	}
	return slices.ContainsFunc(t.contacts, func(c *contact) bool {
		return t.present(now, c) && slices.Contains(c.retire, v.ID)
	})
}

// superseded reports whether another sentinel has spoken, since v last did,
// from its address or under its myid.
func (t *term) superseded(v Voter, lastHeard Time) bool {
	return slices.ContainsFunc(t.contacts, func(c *contact) bool {
		return c.ID != v.ID && c.heardAt > lastHeard && (c.Addr == v.Addr || c.MyID == v.MyID)
	})
}

// nextLease follows the shortest down-after among the voters.
func (t *term) nextLease(now Time) time.Duration {
	shortest := MaxLease
	for _, v := range t.chosen.Voters {
		if c := t.contactOf(v.ID); t.present(now, c) {
			shortest = min(shortest, max(c.lease, MinLease))
		} else if t.silence(now, v.ID) <= silentVoterLeases*t.chosen.Lease {
			shortest = min(shortest, t.chosen.Lease)
		}
	}
	if !t.couldChoose(now, t.chosen.Voters) {
		return t.chosen.Lease
	}
	return shortest
}
