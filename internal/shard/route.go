package shard

import (
	"time"

	"picket/internal/slots"
)

// HoldLimit is the longest that commands wait for a slot. A source that has held its slots for that long gives the attempt up.
const HoldLimit = time.Second

// Routes says what a node does with each slot. It is replaced, never changed.
type Routes struct {
	// Whole means that the node serves all its data, as a standalone server does. Only Own is set then.
	Whole bool
	// Own are the slots whose keys may be seen, and Served those of them that commands may use.
	// A replica's are those that its primary would serve.
	Own, Served slots.Set
	// Held are the slots whose commands wait, since they will soon be served here or elsewhere.
	Held slots.Set
	// Table is the best that is known of the owners, and Shard is this one.
	Table slots.Table
	Shard slots.ID
	// Assigned counts the slots that have an owner, and Down those whose owner has no primary.
	Assigned, Down int
}

type routing struct {
	routes *Routes
	// stale means that routes has to be worked out again.
	stale bool
	// unsure are the slots that are changing hands. They are Held until heldUntil.
	unsure    slots.Set
	heldUntil Time
	holding   bool
}

// Routes returns those as of the last Step.
func (s *Shard) Routes() *Routes { return s.routes }

func (s *Shard) reroute(now Time) {
	if !s.Heard.forgetDown(now) && !s.stale && (!s.holding || now < s.heldUntil) {
		return
	}
	state, before := s.state, s.routes
	r := &Routes{Whole: state.Plain, Own: state.Own(), Table: state.Table, Shard: state.Shard}
	var unsure slots.Set
	if state.Sharded() {
		if s.Heard.Cluster == state.Cluster {
			r.Table = r.Table.Merge(s.Heard.Table)
		}
		known := r.Table.OwnedBy(state.Shard)
		if r.Served = r.Own.And(known); s.standing.Primary {
			unsure = s.changingHands(known.Without(r.Own))
			r.Served = r.Served.Without(unsure)
		}
	}
	if !s.keeps(RuleHide) {
		r.Own = r.Own.Or(slotsOf(state.Imports, nil))
	}
	if !unsure.Without(s.unsure).IsZero() {
		s.heldUntil = now + HoldLimit
	}
	if s.holding = now < s.heldUntil && !unsure.IsZero(); s.holding {
		r.Held = unsure
	}
	for _, run := range r.Table {
		if r.Assigned += run.Len(); s.isDown(run.Owner) {
			r.Down += run.Len()
		}
	}
	s.routes, s.unsure, s.stale = r, unsure, false
	s.host.Rerouted(before)
}

// changingHands returns the slots for which a primary has no answer yet. untaken are its own by what it has heard, and not yet by its State.
func (s *Shard) changingHands(untaken slots.Set) slots.Set {
	set := untaken.Or(slotsOf(s.state.Imports, isReady))
	if s.doubt || s.Heard.buried(s.state) {
		set = set.Or(s.state.Own())
	}
	if s.sending != nil && s.sending.holding && !s.sending.released && s.keeps(RuleHold) {
		set = set.Or(s.sending.Slots)
	}
	return set.Or(slotsOf(s.state.Gifts, func(t *Transfer) bool { return s.spoken == nil || find(s.spoken.Gifts, t.Attempt) == nil }))
}

func (s *Shard) isDown(id slots.ID) bool {
	shard := s.Heard.shards[id]
	return shard != nil && shard.Primary.Down && (id != s.state.Shard || !s.standing.Primary)
}
