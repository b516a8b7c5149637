package engine

import (
	"sync"
	"time"

	"picket/server/internal/command"
)

// asideTurn is how often an event loop whose command has stepped aside looks after its other clients.
const asideTurn = time.Millisecond

// errands is the state of the commands that have let go of the lock, to wait for a socket or a disk.
type errands struct {
	// errand is the wait of the one command with the flag Errand that is under way. Others with it are postponed.
	errand *wait
	// isAside is true within stepAside.
	isAside bool
}

// runErrand calls slow without the lock, and then has finish answer the command, or run its next errand.
// Other clients are served meanwhile, unless the command is part of a transaction. finish is called even if the client has left.
func (e *Engine) runErrand(c *command.Call, slow func(), finish func(*command.Call)) {
	if !e.mayBlock() {
		e.stepAside(func(sync.Locker) { slow() })
		finish(c)
		return
	}
	if e.errand == nil {
		e.errand = &wait{args: copyArgs(c.Args)}
		e.startWait(e.errand, 0)
	}
	s, w := e.current, e.errand
	w.answered = false
	e.spawn(func() {
		slow()
		e.lock()
		defer e.unlock()
		if e.resume(s, w, func() { e.invokeAs(s, w.cmd, finish, w.args, &s.Out) }); w.answered {
			e.errand = nil
			e.resumePostponed()
		}
	})
}

// stepAside calls slow without the lock, in the middle of a unit. The engine is busy, as under a long script, so the unit stays atomic:
// clients can connect, log in, PING and collect replies, and all else waits. slow may touch the engine while it holds mu.
func (e *Engine) stepAside(slow func(mu sync.Locker)) {
	s, done := e.current, make(chan struct{})
	if s.origin == fromAOF { // it has no connection to turn, and no client is served yet
		slow(new(sync.Mutex))
		return
	}
	e.busy, e.isAside = true, true
	e.mu.Unlock()
	go func() {
		defer close(done)
		slow(&e.mu)
	}()
	turns := time.NewTicker(asideTurn)
	defer turns.Stop()
	for waiting := true; waiting; {
		select {
		case <-done:
			waiting = false
		case <-turns.C:
			s.line.Yield()
		}
	}
	e.mu.Lock()
	e.isAside = false
	e.resumePostponed()
}

// waitsForAside reports whether a command must not even be admitted now, since the data may be half changed.
func (e *Engine) waitsForAside(cmd *entry) bool {
	return e.isAside && cmd != nil && !cmd.Flags.Has(command.SignOfLife|command.NoAuth)
}
