package engine

import (
	"strings"

	"picket/internal/resp"
	"picket/server/internal/command"
)

// checkStreamReply ends the link, and returns false, if a command from the primary has failed.
// A primary passes on only commands that worked. Heartbeats change no data, whatever becomes of them.
func (e *Engine) checkStreamReply(s *session, cmd *entry, reply []byte) (ok bool) {
	if len(reply) == 0 || reply[0] != '-' || cmd != nil && cmd.Flags.Has(command.Heartbeat) {
		return true
	}
	name := "a command"
	if cmd != nil {
		name = strings.ToUpper(cmd.name)
	}
	text, _, _ := strings.Cut(string(reply[1:len(reply)-len("\r\n")]), ", with args beginning with")
	e.stats.UnexpectedErrors++
	e.repl.Diverge(name + " failed: " + text)
	s.drop()
	return false
}

// forward puts a command from the primary, which has just been applied or queued, in this node's own journal.
func (e *Engine) forward(s *session, cmd *entry, raw []byte) {
	switch {
	case s.closing:
	case s.txn != nil:
		e.repl.Upstream().Queue(raw)
	default:
		e.repl.Upstream().Forward(raw, s.db, cmd == nil || !cmd.Flags.Has(command.Heartbeat))
	}
}

// streamRefusal stops what would go to the wrong database.
func (e *Engine) streamRefusal(cmd *entry, args [][]byte) string {
	switch u := e.repl.Upstream(); {
	case cmd.Flags.Has(command.Selects):
		db, _ := resp.ParseInt(args[1])
		return u.SelectRefusal(db)
	case cmd.Flags.Has(command.Write|command.MayReplicate) && !cmd.Flags.Has(command.Heartbeat):
		return u.ChangeRefusal()
	}
	return ""
}
