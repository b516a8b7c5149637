package shard

import (
	"time"

	"picket/internal/slots"
)

// promoteLasts is how long a replica asks for a switchover, as Redis's manual failover waits.
const promoteLasts = 5 * time.Second

// AskForPromotion is CLUSTER FAILOVER.
func (s *Shard) AskForPromotion(now Time) {
	s.promoteUntil = now + promoteLasts
	s.host.Nudge()
}

// Report describes the shard. The caller adds what it knows of the node: Run, Node and Enabled.
func (s *Shard) Report(now Time, wholeTable bool) *slots.Report {
	if s.standing.Primary {
		s.promoteUntil = 0
	}
	state, committed := s.state, s.standing.Primary && s.spoken != nil
	if committed {
		state = s.spoken
	}
	r := &slots.Report{
		Primary: s.standing.Primary, Hears: s.Heard.Cluster, Promote: now < s.promoteUntil,
		Cluster: state.Cluster, Shard: state.Shard, Name: state.Name, Claimed: state.Cluster != "" && !state.Sharded(), Left: state.Left,
		Committed: committed, Table: state.Table, Waiting: s.waiting(), Failed: s.failed,
		Keys: s.host.Keys(&s.routes.Own), Hidden: s.host.Keys(new(slots.All().Without(s.routes.Own))),
	}
	if !wholeTable {
		set := state.Own().Or(slotsOf(state.Gifts, nil))
		if s.keeps(RuleReportNews) {
			// Their owner may have lost its data before any sentinel heard of them.
			set = set.Or(state.Table.Newer(s.Heard.handed).Covered())
		}
		r.Table = state.Table.Only(set)
	}
	if s.sending != nil {
		r.Moves = append(r.Moves, s.describeSending())
	}
	for _, t := range s.state.Gifts {
		r.Moves = append(r.Moves, slots.Move{Attempt: t.Attempt, From: state.Shard, To: t.Peer, Slots: t.Slots, Phase: slots.Given, Keys: s.host.Keys(&t.Slots)})
	}
	for _, t := range s.state.Imports {
		move := slots.Move{Attempt: t.Attempt, From: t.Peer, To: state.Shard, Slots: t.Slots, Phase: slots.Importing, Keys: s.host.Keys(&t.Slots)}
		if t.Ready {
			move.Phase = slots.Ready
		}
		r.Moves = append(r.Moves, move)
	}
	return r
}

func (s *Shard) describeSending() slots.Move {
	m := s.sending
	move := slots.Move{Attempt: m.Attempt, From: s.state.Shard, To: m.Peer, Slots: m.Slots, Phase: slots.Sending, Keys: s.host.Keys(&m.Slots), Sent: m.sent}
	if m.holding {
		move.Phase = slots.Holding
	}
	return move
}

func (s *Shard) waiting() string {
	switch {
	case !s.standing.Primary || s.state.Plain:
		return ""
	case s.state.Cluster == "":
		return "the group is in no cluster yet; run picket cluster create or picket cluster add"
	case !s.state.Sharded():
		return "the cluster's creation was interrupted; run it again"
	case s.doubt:
		return "its slot table may be out of date, and no sentinel has shown it the cluster's"
	}
	return ""
}
