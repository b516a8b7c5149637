package repl

import (
	"reflect"

	"picket/internal/guard"
)

// Saver is a Host that can write the guard's state in the background. Node.Command and Upstream.Accept may then return guard.ErrSaving.
type Saver interface {
	// StartSave is followed by Node.Saved, between units. If SaveState is called meanwhile, that state must be the one that stays.
	StartSave(guard.State)
}

// saving is the latest write of a Saver.
type saving struct {
	state    guard.State
	inFlight bool
	// err is its outcome, which the guard has yet to be given if fresh is set. A save in the foreground makes it stale.
	err          error
	fresh, stale bool
	configuring  bool

	afterSave, whenDurable []func()
}

func (h *guardHost) Save(state guard.State) error {
	s := &h.saving
	saver, ok := h.host.(Saver)
	switch {
	case !ok, h.loading, s.configuring, state.Released, state.Diverged != "":
		// Each of these takes back a promise, and no later acknowledgement or snapshot may get ahead of that.
		s.fresh, s.stale = false, true
		return h.host.SaveState(state)
	case s.inFlight:
	case s.fresh && reflect.DeepEqual(state, s.state):
		s.fresh = false
		return s.err
	default:
		s.state, s.inFlight, s.fresh, s.stale = state, true, false, false
		saver.StartSave(state)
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
	s.inFlight, s.fresh, s.err = false, !s.stale, err
	callAll(&s.afterSave)
	if n.Guard.Saving() && !s.inFlight {
		n.TickGuard() // the guard asks again
	}
	if !n.Guard.Saving() {
		n.refreshGate()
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
