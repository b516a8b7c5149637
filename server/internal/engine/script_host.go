package engine

import (
	"picket/internal/resp"
	"picket/server/internal/command"
)

// scriptHost is the Engine as scripts see it.
type scriptHost Engine

func (h *scriptHost) StartRefusal(flags command.Flags) string {
	return (*Engine)(h).startRefusal(flags)
}

func (h *scriptHost) Call(args [][]byte, out *resp.Writer) {
	e, cmd := (*Engine)(h), h.commands.lookup(args)
	flags, refusal := e.admit(e.current, cmd, args, byScript)
	if refusal != "" {
		e.reject(cmd, refusal, out)
		return
	}
	e.scripts.Conduct.Wrote = e.scripts.Conduct.Wrote || flags.Has(command.Write)
	e.invoke(e.current, cmd, args, out)
}

func (h *scriptHost) Permits(args [][]byte) (known, permitted bool) {
	e, cmd := (*Engine)(h), h.commands.lookup(args)
	if cmd == nil || !cmd.accepts(len(args)) {
		return false, false
	}
	return true, e.accessDenial(e.current, cmd, args) == nil
}

// Yield makes the engine busy until the script's command ends: other clients get BUSY, but for a few commands, and all else waits.
func (h *scriptHost) Yield() bool {
	s := h.current
	h.busy = true
	h.mu.Unlock()
	s.line.Yield()
	h.mu.Lock()
	if h.ctx.Err() == nil {
		return true
	}
	h.journal.Abandon() // no client, replica or file may see half of a script
	for s := range h.sessions.all {
		s.close()
	}
	return false
}
