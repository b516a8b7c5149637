package shard

import (
	"time"

	"picket/internal/slots"
)

const sweepEvery = 10 * time.Millisecond

// learn takes the higher versions that others have committed.
func (s *Shard) learn(next *State) bool {
	if !next.Sharded() || s.Heard.Cluster != next.Cluster {
		return false
	}
	before, base := next.Own(), next.Table
	if !s.keeps(RuleHigherVersion) && s.Settled() {
		base = base.Only(slots.All().Without(s.Heard.Table.OwnedBy(next.Shard).Without(before)))
	}
	newer := s.Heard.Table.Newer(base)
	if !s.keeps(RuleYield) {
		newer = newer.Only(slots.All().Without(before))
	}
	if len(newer) == 0 {
		return false
	}
	next.Table = base.Merge(newer)
	s.take(next, newer.OwnedBy(next.Shard))
	if lost := before.Without(next.Own()); !lost.IsZero() {
		s.host.Note(true, "Slots "+lost.String()+" are another shard's by the cluster's table; their keys here will be saved, and deleted")
		next.discard(lost, s.keeps(RuleSaveLost))
	}
	return true
}

// take makes whatever keys there are of some slots the shard's own. Unless writes were lost, they are those of a ready import.
func (s *Shard) take(next *State, gained slots.Set) {
	if gained.IsZero() {
		return
	}
	unready := gained.Without(slotsOf(next.Imports, isReady))
	if next.Missing = next.Missing.Or(unready); unready.IsZero() {
		s.host.Note(false, "Took slots "+gained.String())
	} else {
		s.host.Note(true, "Slots "+unready.String()+" are this shard's by the cluster's table, and their keys may be missing")
	}
	for i := range next.Imports {
		if t := &next.Imports[i]; t.Slots.Meets(gained) {
			t.Slots = t.Slots.Without(gained)
			delete(s.receiving, t.Attempt)
		}
	}
	for i := range next.Gifts {
		next.Gifts[i].Slots = next.Gifts[i].Slots.Without(gained)
	}
	next.Trash, next.Lost, s.saved = next.Trash.Without(gained), next.Lost.Without(gained), s.saved.Without(gained)
}

// Saved says that the keys which these slots have now are in a file.
func (s *Shard) Saved(set slots.Set) { s.saved, s.due = s.saved.Or(set.And(s.state.Lost)), true }

func (s *Shard) tidy(next *State) (changed bool) {
	if saved := next.Lost.And(s.saved); !saved.IsZero() {
		next.Lost, next.Trash, s.saved, changed = next.Lost.Without(saved), next.Trash.Or(saved), slots.Set{}, true
	}
	if !next.Trash.IsZero() && s.host.Keys(&next.Trash) == 0 {
		next.Trash, changed = slots.Set{}, true
	}
	return changed
}
