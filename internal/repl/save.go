package repl

import (
	"reflect"

	"picket/internal/guard"
)

// Saver is a Host that can write the guard's state in the background. Node.Command and Upstream.Accept may then return guard.ErrSaving.
type Saver interface {
	// StartSave is followed by Node.Saved, between units. If it or SaveState is called meanwhile, the later state must be the one that stays.
	StartSave(guard.State)
}

// saving is the latest write of a Saver.
type saving struct {
	state    guard.State
	inFlight int
	// err is its outcome, which the guard has yet to be given if fresh is set. Saves that overlap make it stale.
	err          error
	fresh, stale bool
	configuring  bool
	// retracting is set while a state that takes back a promise is not durable. No data is shown or acknowledged meanwhile.
	retracting bool

	afterSave, whenDurable []func()
}

// retracts reports whether the node leaves its group, has diverged, or stops syncing every write.
func (s *saving) retracts(next guard.State) bool {
	return s.configuring || next.Released && !s.state.Released || next.Diverged != "" && s.state.Diverged == ""
}

func (h *guardHost) Save(state guard.State) error {
	s := &h.saving
	saver, ok := h.host.(Saver)
	switch retracts := s.retracts(state); {
	case !ok, h.loading:
		s.state, s.fresh, s.stale = state, false, true
		return h.host.SaveState(state)
	case s.inFlight > 0 && !retracts:
	case s.fresh && reflect.DeepEqual(state, s.state):
		s.fresh = false
		return s.err
	default:
		s.state, s.fresh, s.stale = state, false, s.inFlight > 0
		s.inFlight++
		if saver.StartSave(state); retracts {
			s.retracting = true
			(*Node)(h).confirm(h.confirmed)
			h.host.Tell(Retracting)
		}
	}
	return guard.ErrSaving
}

// AfterSave has retry called, between units, when a call that returned guard.ErrSaving is worth repeating.
func (n *Node) AfterSave(retry func()) { n.saving.afterSave = append(n.saving.afterSave, retry) }

// WhenDurable has release called once Guard.Saving, which is true now, is not. A reply to PICKET waits for that.
func (n *Node) WhenDurable(release func()) {
	n.saving.whenDurable = append(n.saving.whenDurable, release)
}

// Saved takes the outcome of StartSave.
func (n *Node) Saved(err error) {
	s := &n.saving
	if s.inFlight--; s.inFlight > 0 {
		return
	}
	s.fresh, s.err = !s.stale, err
	callAll(&s.afterSave)
	if n.Guard.AwaitsOutcome() && s.inFlight == 0 {
		n.TickGuard() // the guard asks again
	}
	if !n.Guard.Saving() {
		s.retracting = false
		n.confirm(n.confirmed)
		n.changed()
		callAll(&s.whenDurable)
	}
}

// callAll empties a list first, since its functions may add to it.
func callAll(list *[]func()) {
	due := *list
	*list = nil
	for _, f := range due {
		f()
	}
}
