package guard

import (
	"slices"
	"time"
)

// Two periods run from the moment at which a primary was last confirmed. The lease is what an election
// waits out, so a command runs only within it. It is short, and kept up only while commands come.
// The span is half of down-after. It is kept up always, and decides when clients are turned away.

const (
	// ShortLease is the lease of a primary whose round trips fit tripsPerLease times in it.
	ShortLease    = 200 * time.Millisecond
	tripsPerLease = 4
	// demandLife is how long after a command the lease is still renewed ahead.
	demandLife = time.Second
	// shrinkAfter keeps an uneven network from changing the record all the time.
	shrinkAfter = 10 * time.Second
)

// demand is the clients' need of a lease.
type demand struct {
	// last is about when the latest command came.
	last Time
	// waiting is set from a command that found no lease until there is one.
	waiting  bool
	nudgedAt Time

	// trips are the times that the latest renewals took. The least one counts, so that a stall changes nothing.
	trips    [4]time.Duration
	nextTrip int
	// since is the earliest start of the next trip. Answers that one stall has kept waiting make only one.
	since Time
	// fitting is the lease that they call for, since fittedAt.
	fitting  time.Duration
	fittedAt Time
}

func (d *demand) lasts(now Time) bool { return d.waiting || now-d.last < demandLife }

func (d *demand) noteTrip(now Time, took time.Duration) {
	d.trips[d.nextTrip], d.nextTrip, d.since = took, (d.nextTrip+1)%len(d.trips), now
	needed := min(tripsPerLease*slices.Min(d.trips[:]), MaxLease)
	for d.fitting < needed {
		d.fitting, d.fittedAt = 2*d.fitting, now
	}
	if d.fitting > max(ShortLease, tripsPerLease*needed) && now-d.fittedAt >= shrinkAfter {
		d.fitting, d.fittedAt = max(ShortLease, 2*needed), now
	}
}

// Lease reports whether a command that Admit lets run may do so now, and whether it should be reported to Demand.
func (g *Guard) Lease(now Time) (held, wantsDemand bool) {
	t := g.term
	if t == nil || t.confirmedAt == forever {
		return true, false
	}
	held = now < t.leaseEnd || !g.keeps(RuleLease) || !g.keeps(RuleShortLease)
	return held, !t.demand.waiting && (!held || now-t.demand.last >= t.lease()/probesPerLease)
}

// Demand says that commands are coming. The primary gets a lease if it has none, and keeps it up for a while.
func (g *Guard) Demand(now Time) {
	if t := g.term; t != nil {
		if !t.demand.lasts(now) {
			t.demand.since = now
		}
		t.demand.last, t.demand.waiting = now, now >= t.leaseEnd
		g.settle(now)
	}
}

// lease is the shorter of the two records', as an election may find either.
func (t *term) lease() time.Duration {
	if t.proposed != nil {
		return min(t.chosen.Lease, t.proposed.Lease)
	}
	return t.chosen.Lease
}

// upkeep is the period that must not run out.
func (t *term) upkeep(now Time) time.Duration {
	if t.demand.lasts(now) {
		return min(t.lease(), t.span)
	}
	return t.span
}

// renewLease takes the later of the two confirmations. An election needs a majority
// of the voters and one sealed member, so it ends both.
func (t *term) renewLease(now Time) {
	byMembers := forever
	for _, f := range t.followers {
		if t.inWaitSet(f) {
			byMembers = min(byMembers, f.answered)
		}
	}
	at, d := max(byMembers, t.renewedByVoters()), &t.demand
	if at > t.confirmedAt && at >= d.since && at <= now && d.lasts(now) {
		d.noteTrip(now, now-at)
	}
	t.confirmedAt, t.leaseEnd = at, at+t.lease()
	if d.waiting && now < t.leaseEnd {
		d.waiting, d.last = false, now
	}
}

// runsLow reports whether the lease is needed, and the members are not keeping it up.
func (t *term) runsLow(now Time) bool { return t.demand.lasts(now) && now-t.confirmedAt > t.lease()/2 }

// callVoters asks the sentinels for a renewal that the members have not given.
func (g *Guard) callVoters(now Time) {
	if t := g.term; t.runsLow(now) && now-t.demand.nudgedAt >= t.lease()/probesPerLease && !g.shown[0].Closes() {
		t.demand.nudgedAt = now
		g.nudge()
	}
}

func (t *term) wantsRenewalFrom(now Time, id string) bool {
	c := t.contactOf(id)
	return c == nil || now-c.renewed > t.span*3/5 || t.runsLow(now) && now-c.renewed > t.lease()/2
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

// nextLease has the span follow the shortest down-after among the voters, and returns the
// lease to propose. That is as long as the span, unless a voter would elect sooner.
func (t *term) nextLease(now Time) time.Duration {
	span, hasty, present := MaxLease, false, 0
	for _, v := range t.chosen.Voters {
		if c := t.contactOf(v.ID); t.present(now, c) {
			span, hasty = min(span, max(c.span, MinLease)), hasty || c.hasty
			present++
		} else if t.silence(now, v.ID) <= silentVoterSpans*t.span {
			span, hasty = min(span, t.span), hasty || c != nil && c.hasty
		}
	}
	if present < Majority(len(t.chosen.Voters)) {
		return t.chosen.Lease
	}
	if t.span = span; hasty {
		return min(span, t.demand.fitting)
	}
	return span
}
