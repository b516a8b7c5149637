package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"picket/internal/guard"
)

const (
	// drainBound is how long a sealed primary gets to have its last writes confirmed.
	drainBound = 500 * time.Millisecond
	// catchUpBound is how long a failover waits for the preferred replica when
	// another would do.
	catchUpBound = 200 * time.Millisecond
	// stepBound limits a step that takes a round trip and an fsync.
	stepBound = 5 * time.Second
)

// guardedElection is the part of an election that the protected protocol adds.
type guardedElection struct {
	// founding elections start a new line of voters: the first, or one that
	// takes over. They rest on the nodes' seals, not on the old voters.
	founding bool
	group    string
	founded  uint64

	orderRequest RequestID // of the promotion, catch-up or appointment under way
	source       *node
	// leaseEnd is the earliest proof so far of when the members' lease ends,
	// for the record leaseOf. A catch-up hides the proof.
	leaseEnd Time
	leaseOf  guard.Stamp
	record   *guard.Record
	// resealed is set once the election has gone back for a primary that turned up late.
	resealed bool
}

// mustMove reports whether the election fails if it keeps the primary. A forced
// take-over does not: it is the only way to revive a primary that has lost its
// members and most voters.
func (e *election) mustMove() bool {
	takeOver := e.founding && e.options.Force && e.options.To.IsZero()
	return e.purpose == switchover && !takeOver
}

// countsOn reports whether the peer could vote in the election and accept its record.
func (e *election) countsOn(p *peer) bool {
	if e.purpose == protect {
		return p.sharesPrimary()
	}
	return p.ready()
}

// advanceGuarded runs the protected protocol: vote, seal, choose, catch up,
// wait out the leases, record, appoint.
func (g *group) advanceGuarded() {
	e := g.election
	if why := g.overtaken(); why != "" {
		g.abort("-failover-abort-not-elected", pick(e.phase == voting, "", why))
		return
	}
	switch e.phase {
	case voting:
		g.countPromises()
	case sealingPrimary:
		g.sealPrimary()
	case sealing:
		g.sealAndChoose()
	case catchingUp:
		g.awaitCatchUp()
	case outwaiting:
		g.awaitLeases()
	case recording:
		g.awaitRecord()
	default:
		g.appoint()
	}
}

// overtaken says why the election can no longer succeed.
func (g *group) overtaken() string {
	e, r := g.election, g.register.Record
	switch {
	case g.register.Promised > e.epoch || e.record == nil && guard.StampOf(r).Epoch >= e.epoch:
		return "another sentinel has won a later election"
	case e.record != nil:
		return ""
	case g.protected() == (e.purpose == protect):
		return "the group's protection has changed"
	case e.phase == voting || e.purpose == protect:
		return ""
	case g.shutOut(e.founded) || r.Founded > e.founded:
		return "other voters have taken the group over"
	case !g.hasMandate(e, (*peer).reachable):
		return "most voters no longer answer"
	}
	return ""
}

// promised reports whether the peer has voted for this election, and has shown
// no record that this sentinel lacks.
func (g *group) promised(p *peer) bool {
	s := p.status
	if s == nil || !s.ready || s.promised != g.election.epoch || s.promisedTo != g.register.Voter {
		return false
	}
	if g.election.purpose == protect && !p.sharesPrimary() {
		return false
	}
	return !s.holds.After(guard.StampOf(g.register.Record)) || !g.core.keeps(guard.RuleHighestRecord)
}

func (g *group) countPromises() {
	e := g.election
	mayYet := func(p *peer) bool {
		return g.promised(p) || p.ready() && p.status.promised < e.epoch && (p.polling || p.told.asking != e.epoch)
	}
	switch {
	case g.hasMandate(e, g.promised):
		g.identify()
		g.win(sealingPrimary)
		for _, n := range g.nodes {
			if n.outside() {
				n.askInfo()
			}
			if !n.sealable() {
				n.beatAt = longAgo
			}
		}
	case !g.hasMandate(e, mayYet) || g.voteTimedOut():
		g.abort("-failover-abort-not-elected", "")
	}
}

// identify settles the group and the line of voters in whose name the election seals.
func (g *group) identify() {
	e, record, report := g.election, g.register.Record, g.primary().report
	switch {
	case e.purpose == protect && report != nil && report.Guarded:
		e.group = report.Group
	case record != nil:
		e.group = record.Group
	default:
		e.group = g.core.randomID(shortIDLength)
	}
	e.founded = e.epoch
	if !e.founding {
		e.founded = record.Founded
	}
}

func (g *group) electionRequest(n *node) *guard.Request {
	e, req := g.election, n.request()
	req.Group, req.Epoch, req.Founded, req.PrimaryOnly = e.group, e.epoch, e.founded, e.purpose == protect
	return req
}

func (g *group) seal(n *node) {
	epoch := g.election.epoch
	if n.sealAsked == epoch || !n.sealable() {
		return
	}
	n.sealAsked = epoch
	n.command(guard.VerbSeal, g.electionRequest(n), func(r *guard.Report) {
		n.sealAnswered = epoch
		if r != nil && r.Refusal == "" {
			n.sealedFor = epoch
		}
	})
}

func (g *group) isSealed(n *node) bool {
	r, epoch := n.report, g.election.epoch
	return n.sealedFor == epoch && r != nil && r.Sealed && r.Epoch == epoch && !r.Loading
}

// sealPrimary stops the primary before its replicas, so that the writes that
// it has taken can still be confirmed and answered.
func (g *group) sealPrimary() {
	e, p := g.election, g.primary()
	if e.purpose == release && g.primaryOptedOut() {
		g.propose(g.openRecord())
		return
	}
	g.seal(p)
	if p.sealAnswered != e.epoch && (p.sealable() || !p.down) && g.inPhase() < stepBound+g.settings.DownAfter {
		return
	}
	sealed := g.isSealed(p)
	switch {
	case e.purpose == protect && sealed && p.report.Upstream.IsZero():
		e.choice = p
		g.propose(g.nextRecord(nil))
	case e.purpose == release && sealed && p.report.ID == g.register.Record.Primary.ID:
		g.propose(g.openRecord())
	case e.purpose == protect || e.purpose == release:
		g.abort("", "")
	case !sealed || p.report.Term == 0 || p.report.Drained || p.report.Starved || g.inPhase() > drainBound:
		g.enter(sealing)
	}
}

// plan returns what the sealed nodes allow.
func (g *group) plan() (plan, roll) {
	e := g.election
	r := g.roll(e.wonRequest, g.isSealed)
	if stamp := g.register.Record.Stamp; stamp != e.leaseOf {
		e.leaseOf, e.leaseEnd = stamp, farOff
	}
	e.leaseEnd = min(e.leaseEnd, g.membersLeaseEnd(r))
	return g.makePlan(e, r), r
}

func (g *group) sealAndChoose() {
	e := g.election
	for _, n := range g.nodes {
		g.seal(n)
	}
	p, r := g.plan()
	// A node that is passed over could be the preferred one, or the only one with the latest writes.
	// Under replicated it could also be the second copy, without which nothing is written.
	needed := p.blocked != "" || p.risk != "" || e.purpose == switchover && p.choice == p.incumbent ||
		len(p.holders) == 1 && g.register.Record.Mode == guard.Replicated
	for _, n := range g.nodes {
		awaited := n.reachable() && !r.accountsFor(n) && n.sealAnswered != e.epoch && n.problem() == "" && g.inPhase() < stepBound
		if awaited && (needed || n.link.owes(g.now()) < answerGrace && g.inPhase() < answerGrace) {
			return
		}
	}
	if p.blocked != "" {
		g.abort("-failover-abort-no-good-slave", g.noReplica(p.blocked).why)
		return
	}
	e.choice, e.source, e.orderRequest = p.choice, p.source, 0
	if p.choice == p.incumbent || g.comparePositions(p.choice, p.source) >= 0 {
		g.enter(outwaiting)
		return
	}
	g.emit(Notice, "+failover-state-catch-up", fmt.Sprintf("%s #from %s", p.choice.describe(), p.source.name()))
	g.enter(catchingUp)
	req := g.electionRequest(p.choice)
	req.Addr = g.core.announced(p.source.addr)
	p.choice.command(guard.VerbCatchUp, req, func(*guard.Report) {})
}

func (g *group) awaitCatchUp() {
	e := g.election
	p, r := g.plan()
	if p.blocked != "" && e.choice.report != nil && !e.choice.report.Loading {
		g.abort("-failover-abort-no-good-slave", g.noReplica(p.blocked).why)
		return
	}
	if slices.Contains(p.holders, e.choice) && g.comparePositions(e.choice, p.source) >= 0 {
		g.enter(outwaiting)
		return
	}
	fallback, bound := g.fallback(&p), catchUpBound
	switch fallback {
	case nil:
		bound = g.settings.FailoverTimeout
	case p.incumbent:
		bound = guard.SwitchoverBound
	}
	if g.inPhase() < bound && e.choice.sealedFor == e.epoch && e.choice.reachable() && slices.Contains(r.sealed, e.source) {
		return
	}
	why := e.choice.name() + " did not catch up with " + e.source.name()
	if fallback == nil && !e.options.Force {
		g.abort("-failover-abort-slave-timeout", why)
		return
	}
	g.emit(Warning, "-failover-catch-up", g.describe()+" #"+why)
	e.choice = cmp.Or(fallback, e.choice)
	g.enter(outwaiting)
}

// awaitLeases proposes the record once the old primary cannot be serving. The
// plan is checked again, since a later record or a lost node may have changed it.
func (g *group) awaitLeases() {
	e := g.election
	if old := g.primary(); old.sealable() && old.sealAsked != e.epoch && !e.resealed {
		// It was alive after all, or has been restarted, and may hold writes that no replica has.
		e.resealed = true
		g.enter(sealingPrimary)
		return
	}
	p, r := g.plan()
	holds := slices.Contains(p.holders, e.choice)
	lease := outwait(g.register.Record.Lease)
	if p.blocked != "" || !slices.Contains(r.sealed, e.choice) || !holds && !e.options.Force || g.inPhase() > lease+stepBound {
		g.abort("-failover-abort-no-good-slave", g.noReplica(cmp.Or(p.blocked, e.choice.name()+" was chosen and can no longer be appointed")).why)
		return
	}
	if !g.hasMandate(e, g.promised) || !g.leasesOver(&p, r, lease) {
		return
	}
	record := g.nextRecord(p.holders)
	record.Risk = g.risk(&p, r)
	g.propose(record)
}

// risk says why the choice may lack writes that were acknowledged.
func (g *group) risk(p *plan, r roll) string {
	choice, last := g.election.choice, g.register.Record
	switch {
	case p.risk != "":
		return p.risk
	case slices.ContainsFunc(r.sealed, (*node).isForked):
		return "two primaries have served since a forced failover, and one has to give up its writes, which it saves in its folder"
	case !slices.Contains(p.holders, choice):
		return "it was forced, though the new primary has not caught up"
	case last.Mode != guard.Replicated && (p.incumbent == nil || g.comparePositions(choice, p.incumbent) < 0):
		return "replication is asynchronous under write-safety fenced, and the old primary may have had later writes"
	case p.presumesDead:
		return "new sentinels have taken over without the nodes that do not answer"
	case g.election.founding && !g.coversPrimary(choice, r):
		return "most voters are gone and the old primary has restarted, so nobody knows which replicas were in sync"
	case last.Epoch > guard.StampOf(g.chosen).Epoch:
		return last.Risk // of an election that was interrupted before it was told
	}
	return ""
}

// coversPrimary reports whether the record's primary is there to show its latest
// record, or else choice holds all that the primary has reloaded. Nodes save few
// versions of the record, so without the voters the one in hand may be old.
func (g *group) coversPrimary(choice *node, r roll) bool {
	id := g.register.Record.Primary.ID
	return r.find(id) != nil || slices.ContainsFunc(r.sealed, func(n *node) bool {
		return slices.Contains(n.report.Former, id) && g.inherits(n.report) && g.comparePositions(choice, n) >= 0
	})
}

func (g *group) leasesOver(p *plan, r roll, lease time.Duration) bool {
	e, now := g.election, g.now()
	if g.primaryStopped(r) || !g.core.keeps(guard.RuleOutwaitLease) || g.primary().crashed && !g.core.keeps(guard.RuleDoubtRefusal) {
		return true
	}
	if (e.options.Force || p.presumesDead || e.founding && !g.core.keeps(guard.RuleTakeOverAll)) && g.inPhase() >= lease {
		return true
	}
	return now >= e.leaseEnd && g.mostVoters(now >= g.register.renewedAt+lease, func(p *peer) bool {
		return g.promised(p) && now >= p.statusAt-p.status.quiet+lease
	})
}

func (n *node) member() guard.Member {
	return guard.Member{ID: n.report.ID, Addr: n.group.core.announced(n.addr)}
}

// nextRecord returns the record that appoints the choice.
func (g *group) nextRecord(holders []*node) *guard.Record {
	e := g.election
	r := g.newRecord()
	r.Primary, r.Mode, r.Floor = e.choice.member(), e.choice.report.Mode, e.choice.report.Position
	for _, n := range holders {
		if n != e.choice && n.report.Position.Epoch > 0 && !n.report.Leaving && !n.report.DiskFailed {
			r.Replicas = append(r.Replicas, n.member())
			if n.report.Position.Compare(r.Floor) < 0 {
				r.Floor = n.report.Position
			}
		}
	}
	behind := r.Floor != e.choice.report.Position
	if r.Mode == guard.Replicated && behind && g.register.Record.Mode != guard.Replicated && g.core.keeps(guard.RuleModeCaughtUp) {
		// A member may lack acknowledged writes. The primary switches once none does.
		r.Mode = guard.Fenced
	}
	return r
}

// openRecord keeps the members, for an election that finds it before it is chosen.
func (g *group) openRecord() *guard.Record {
	last, r := g.register.Record, g.newRecord()
	r.Open, r.Primary, r.Replicas, r.Mode = true, last.Primary, last.Replicas, last.Mode
	r.Lease, r.Risk, r.Floor = last.Lease, last.Risk, last.Floor
	return r
}

func (g *group) newRecord() *guard.Record {
	e := g.election
	r := &guard.Record{Stamp: guard.Stamp{Epoch: e.epoch}, Group: e.group, Founded: e.founded, Lease: g.leaseFor(e.choice)}
	if !e.founding {
		r.Voters = g.register.Record.Voters
		return r
	}
	r.Voters = []guard.Voter{g.voter(g.primary().link)}
	for _, p := range g.peers {
		if e.countsOn(p) && !r.HasVoter(p.status.from.ID) {
			r.Voters = append(r.Voters, p.status.from)
		}
	}
	return r
}

// propose puts the record in this sentinel's register, from where its statuses
// carry it to the voters. From here on only a new epoch can change the outcome.
func (g *group) propose(r *guard.Record) {
	e := g.election
	e.record, e.orderRequest = r, 0
	if e.choice != nil && e.choice != g.primary() {
		g.announceChoice(e.choice)
	}
	g.enter(recording)
	g.keepRecord(r) // which ends the election if it makes this name give up its voter
}

func (g *group) awaitRecord() {
	e := g.election
	accepted := g.countVoters(e.record, true, func(p *peer) bool {
		s := p.status
		return s.ready && s.holds == e.record.Stamp && (s.promised <= e.epoch || !g.core.keeps(guard.RulePromise))
	})
	switch chosen := accepted >= g.votesNeeded(e.record); {
	case chosen && e.record.Open:
		g.election = nil
		g.confirmRelease()
	case chosen || !e.record.Open && !g.core.keeps(guard.RuleRecordFirst):
		g.enter(appointing)
	case g.inPhase() > stepBound:
		g.abort("-failover-abort-not-elected", "most voters did not accept the record")
	}
}

// appoint sends the appointment until the node's report shows the record,
// which leads to concludeGuarded.
func (g *group) appoint() {
	e := g.election
	n := e.choice
	if n.silentTooLong() || g.inPhase() > stepBound {
		g.abort("-failover-abort-slave-timeout", n.name()+" did not confirm its appointment")
		return
	}
	if e.orderRequest != 0 || !n.link.up {
		return
	}
	req := g.electionRequest(n)
	req.Record, e.orderRequest = e.record, g.core.lastRequest+1
	n.command(guard.VerbAppoint, req, func(r *guard.Report) {
		switch {
		case g.election != e:
		case r == nil && n.guardError == "":
			e.orderRequest = 0
		case r == nil:
			g.abort("-failover-abort-slave-timeout", n.name()+" refused its appointment: "+n.guardError)
		case r.Refusal != "":
			g.abort("-failover-abort-slave-timeout", n.name()+" refused its appointment: "+r.Refusal)
		}
	})
}

func (g *group) concludeGuarded() {
	e := g.election
	stays := e.choice == g.primary()
	g.finish()
	if stays && e.mustMove() {
		g.emit(Warning, "-failover-abort-no-good-slave", g.describe())
	}
	if stays && e.purpose != protect {
		g.emit(Warning, "+reappointed", g.describe())
	}
}
