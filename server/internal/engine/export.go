package engine

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"picket/internal/guard"
	"picket/internal/listen"
	"picket/internal/repl"
	"picket/server/internal/command"
)

// exportPoll is how often a MIGRATE that has sent its keys looks whether it may delete them.
const exportPoll = 5 * time.Millisecond

// migrateHost is the Engine as MIGRATE sees it.
type migrateHost Engine

func (h *migrateHost) HoldsUnconfirmed() bool { return h.repl.HoldsUnconfirmed() }

func (h *migrateHost) Dial(address string, timeout time.Duration) (_ net.Conn, hangUp func(), err error) {
	conn, err := h.network.Dial(h.ctx, timeout, address)
	if err != nil {
		return nil, nil, err
	}
	ctx, hangUp := context.WithCancel(h.ctx)
	context.AfterFunc(ctx, func() { _ = listen.Socket(conn).Close() })
	return conn, hangUp, nil
}

// Export pauses writes, which makes the move atomic. In a transaction or a script, reads have to wait too.
func (h *migrateHost) Export(c *command.Call, send func(), finish func(*command.Call, string)) {
	e := (*Engine)(h)
	if !e.mayBlock() {
		e.stepAside(func(sync.Locker) { send() })
		finish(c, "")
		return
	}
	s, w, upstream := e.current, &wait{args: copyArgs(c.Args)}, e.repl.Upstream()
	e.startWait(w, 0)
	e.setPause(pausedForMigration, writesPaused)
	// tryToFinish goes on even if the client has left, or the keys would be in two places.
	var tryToFinish func()
	tryToFinish = func() {
		if slices.Max(e.pause.levels[:pausedForMigration]) != notPaused || e.repl.Verdict(repl.Writes) == guard.Hold {
			e.after(exportPoll, tryToFinish)
			return
		}
		refusal := e.writeRefusal()
		if e.repl.Upstream() != upstream {
			refusal = "the node has changed its role"
		}
		e.setPause(pausedForMigration, notPaused)
		e.resume(s, w, func() { e.invokeAs(s, w.cmd, func(c *command.Call) { finish(c, refusal) }, w.args, &s.Out) })
	}
	e.spawn(func() {
		send()
		e.after(0, tryToFinish)
	})
}

// delaysExport reports whether a call that exports data has to wait for the writes so far to be confirmed.
// Further writes are paused until it has run, or it would never find such a moment.
func (e *Engine) delaysExport(s *session) bool {
	if e.gate.Passes(e.journal.LastChange()) {
		e.endExportPause()
		return false
	}
	e.pause.exporter = s
	e.setPause(pausedForExport, writesPaused)
	return true
}

func (e *Engine) endExportPause() {
	e.pause.exporter = nil
	e.setPause(pausedForExport, notPaused)
}

// checkExporter ends the pause for a call that was refused after all, or whose client has left.
func (e *Engine) checkExporter() {
	if s := e.pause.exporter; s != nil && s.wait == nil {
		e.endExportPause()
	}
}

// resumeExport follows each move of the gate.
func (e *Engine) resumeExport() {
	if e.pause.exporter != nil && e.gate.Passes(e.journal.LastChange()) {
		e.resumePostponed()
	}
}
