package engine

import (
	"errors"
	"io"
	"strings"

	"picket/rdb"
	"picket/server/internal/command"
)

// A replica has diverged once something from its primary has failed on it. It applies, logs and acknowledges
// nothing from that unit on, and takes only a full sync. The guard remembers it, also across a restart.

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

// isUnfit reports whether a snapshot failed to load for what it holds, and not for what happened to it on the way.
func (l *link) isUnfit(err error) bool {
	return !l.broken && !errors.Is(err, rdb.ErrCorrupt) && !errors.Is(err, rdb.ErrChecksum) && !errors.Is(err, io.ErrUnexpectedEOF)
}
