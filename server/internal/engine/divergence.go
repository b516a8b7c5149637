package engine

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"picket/internal/resp"
	"picket/rdb"
	"picket/server/internal/command"
)

// A replica has diverged once something from its primary has failed on it. It applies, logs and acknowledges
// nothing from that unit on, and takes only a full sync. The guard remembers it, also across a restart.

func (e *Engine) hasDiverged() bool { return e.safety.guard.Diverged() != "" }

// replicaPriority is what INFO shows. Sentinels of any kind never promote a replica that has 0.
func (e *Engine) replicaPriority() int {
	if e.hasDiverged() {
		return 0
	}
	return e.cfg.ReplicaPriority
}

// infoReplicationTrouble adds to INFO's replication section.
func (e *Engine) infoReplicationTrouble(t *infoText) {
	if why := e.safety.guard.Diverged(); why != "" {
		t.text("replica_diverged", why)
	}
	if d := e.repl.discarding; d != nil && d.outcome != "" {
		t.text("discarded_writes", d.outcome)
	}
}

func (e *Engine) diverge(why string) {
	if !e.hasDiverged() {
		e.logger.Error().Err(errors.New(why)).Msg("This replica has diverged from its primary, and cannot be promoted until it has synced in full")
	}
	e.safety.guard.Diverge(e.clock.now, why)
}

// streamRefusal stops what would go to the wrong database, before any of its transaction has run.
func (e *Engine) streamRefusal(cmd *entry, args [][]byte) string {
	u, db := e.repl.upstream, int64(e.log.unitDB)
	switch {
	case cmd.name == "select":
		db, _ = resp.ParseInt(args[1])
		u.lacksDB = u.lacksDB && db >= int64(e.keys.Databases())
	case !u.lacksDB || !cmd.Flags.Has(command.Write|command.MayReplicate) || cmd.role&roleHeartbeat != 0:
		return ""
	}
	if db < int64(e.keys.Databases()) {
		return ""
	}
	return fmt.Sprintf("ERR the primary uses database %d, and databases is set to %d", db, e.keys.Databases())
}

// checkStreamReply ends the link, and returns false, if a command from the primary has failed.
// A primary passes on only commands that worked. Heartbeats change no data, whatever becomes of them.
func (e *Engine) checkStreamReply(s *session, cmd *entry, reply []byte) (ok bool) {
	if len(reply) == 0 || reply[0] != '-' || cmd != nil && cmd.role&roleHeartbeat != 0 {
		return true
	}
	name := "a command"
	if cmd != nil {
		name = strings.ToUpper(cmd.name)
	}
	text, _, _ := strings.Cut(string(reply[1:len(reply)-len("\r\n")]), ", with args beginning with")
	e.stats.unexpectedErrors++
	e.diverge(name + " failed: " + text)
	s.doom()
	return false
}

// isUnfit reports whether a snapshot failed to load for what it holds, and not for what happened to it on the way.
func (l *link) isUnfit(err error) bool {
	return !l.broken && !errors.Is(err, rdb.ErrCorrupt) && !errors.Is(err, rdb.ErrChecksum) && !errors.Is(err, io.ErrUnexpectedEOF)
}

// disownHistory is for a diverged replica that is made a primary all the same. Its data may hold a part of
// the failed unit, which neither its files nor any replica of the same history does.
func (e *Engine) disownHistory() {
	e.log.history.PreviousID = ""
	e.dataReplaced()
}
