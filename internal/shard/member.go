package shard

import (
	"slices"

	"picket/internal/slots"
)

// Join makes the group a shard, or only claims it. Its reply has to wait until the Shard is Settled.
func (s *Shard) Join(now Time, j *slots.Join) error {
	s.Step(now)
	state := s.state
	joined := state.Cluster != "" && !state.Left && (state.Cluster == j.Cluster || s.keeps(RuleOneClaim))
	switch err := s.mayAct(); {
	case j.Cluster == "" || j.Shard == "":
		return refusal("A group joins with the ids of a cluster and of a shard")
	case joined && state.Cluster != j.Cluster:
		return refusal("This group is in another cluster, ", string(state.Cluster))
	case joined && state.Shard != j.Shard:
		return refusal("This group is in the cluster already, as shard ", string(state.Shard))
	case slices.Contains(state.Former, j.Shard):
		return refusal("This shard has left its cluster, and can join again only under a new id")
	case err != nil:
		return err
	case joined && (state.Sharded() || len(j.Table) == 0):
		return nil
	case state.Left && !state.Trash.Or(state.Lost).IsZero():
		return tryAgain("This group is still deleting the keys that it gave away")
	case state.Cluster == "" && !state.Plain && s.Heard.Shard(s.Heard.You) != nil && len(s.Heard.Table) > 0 && !slices.Contains(state.Former, s.Heard.You):
		return tryAgain("This group is coming back as a shard of cluster " + string(s.Heard.Cluster))
	}
	if n := s.host.OtherKeys(); n > 0 {
		return refusal("This group has ", count(n, "key"), " outside database 0, and a cluster has no other")
	}
	next := &State{Cluster: j.Cluster, Shard: j.Shard, Name: j.Name, Former: state.Former, Table: j.Table, Plain: state.Plain && len(j.Table) == 0}
	if n := s.host.Keys(new(slots.All().Without(next.Own()))); n > 0 {
		return refusal("This group has ", count(n, "key"), " outside the slots that it is to own")
	}
	// A creation that is run again may find a group that has lost its data, and bring it an old table.
	// So the doubt stays, unless it would stop a group that is serving.
	s.doubt, s.due = s.doubt && !state.Plain, true
	next.Missing = j.Table.Newer(slots.Assign(slots.All(), slots.Entry{Version: 2})).OwnedBy(j.Shard)
	s.log(next)
	s.Step(now)
	return nil
}

// Leave undoes a claim, or takes a shard that has no slots out of its cluster. Its reply has to wait until the Shard is Settled.
func (s *Shard) Leave(now Time, cluster slots.ID) error {
	s.Step(now)
	state, next := s.state, s.state.clone()
	switch err := s.mayAct(); {
	case state.Cluster != "" && state.Cluster != cluster:
		return refusal("This group is in another cluster, ", string(state.Cluster))
	case err != nil:
		return err
	case state.Cluster == "" || state.Left:
		return nil
	case !state.Sharded():
		next = &State{Plain: state.Plain, Former: state.Former}
	case s.doubt || s.due || len(state.Imports)+len(state.Gifts) > 0 && s.keeps(RuleStay):
		return tryAgain("This shard has yet to learn how a move has ended")
	case !state.Own().IsZero():
		return refusal("This shard still owns ", count(state.Own().Len(), "slot"))
	case len(state.Table.Newer(s.Heard.handed)) > 0 && s.keeps(RuleReportNews):
		return tryAgain("The sentinels have yet to hear where this shard's slots have gone")
	default:
		next.leave()
	}
	s.log(next)
	s.Step(now)
	return nil
}

// comeBack has a group that has lost its table be the shard that the sentinels remember.
func (s *Shard) comeBack(next *State) bool {
	known, table := s.Heard.Shard(s.Heard.You), s.Heard.Table
	switch {
	case next.Sharded() || known == nil || len(table) == 0 || s.standing.Term == Term{} || !s.keeps(RuleComeBack):
		return false
	case slices.Contains(next.Former, known.ID) || next.Cluster != "" && (next.Cluster != s.Heard.Cluster || next.Shard != known.ID):
		return false
	case (next.Plain || next.Cluster != "") && (table.Version() == 1 || table.OwnedBy(known.ID).IsZero()):
		// It may only be waiting for its Join, which checks its keys.
		return false
	}
	*next = State{Cluster: s.Heard.Cluster, Shard: known.ID, Name: known.Name, Former: next.Former, Table: table, Missing: table.OwnedBy(known.ID)}
	if others := slots.All().Without(next.Own()); s.host.Keys(&others) > 0 {
		next.discard(others, true)
	}
	s.doubt = true
	s.host.Note(true, "This group has come back without its slot table, and is shard "+string(known.ID)+" again, with slots "+next.Own().String())
	return true
}

// leaveAgain is for a shard that has left, and then lost its record of that.
func (s *Shard) leaveAgain(next *State) bool {
	if next.Left || !s.Heard.buried(next) || !next.Own().IsZero() || len(next.Imports)+len(next.Gifts) > 0 {
		return false
	}
	next.leave()
	return true
}

func (s *State) leave() { s.Left, s.Former = true, remember(s.Former, s.Shard) }
