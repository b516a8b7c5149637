package shard

import (
	"time"

	"picket/internal/slots"
)

// askEvery is the pause between two questions about one attempt.
const askEvery = 100 * time.Millisecond

// Question asks the other side of an attempt how that stands. A source's also tells the target that the slots are given.
type Question struct {
	Cluster slots.ID `json:"cluster"`
	Attempt slots.ID `json:"attempt"`
	To      slots.ID `json:"to"`
	// Term is the one in which the shard that is asked began the attempt.
	Term Term `json:"term"`
	// Table is the asker's committed entries for the attempt's slots.
	Table slots.Table `json:"table"`
	Slots slots.Set   `json:"slots"`
}

// Answer is given from a committed State only.
type Answer struct {
	// Table is the entries for the attempt's slots.
	Table slots.Table `json:"table"`
	// Sending means that the attempt is not decided. Once it is false it stays so, and Table has the outcome.
	Sending bool `json:"sending,omitempty"`
	// Unsure means that the asker's keys may be the only ones: the shard may have lost writes
	// since the attempt began, or the slots have been given and some higher version has overruled that.
	Unsure bool `json:"unsure,omitempty"`
}

// inquiry is the asking about one gift or ready import.
type inquiry struct {
	open bool
	next Time
	// since is when the asking began.
	since Time
	// ended means that the gift is taken, or the attempt over.
	ended, unsure bool
}

func (s *Shard) inquire(now Time) {
	for i := range s.state.Gifts {
		s.ask(now, &s.state.Gifts[i], 0)
	}
	for i := range s.state.Imports {
		if t := &s.state.Imports[i]; t.Ready {
			s.ask(now, t, askEvery) // the source is about to speak by itself
		}
	}
}

func (s *Shard) ask(now Time, t *Transfer, firstAfter time.Duration) {
	q := s.inquiries[t.Attempt]
	if q == nil {
		q = &inquiry{since: now, next: now + firstAfter}
		s.inquiries[t.Attempt] = q
	}
	if !q.ended && now-q.since >= SilenceLimit && s.movedOn(t) {
		q.ended, q.unsure, s.due = true, true, true
	}
	if !q.open && !q.ended && now >= q.next {
		q.open = true
		s.host.Ask(t.Peer, &Question{Cluster: s.state.Cluster, Attempt: t.Attempt, To: t.Peer, Term: t.Term, Table: s.state.Table.Only(t.Slots), Slots: t.Slots})
	}
}

// movedOn reports whether the peer has none of a transfer's slots any more. It may then have left, and never answer.
func (s *Shard) movedOn(t *Transfer) bool {
	return !t.Slots.Meets(s.state.Table.OwnedBy(t.Peer)) && s.keeps(RuleMovedOn)
}

// Answered takes the Answer to a Question, or nil if none came.
func (s *Shard) Answered(now Time, asked *Question, a *Answer) {
	if q := s.inquiries[asked.Attempt]; q != nil && asked.Cluster == s.state.Cluster {
		if q.open, q.next = false, now+askEvery; a != nil {
			s.hear(asked.Cluster, a.Table)
			ended := !a.Sending
			if gift := find(s.state.Gifts, asked.Attempt); gift != nil {
				ended = len(slots.Assign(gift.Slots, slots.Entry{Version: gift.Version}).Newer(a.Table)) == 0
			}
			if ended {
				q.ended, q.unsure, s.due = true, a.Unsure && s.keeps(RuleSaveCopy), true
			}
		}
	}
	s.Step(now)
}

// Hear takes a Question, and says why there will be no Answer.
func (s *Shard) Hear(now Time, q *Question) error {
	s.Step(now)
	switch term := s.standing.Term; {
	case q.Cluster != s.state.Cluster || q.To != s.state.Shard:
		return tryAgain("This node is not of that cluster and shard")
	case !s.standing.Primary || term.Group == q.Term.Group && term.Epoch < q.Term.Epoch && s.keeps(RuleLaterPrimary):
		return tryAgain("This node is not its group's primary")
	}
	s.hear(q.Cluster, q.Table)
	s.Step(now)
	return nil
}

// Answer returns nil until the group has committed all that the node has heard.
func (s *Shard) Answer(q *Question) *Answer {
	state := s.state
	settled := s.Settled() || !s.keeps(RuleAnswerCommitted) && s.spoken == nil && len(state.Gifts)+len(state.Imports) == 0
	if !settled || s.doubt || s.due || q.To != state.Shard || !state.Sharded() {
		return nil
	}
	lost := s.standing.Term != q.Term && (s.standing.Risky || state.Missing.Meets(q.Slots))
	// An asker that takes the slots, or finds them taken, has no use for this.
	overruled := find(state.Gifts, q.Attempt) != nil || find(state.Imports, q.Attempt) != nil
	return &Answer{Table: state.Table.Only(q.Slots), Sending: s.Sends(q.Attempt), Unsure: lost || overruled}
}
