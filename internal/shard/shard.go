package shard

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"picket/internal/slots"
)

// Time is a reading of a monotonic clock.
type Time = time.Duration

// Standing is a node's place in its group.
type Standing struct {
	Primary bool
	// Term is set on a primary that a protected group has appointed.
	Term Term
	// Risky means that the appointment, or one that it continues, announced a possible loss of writes.
	Risky bool
}

// Host is the node that a Shard decides for. It must not call the Shard back, except to read it.
type Host interface {
	Standing() Standing
	// MayLog reports whether the node may add to its journal now, and Log adds a State as a unit of its own.
	MayLog() bool
	Log(*State)
	// Insist has the group commit the journal up to its present end, which it returns. Committed says how far that has come.
	Insist() (offset int64)
	Committed() (offset int64)
	// Keys counts those of some slots in database 0, hidden or not. OtherKeys counts those of the other databases.
	Keys(*slots.Set) int
	OtherKeys() int
	// Rerouted says that Routes has changed from before, and Nudge that the sentinels should fetch the Report.
	Rerouted(before *Routes)
	Nudge()
	// Ask puts a question to a shard's primary. Answered must follow, later, whatever becomes of it.
	Ask(peer slots.ID, q *Question)
	Note(warning bool, text string)
}

// Shard is one node's part in a cluster.
type Shard struct {
	host    Host
	dropped Rule
	state   *State
	// Heard is what sentinels and other shards have told this run of the node. It is for reading only.
	Heard Directory

	standing Standing
	// spoken is the latest State that the group has committed in this term, or nil.
	// Nothing else is told to others, since a failover could take it back, or bring it back.
	spoken *State
	// loggedAt is the offset that has to be committed for state to be.
	loggedAt int64
	// doubt means that the table may have gone back, and that no sentinel has shown the merged one since.
	doubt bool
	// due means that there may be something to log.
	due bool
	// saved are the slots of State.Lost whose keys are in a file.
	saved slots.Set
	// sweepAt is when to look next whether the keys of State.Trash are gone, which takes a pass over the slots.
	sweepAt Time

	sending *sending
	failed  *slots.Move
	// receiving says when each import that has a connection was last heard from.
	receiving map[slots.ID]Time
	inquiries map[slots.ID]*inquiry
	// accepted are the latest attempts that this run has let in.
	accepted []slots.ID

	routing
	promoteUntil Time
}

// New returns the Shard of a node whose data is in some State.
func New(host Host, state *State) *Shard {
	s := &Shard{host: host, doubt: true, routing: routing{routes: &Routes{Own: slots.All()}}}
	s.Reset(state)
	return s
}

// State returns the present one, which may not be committed yet.
func (s *Shard) State() *State { return s.state }

// Apply takes a State from a primary's stream or an AOF. Step must follow.
func (s *Shard) Apply(state *State) { s.state, s.due, s.stale = state, true, true }

// Reset is Apply for data that has replaced all that was there.
func (s *Shard) Reset(state *State) {
	s.Apply(state)
	s.endTerm("its data was replaced")
	s.standing = Standing{}
}

// endTerm forgets what only one primary, in one term, may act on.
func (s *Shard) endTerm(why string) {
	if s.sending != nil && s.keeps(RuleOneTerm) {
		s.GiveUp(s.sending.Attempt, errors.New(why))
	}
	s.spoken, s.saved, s.due, s.stale = nil, slots.Set{}, true, true
	s.receiving, s.inquiries = map[slots.ID]Time{}, map[slots.ID]*inquiry{}
	// Another shard's word can be asked for again. Kept, it could outlive a loss there, unknown to all until this node leads again.
	s.Heard.Table = s.Heard.handed
}

func (s *Shard) beginTerm(standing Standing) {
	s.endTerm("its primary has changed")
	// An election reports only its own risk. The one before may have lost writes, and its primary have gone before it saw the table.
	first := s.standing.Term == Term{} && s.keeps(RuleDoubtUntold)
	s.doubt = s.doubt || standing.Term != Term{} && (first || standing.Risky)
	s.standing, s.loggedAt = standing, math.MinInt64
	if standing.Primary && s.state.Cluster != "" && s.keeps(RuleOwnEpoch) {
		s.loggedAt = s.host.Insist()
	}
}

// Step does whatever has become due. It is cheap when nothing has.
func (s *Shard) Step(now Time) {
	if standing := s.host.Standing(); standing != s.standing {
		s.beginTerm(standing)
	}
	if s.doubt && (s.Heard.shows(s.state, s.standing.Term) || !s.keeps(RuleDoubt)) {
		s.doubt, s.stale, s.due = false, true, true
	}
	if s.standing.Primary {
		s.lead(now)
	}
	s.reroute(now)
}

func (s *Shard) lead(now Time) {
	s.expire(now)
	if now >= s.sweepAt {
		s.sweepAt, s.due = now+sweepEvery, s.due || !s.state.Trash.IsZero()
	}
	if s.due && s.host.MayLog() {
		s.due = false
		if next := s.state.clone(); s.advance(next) {
			s.log(next)
		}
	}
	if s.spoken != s.state && s.host.Committed() >= s.loggedAt {
		s.spoken, s.stale = s.state, true
		s.host.Nudge()
	}
	if (s.Settled() || !s.keeps(RuleGivenCommitted)) && !s.doubt {
		s.inquire(now)
	}
}

// advance makes every change that is due, and reports whether there was any.
// What has been learnt comes first, since it may turn an import that is over into one that is taken.
func (s *Shard) advance(next *State) bool {
	changed := []bool{s.comeBack(next), s.learn(next), s.endImports(next), s.give(next), s.endGifts(next), s.leaveAgain(next), s.tidy(next)}
	return slices.Contains(changed, true)
}

func (s *Shard) log(next *State) {
	s.state, s.stale = next, true
	s.host.Log(next)
	s.loggedAt = s.host.Insist()
}

// Settled reports whether this is a primary whose group has committed its State, in its own term.
func (s *Shard) Settled() bool { return s.standing.Primary && s.spoken == s.state }

// tryAgain is a refusal whose cause passes by itself. The texts of all refusals are replies.
func tryAgain(why string) error { return errors.New("TRYAGAIN " + why) }

func refusal(parts ...string) error { return errors.New("ERR " + strings.Join(parts, "")) }

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// mayAct says why the node cannot change its State on request.
func (s *Shard) mayAct() error {
	switch {
	case !s.standing.Primary:
		return tryAgain("This node is not its group's primary")
	case s.standing.Term == Term{}:
		return tryAgain("This group is not protected; SENTINEL MASTER says why, as protection-note")
	case !s.host.MayLog():
		return tryAgain("This primary takes no writes at present")
	}
	return nil
}

// mayMove is mayAct for a shard that is to take part in a move.
func (s *Shard) mayMove() error {
	switch err := s.mayAct(); {
	case err != nil:
		return err
	case !s.state.Sharded() && s.Heard.You != "", s.state.Sharded() && s.doubt:
		return tryAgain("This primary is waiting for the sentinels' slot table")
	case !s.state.Sharded() || s.state.Left:
		return refusal("This group is in no cluster")
	}
	return nil
}
