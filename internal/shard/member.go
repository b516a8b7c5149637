package shard

import "picket/internal/slots"

// Join makes the group a shard, or only claims it. Its reply has to wait until the Shard is Settled.
func (s *Shard) Join(now Time, j *slots.Join) error {
	s.Step(now)
	state := s.state
	joined := state.Cluster != "" && !state.Left
	switch err := s.mayAct(); {
	case j.Cluster == "" || j.Shard == "":
		return refusal("A group joins with the ids of a cluster and of a shard")
	case joined && state.Cluster != j.Cluster:
		return refusal("This group is in another cluster, ", string(state.Cluster))
	case joined && state.Shard != j.Shard:
		return refusal("This group is in the cluster already, as shard ", string(state.Shard))
	case state.Left && state.Shard == j.Shard:
		return refusal("This shard has left its cluster, and can join again only under a new id")
	case err != nil:
		return err
	case joined && (state.Sharded() || len(j.Table) == 0):
		return nil
	case state.Left && !state.Trash.Or(state.Lost).IsZero():
		return tryAgain("This group is still deleting the keys that it gave away")
	case state.Cluster == "" && !state.Plain && s.Heard.Shard(s.Heard.You) != nil:
		return tryAgain("This group is coming back as a shard of cluster " + string(s.Heard.Cluster))
	}
	if n := s.host.OtherKeys(); n > 0 {
		return refusal("This group has ", count(n, "key"), " outside database 0, and a cluster has no other")
	}
	next := &State{Cluster: j.Cluster, Shard: j.Shard, Name: j.Name, Table: j.Table, Plain: state.Plain && len(j.Table) == 0}
	if n := s.host.Keys(new(slots.All().Without(next.Own()))); n > 0 {
		return refusal("This group has ", count(n, "key"), " outside the slots that it is to own")
	}
	s.doubt, s.due = false, true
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
		next = &State{Plain: state.Plain}
	case s.doubt || s.due || len(state.Imports)+len(state.Gifts) > 0:
		return tryAgain("This shard has yet to learn how a move has ended")
	case !state.Own().IsZero():
		return refusal("This shard still owns ", count(state.Own().Len(), "slot"))
	default:
		next.Left = true
	}
	s.log(next)
	s.Step(now)
	return nil
}

// comeBack has a group that has lost all its data be the shard that the sentinels remember.
func (s *Shard) comeBack(next *State) bool {
	known := s.Heard.Shard(s.Heard.You)
	if next.Cluster != "" || next.Plain || known == nil || len(s.Heard.Table) == 0 || s.standing.Term == (Term{}) {
		return false
	}
	*next = State{Cluster: s.Heard.Cluster, Shard: known.ID, Name: known.Name, Table: s.Heard.Table}
	s.doubt = true
	s.host.Note(true, "This group has come back empty, and is shard "+string(known.ID)+" again, with slots "+next.Own().String())
	return true
}
