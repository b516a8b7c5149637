package engine

import (
	"math"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/persist"
)

func (e *Engine) persistenceCommands() []*command.Spec {
	return command.InGroup("server", append(e.disk.Commands(),
		&command.Spec{Name: "save", Arity: 1, Flags: command.Admin | command.NoScript | command.NoMulti, Run: e.saveCommand,
			Summary: "Writes a snapshot, and answers when it is on disk.", Differences: "Other clients are served meanwhile."},
		&command.Spec{Name: "bgrewriteaof", Arity: 1, Flags: command.Admin | command.NoScript | command.Errand, Run: e.bgrewriteaof,
			Summary: "Replaces the append-only log with a snapshot, in the background.", Differences: persist.SavesTogether},
		&command.Spec{Name: "waitaof", Arity: 4, Flags: command.NoScript, Group: "generic", Categories: "-keyspace connection", Run: e.waitAOF,
			Summary: "Waits until this connection's writes are synced to append-only logs."},
	)...)
}

func (e *Engine) saveCommand(c *command.Call) {
	s, w := e.current, &wait{}
	started := e.disk.Save(func(err error) {
		switch {
		case s.wait != w:
		case err != nil:
			e.failWait(s, "ERR The snapshot could not be saved: "+persist.Describe(err))
		default:
			e.answerWait(s, (*resp.Writer).OK)
		}
	})
	if !started {
		c.Out.Error(persist.ErrSaving)
		return
	}
	e.startWait(w, 0)
}

// noteFlushedAll runs under FLUSHALL, after which Redis saves if it has save rules.
func (e *Engine) noteFlushedAll() {
	switch {
	case len(e.cfg.Save) == 0 || e.loading:
	case e.current.origin == fromClient:
		e.flushedAll = true
	default:
		e.disk.SaveSoon()
	}
}

// saveFlushed follows a client's unit with a FLUSHALL. Its reply waits for the save, so that no crash brings the keys back.
func (e *Engine) saveFlushed() {
	e.flushedAll = false
	e.keys.Settle()
	if !e.journal.Abandoned() {
		e.disk.SaveFlushed(e.holdAnswer())
	}
}

const errNoLocalAOF = "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."

func (e *Engine) waitAOF(c *command.Call) {
	wantLocal, ok := c.IntIn(c.Args[1], 0, 1, "ERR value is out of range, value must between 0 and 1")
	if !ok {
		return
	}
	wantReplicas, ok := c.IntIn(c.Args[2], 0, math.MaxInt64, command.ErrNotPositive)
	if !ok {
		return
	}
	hopeless := func() bool { return wantLocal > 0 && !e.cfg.Appendonly }
	timeout, ok := c.TimeoutMillis(c.Args[3])
	switch {
	case !ok:
		return
	case !e.repl.IsPrimary():
		c.Out.Error("ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.")
		return
	case hopeless():
		c.Out.Error(errNoLocalAOF)
		return
	}
	written := e.current.written
	local := func() int64 {
		if e.disk.HasSynced(written.Mark) {
			return 1
		}
		return 0
	}
	enough := func() bool {
		return hopeless() || local() >= wantLocal && e.repl.Holding(written.Offset, true) >= wantReplicas
	}
	reply := func(w *resp.Writer) {
		if hopeless() {
			w.Error(errNoLocalAOF)
			return
		}
		w.Array(2)
		w.Int(local())
		w.Int(e.repl.Holding(written.Offset, true))
	}
	if enough() || !e.mayBlock() {
		reply(c.Out)
		return
	}
	e.blockOnJournal(enough, reply, command.Millis(timeout))
	e.repl.AskForAcks()
}
