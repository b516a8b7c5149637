package engine

import "picket/server/internal/command"

// runTraced runs a handler while the journal traces keys. The Call reports the keys that the handler
// really uses, declared or not. A command that has no keys may show or change anything.
func (e *Engine) runTraced(s *session, cmd *entry, c *command.Call, run func(*command.Call)) {
	trace := &e.journal.Trace
	if e.depth == 1 {
		trace.BeginCommand()
	}
	keyless := len(cmd.Keys) == 0 && cmd.FindKeys == nil
	if cmd.Flags.Has(command.RunsQueue) {
		keyless = s.watched.Len() > 0 // it then tells whether those have changed
	}
	if keyless {
		trace.SeesAll()
	}
	c.Trace = trace
	run(c)
	c.Trace = nil
	if keyless && c.Changes > 0 {
		trace.ChangesAll()
	}
}
