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
	// Unsure means that the shard may have lost writes since the attempt began.
	Unsure bool `json:"unsure,omitempty"`
}

// inquiry is the asking about one gift or ready import.
type inquiry struct {
	open bool
	next Time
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
		q = &inquiry{next: now + firstAfter}
		s.inquiries[t.Attempt] = q
	}
	if !q.open && !q.ended && now >= q.next {
		q.open = true
		s.host.Ask(t.Peer, &Question{Cluster: s.state.Cluster, Attempt: t.Attempt, To: t.Peer, Term: t.Term, Table: s.state.Table.Only(t.Slots), Slots: t.Slots})
	}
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
				q.ended, q.unsure, s.due = true, a.Unsure, true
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
	case !s.standing.Primary || term.Group == q.Term.Group && term.Epoch < q.Term.Epoch:
		return tryAgain("This node is not its group's primary")
	}
	s.hear(q.Cluster, q.Table)
	s.Step(now)
	return nil
}

// Answer returns nil until the group has committed all that the node has heard.
func (s *Shard) Answer(q *Question) *Answer {
	if !s.Settled() || s.doubt || s.due || q.To != s.state.Shard {
		return nil
	}
	return &Answer{Table: s.state.Table.Only(q.Slots), Sending: s.Sends(q.Attempt), Unsure: s.standing.Risky && s.standing.Term != q.Term}
}
