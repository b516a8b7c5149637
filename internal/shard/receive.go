package shard

import (
	"slices"
	"time"

	"picket/internal/slots"
)

// SilenceLimit is how long either side of an attempt waits for the other.
const SilenceLimit = 10 * time.Second

var errEnded = tryAgain("The target has ended this attempt, after a failover, a flush or a long silence")

// Accept starts an import.
func (s *Shard) Accept(now Time, o *Offer) (*Welcome, error) {
	s.Step(now)
	state, set := s.state, o.Table.Covered()
	switch err := s.mayMove(); {
	case err != nil:
		return nil, err
	case o.Cluster != state.Cluster:
		return nil, refusal("The target is in another cluster, ", string(state.Cluster))
	case o.To != state.Shard:
		return nil, tryAgain("This address now belongs to shard " + string(state.Shard))
	case o.Attempt == "" || set.IsZero() || o.From == o.To || set != o.Table.OwnedBy(o.From):
		return nil, refusal("An offer names an attempt, and some slots of the shard that makes it")
	case slices.Contains(s.accepted, o.Attempt) && s.keeps(RuleFreshOffer):
		// What is left of its first stream would pass for the whole.
		return nil, errEnded
	case (set.Meets(state.Own()) || len(s.routes.Table.Only(set).Newer(o.Table)) > 0) && s.keeps(RuleNotOwned):
		return nil, tryAgain("The target has a later table for those slots than the source")
	case set.Meets(slotsOf(state.Imports, isReady)) && s.keeps(RuleOneReady) || set.Meets(slotsOf(state.Gifts, nil).Or(state.Lost)):
		return nil, tryAgain("The target has yet to learn how an earlier move of those slots has ended")
	}
	for _, t := range state.Imports {
		if t.Slots.Meets(set) || t.Attempt == o.Attempt {
			s.Stop(t.Attempt)
		}
	}
	next := state.clone()
	s.endImports(next)
	clean := (s.host.Keys(&set) == 0 || !s.keeps(RuleDropOld)) && find(next.Imports, o.Attempt) == nil
	if clean {
		s.receiving[o.Attempt], s.accepted = now, remember(s.accepted, o.Attempt)
		// With the source's entries in the table, any other owner that it shows later is news.
		next.Trash, next.Table = next.Trash.Without(set), next.Table.Merge(o.Table)
		next.Imports = append(next.Imports, Transfer{Attempt: o.Attempt, Slots: set, Peer: o.From, Term: o.Term})
	} else {
		next.discard(set, false)
	}
	if clean || next.Trash != state.Trash || len(next.Imports) != len(state.Imports) {
		s.log(next)
	}
	if s.Step(now); !clean {
		return nil, tryAgain("The target is still deleting its old keys of those slots")
	}
	return &Welcome{Term: s.standing.Term}, nil
}

// Receives returns the slots of an import whose data may be applied now.
func (s *Shard) Receives(now Time, attempt slots.ID) (*slots.Set, error) {
	s.Step(now)
	if _, live := s.receiving[attempt]; !live {
		return nil, errEnded
	}
	s.receiving[attempt] = now
	return &find(s.state.Imports, attempt).Slots, s.mayAct()
}

// Complete takes an import's end mark.
func (s *Shard) Complete(now Time, attempt slots.ID) error {
	if _, err := s.Receives(now, attempt); err != nil {
		return err
	}
	next := s.state.clone()
	find(next.Imports, attempt).Ready = true
	delete(s.receiving, attempt)
	s.log(next)
	s.Step(now)
	return nil
}

// IsReady reports whether the group has committed all of an import.
func (s *Shard) IsReady(attempt slots.ID) bool {
	state := s.spoken
	if !s.keeps(RuleReadyCommitted) {
		state = s.state
	}
	if state == nil {
		return false
	}
	t := find(state.Imports, attempt)
	return t != nil && t.Ready
}

// Stop ends an import, unless it is ready. Step must follow.
func (s *Shard) Stop(attempt slots.ID) {
	delete(s.receiving, attempt)
	s.due = true
}

// endImports drops those that are taken, that have lost their connection, or that the source has given up.
func (s *Shard) endImports(next *State) bool {
	n := len(next.Imports)
	next.Imports = slices.DeleteFunc(next.Imports, func(t Transfer) bool {
		_, live := s.receiving[t.Attempt]
		q := s.inquiries[t.Attempt]
		switch {
		case t.Slots.IsZero():
		case live || t.Ready && (q == nil || !q.ended) && (q == nil || s.keeps(RuleStayReady)):
			return false
		default:
			next.discard(t.Slots, t.Ready && q.unsure)
			s.host.Note(false, "Dropping the import of slots "+t.Slots.String())
		}
		delete(s.inquiries, t.Attempt)
		return true
	})
	return len(next.Imports) < n
}
