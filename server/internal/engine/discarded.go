package engine

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"picket/internal/resp"
	"picket/replication"
)

// saveDiscarded keeps the writes after an offset, which a full sync is about to discard.
// They go to a file that redis-cli --pipe replays or, if the backlog no longer has them, the data as a whole to an RDB.
func (e *Engine) saveDiscarded(keep replication.Offset) error {
	e.commit()
	last := e.log.lastChange.offset
	if last <= keep || e.repl.discardedThrough == last {
		return nil
	}
	name := fmt.Sprintf("discarded-%d-%s", e.announcedPort(), time.Now().UTC().Format("20060102T150405.000Z"))
	var write func(io.Writer) error
	if e.log.backlog.Covers(keep) {
		commands := e.changesAfter(keep)
		name, write = name+".resp", func(w io.Writer) error {
			_, err := w.Write(commands)
			return err
		}
	} else {
		snap, err := e.beginSnapshot(false)
		if err != nil {
			return fmt.Errorf("saving the writes that the new primary lacks: %w", err)
		}
		name, write = name+".rdb", snap.writeTo
	}
	e.repl.discardedThrough = last
	path, saved := e.cfg.Path(name), make(chan struct{})
	e.repl.discardedSaved = saved
	e.spawn(func() {
		defer close(saved)
		if err := replaceFile(path, write); err != nil {
			e.logger.Error().Err(err).Msg("Could not save the writes that the new primary lacks")
			return
		}
		e.logger.Warn().Str("file", path).Msg("Saved writes that the new primary lacks, before discarding them")
	})
	return nil
}

// awaitDiscarded waits, without the lock, until the file of discarded writes is written or has failed.
func (u *upstream) awaitDiscarded() error {
	var saved chan struct{}
	err := u.locked(func() error {
		saved = u.engine.repl.discardedSaved
		return nil
	})
	if err != nil || saved == nil {
		return err
	}
	select {
	case <-saved:
		return nil
	case <-u.ctx.Done():
		return u.ctx.Err()
	}
}

// changesAfter returns the backlog from an offset on, without heartbeats.
func (e *Engine) changesAfter(offset replication.Offset) []byte {
	out := resp.AppendCommand(nil, "SELECT", strconv.Itoa(e.log.dbAt(offset)))
	parser := resp.Parser{MaxBulk: int64(e.log.backlog.Len())}
	for stream := e.log.backlog.AppendAfter(nil, offset); ; {
		args, size, _ := parser.Parse(stream, nil)
		if size == 0 {
			return append(out, stream...)
		}
		if len(args) > 0 {
			if cmd := e.commands.lookupLogged(args); cmd == nil || cmd.role&roleHeartbeat == 0 {
				out = append(out, stream[:size]...)
			}
		}
		stream = stream[size:]
	}
}
