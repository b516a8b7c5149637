package shard

import (
	"errors"
	"slices"
	"strings"

	"picket/internal/slots"
)

// Offer opens an attempt to move slots.
type Offer struct {
	Cluster slots.ID `json:"cluster"`
	Attempt slots.ID `json:"attempt"`
	From    slots.ID `json:"from"`
	To      slots.ID `json:"to"`
	Term    Term     `json:"term"`
	// Table is the source's entries for the slots.
	Table slots.Table `json:"table"`
}

// Welcome accepts an Offer.
type Welcome struct {
	Term Term `json:"term"`
}

// sending is the attempt that this primary makes. It is in no State, so a failover ends it.
type sending struct {
	Transfer
	// sent counts keys.
	sent      int
	holding   bool
	heldSince Time
	// released is set only without RuleHeldThroughout.
	released bool
}

// Begin starts an attempt, under an id that none has had.
func (s *Shard) Begin(now Time, attempt slots.ID, set slots.Set, to slots.ID) (*Offer, error) {
	s.Step(now)
	state := s.state
	switch err := s.mayMove(); {
	case err != nil:
		return nil, err
	case set.IsZero():
		return nil, refusal("No slots are named")
	case to == state.Shard:
		return nil, refusal("A shard cannot move slots to itself")
	case s.sending != nil:
		return nil, tryAgain("This shard is sending slots " + s.sending.Slots.String() + " already")
	case !s.Settled() || s.due:
		return nil, tryAgain("This group has yet to commit its slot table")
	case !set.Without(state.Own()).IsZero():
		return nil, refusal("This shard does not own slots ", set.Without(state.Own()).String())
	case s.Heard.Shard(to) == nil:
		return nil, tryAgain("No sentinel has told this node of shard " + string(to))
	}
	s.sending = &sending{Transfer: Transfer{Attempt: attempt, Slots: set, Peer: to}}
	s.host.Note(false, "Sending slots "+set.String()+" to shard "+string(to))
	s.host.Nudge()
	return &Offer{Cluster: state.Cluster, Attempt: attempt, From: state.Shard, To: to, Term: s.standing.Term, Table: state.Table.Only(set)}, nil
}

// Sends reports whether an attempt is still being made, and has not been decided.
func (s *Shard) Sends(attempt slots.ID) bool { return s.sending != nil && s.sending.Attempt == attempt }

// Welcomed takes the target's answer to the Offer.
func (s *Shard) Welcomed(attempt slots.ID, w *Welcome) {
	if s.Sends(attempt) {
		s.sending.Term = w.Term
	}
}

// Sent says how many keys have been sent, for the Report.
func (s *Shard) Sent(attempt slots.ID, keys int) {
	if s.Sends(attempt) {
		s.sending.sent = keys
	}
}

// Hold stops the commands on an attempt's slots, so that the journal has all their writes.
func (s *Shard) Hold(now Time, attempt slots.ID) {
	if s.Sends(attempt) && !s.sending.holding {
		s.sending.holding, s.sending.heldSince, s.stale = true, now, true
	}
	s.Step(now)
}

// Ready says that the target has committed everything up to the end mark.
func (s *Shard) Ready(now Time, attempt slots.ID) {
	if s.Sends(attempt) && s.sending.holding {
		s.sending.Ready, s.due = true, true
	}
	s.Step(now)
}

// GiveUp ends an attempt that has not been decided. Step must follow. A cause that is another node's reply tells whether it lasts.
func (s *Shard) GiveUp(attempt slots.ID, cause error) {
	if !s.Sends(attempt) {
		return
	}
	move := s.describeSending()
	code, _, _ := strings.Cut(cause.Error(), " ")
	move.Error, move.Lasting = strings.TrimPrefix(cause.Error(), "ERR "), slices.Contains([]string{"ERR", "OOM", "NOAUTH", "WRONGPASS", "NOPERM", "DENIED"}, code)
	s.failed, s.sending, s.stale = &move, nil, true
	s.host.Note(true, "Gave up sending slots "+move.Slots.String()+": "+move.Error)
}

// give writes the record that decides a move.
func (s *Shard) give(next *State) bool {
	switch m := s.sending; {
	case m == nil:
	case !m.Slots.Without(next.Own()).IsZero():
		s.GiveUp(m.Attempt, errors.New("the slots have turned out to be another shard's"))
	case m.Ready:
		gift := m.Transfer
		gift.Ready, gift.Version = false, next.Table.Only(gift.Slots).Version()+1
		next.Table = next.Table.Merge(slots.Assign(gift.Slots, slots.Entry{Owner: gift.Peer, Version: gift.Version}))
		next.Gifts, s.sending = append(next.Gifts, gift), nil
		s.host.Note(false, "Gave slots "+gift.Slots.String()+" to shard "+string(gift.Peer))
		return true
	}
	return false
}

func (s *Shard) endGifts(next *State) bool {
	n := len(next.Gifts)
	next.Gifts = slices.DeleteFunc(next.Gifts, func(t Transfer) bool {
		q := s.inquiries[t.Attempt]
		if (q == nil || !q.ended) && !t.Slots.IsZero() && s.keeps(RuleKeepGift) {
			return false
		}
		next.discard(t.Slots, q != nil && q.unsure)
		delete(s.inquiries, t.Attempt)
		return true
	})
	return len(next.Gifts) < n
}

// expire ends the attempts that have taken too long.
func (s *Shard) expire(now Time) {
	if m := s.sending; m != nil && m.holding && now-m.heldSince >= HoldLimit {
		if s.keeps(RuleHeldThroughout) {
			s.GiveUp(m.Attempt, errors.New("the target was not ready after the slots had been held for "+HoldLimit.String()))
		} else {
			m.released, s.stale = true, true
		}
	}
	for attempt, heard := range s.receiving {
		if now-heard >= SilenceLimit {
			s.Stop(attempt)
		}
	}
}

// MayFlush is false while an import is ready, as its keys may be the only ones left by the time that it is taken.
func (s *Shard) MayFlush() bool {
	return !slices.ContainsFunc(s.state.Imports, func(t Transfer) bool { return t.Ready }) || !s.keeps(RuleFlushWaits)
}

// Flushed ends every attempt that has not been decided. Step must follow.
func (s *Shard) Flushed() {
	if !s.keeps(RuleFlushEnds) {
		return
	}
	if s.sending != nil {
		s.GiveUp(s.sending.Attempt, errors.New("the data was flushed"))
	}
	for attempt := range s.receiving {
		s.Stop(attempt)
	}
}
