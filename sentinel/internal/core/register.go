package core

import (
	"errors"
	"fmt"
	"slices"

	"picket/internal/guard"
)

// protection is a group's part in the protected protocol.
type protection struct {
	register *ballot
	// chosen is the latest record that a node has shown, so one whose primary
	// was appointed. register.Record is never older.
	chosen *guard.Record
	// recordSince is when this run first held a record, and disowned a group whose records were a copy's.
	recordSince Time
	disowned    string
	wasReset    bool

	// Each of these is when a condition began to hold without a break.
	protectable, unprotectable, unsettled, outvoted spell
}

// spell times a condition.
type spell struct {
	on    bool
	since Time
}

// lasted notes whether the condition holds, and reports whether it has for d.
func (s *spell) lasted(now Time, holds bool, d Time) bool {
	if holds != s.on {
		*s = spell{on: holds, since: now}
	}
	return holds && now-s.since >= d
}

func (g *group) restoreRegister(saved *Register) error {
	g.recordSince = g.now()
	g.register = &ballot{renewedAt: g.now(), groups: []*group{g}}
	if saved == nil || saved.Voter == "" {
		g.register.Voter = g.core.randomID(shortIDLength)
		return nil
	}
	if saved.Promised > guard.MaxEpoch || saved.Released && saved.Record == nil {
		return errors.New("the saved votes are damaged")
	}
	if saved.Record != nil {
		if err := saved.Record.Validate(); err != nil {
			return fmt.Errorf("the saved votes are damaged: %w", err)
		}
	}
	g.register.Register = *saved
	g.register.Served = saved.Served || saved.Record.HasVoter(saved.Voter)
	return nil
}

// protected reports whether the protected protocol applies. An open record
// ends it only once it is known to be chosen.
func (g *group) protected() bool { return g.register.Record != nil && !g.register.Released }

// inForce reports whether a primary has been appointed under it.
func (g *group) inForce() bool {
	return g.protected() && (g.chosen != nil || g.configEpoch >= g.register.Record.Founded)
}

func (g *group) shownRecord() *guard.Record {
	if g.chosen != nil {
		return g.chosen
	}
	return g.register.Record
}

func (g *group) ownsGroup(id string) bool {
	return g.register.Record != nil && g.register.Record.Group == id
}

// mayChangeGroup reports whether a peer's record may replace one with another
// group id. Ours may be from a first election that never appointed anyone.
func (g *group) mayChangeGroup(r *guard.Record) bool {
	return !g.protected() || g.chosen == nil && r.Epoch == g.configEpoch
}

// keepRecord stores r if it is the highest so far. That is safe even below a
// promise: what makes it an acceptance is vouching for it, which a promise forbids.
func (g *group) keepRecord(r *guard.Record) {
	if !r.After(guard.StampOf(g.register.Record)) || r.Group == g.disowned {
		return
	}
	if g.register.Record == nil {
		g.recordSince = g.now()
	}
	g.register.Record, g.register.Released, g.core.dirty = r, false, true
	g.register.Served = g.register.Served || r.HasVoter(g.register.Voter)
	if r.Epoch > g.register.Promised {
		g.register.Promised, g.register.PromisedTo = r.Epoch, ""
	}
	g.core.raiseEpoch(g, r.Epoch)
	g.shareBallot()
	for _, name := range g.register.groups {
		name.discoverReplicas()
		// The primary is waiting to hear who holds it.
		name.primary().beatAt, name.tidyDue = longAgo, true
	}
}

// learnChosen takes a record from a node, which obeys only chosen ones.
func (g *group) learnChosen(r *guard.Record) {
	last := g.chosen
	if !r.After(guard.StampOf(last)) || r.Group == g.disowned || g.register.Released && !r.After(g.register.Record.Stamp) {
		return
	}
	g.keepRecord(r)
	g.chosen = r
	if last == nil {
		g.emit(Warning, "+protected", fmt.Sprintf("%s #write-safety %s", g.describe(), r.Mode))
	}
	e := g.election
	if e != nil && e.epoch == r.Epoch && e.phase == appointing {
		g.concludeGuarded()
	} else if r.Epoch > g.configEpoch {
		g.followRecord()
	}
	if r.Risk != "" && (last != nil && last.Epoch < r.Epoch || e != nil && e.epoch == r.Epoch) {
		g.emit(Warning, "+possible-data-loss", g.describe()+" #"+r.Risk)
	}
	if last != nil && last.Epoch == r.Epoch {
		g.announceMembers("-member", last, r)
		g.announceMembers("+member", r, last)
	}
	for _, name := range g.register.groups {
		name.learnChosen(r)
	}
}

// announceMembers names the replicas that are in one record and not the other.
func (g *group) announceMembers(eventType string, in, notIn *guard.Record) {
	for _, m := range in.Replicas {
		if n := g.nodeAt(m.Addr); n != nil && !notIn.HasReplica(m.ID) {
			g.emit(Notice, eventType, n.describe())
		}
	}
}

// confirmRelease notes that the open record in the register is chosen.
func (g *group) confirmRelease() {
	if !g.protected() || !g.register.Record.Open {
		return
	}
	g.register.Released, g.core.dirty = true, true
	for _, name := range g.register.groups {
		name.chosen = nil
		name.emit(Warning, "-protected", name.describe()+" #"+name.protectionObstacle())
	}
}

// mostVoters reports whether a majority of the record's voters agree: this
// sentinel if self is set, and the peers that pass.
func (g *group) mostVoters(self bool, pass func(*peer) bool) bool {
	return g.countVoters(g.register.Record, self, pass) >= g.votesNeeded(g.register.Record)
}

func (g *group) votesNeeded(r *guard.Record) int {
	if !g.core.keeps(guard.RuleMajority) {
		return 1
	}
	return guard.Majority(len(r.Voters))
}

func (g *group) countVoters(r *guard.Record, self bool, pass func(*peer) bool) int {
	n := 0
	for _, v := range r.Voters {
		if v.ID == g.register.Voter && self || slices.ContainsFunc(g.peers, func(p *peer) bool {
			return p.status != nil && p.status.from.ID == v.ID && pass(p)
		}) {
			n++
		}
	}
	return n
}

// isVoter goes by myid while the peer cannot be asked.
func (g *group) isVoter(p *peer) bool {
	r := g.register.Record
	if p.status != nil {
		return r.HasVoter(p.status.from.ID)
	}
	return slices.ContainsFunc(r.Voters, func(v guard.Voter) bool { return v.MyID == p.runID })
}

// recentlyReset covers the time in which an operator resets every sentinel.
func (g *group) recentlyReset() bool {
	const publishPeriods = 30
	return g.wasReset && g.now()-g.since <= publishPeriods*g.core.timing.PublishPeriod+lostVoterDownAfters*g.settings.DownAfter
}

// retired lists the voters and members that have not been heard from since a SENTINEL RESET.
func (g *group) retired() []string {
	const helloChances = 3
	if !g.recentlyReset() {
		return nil
	}
	var ids []string
	for _, m := range g.register.Record.Replicas {
		if n := g.nodeOf(m); n != nil && n.unconfirmed && n.link.trouble != "" {
			ids = append(ids, m.ID)
		}
	}
	for _, v := range g.register.Record.Voters {
		if v.ID != g.register.Voter && g.peerByID(v.MyID) == nil && g.now()-g.since >= helloChances*g.core.timing.PublishPeriod {
			ids = append(ids, v.ID)
		}
	}
	return ids
}
