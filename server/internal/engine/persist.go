package engine

import (
	"bufio"
	"context"
	"errors"
	"io"

	"picket/aof"
	"picket/internal/config"
	"picket/replication"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// SEAM: to be replaced by the persistence wiring.

type disk struct{}

func (e *Engine) persistenceCommands() []*command.Spec { return nil }

// loadData runs without the lock, while e.loading is set, and returns soon after e.ctx ends.
// Use replaySession and replay for AOF commands, and restorePosition if the files state an exact one.
func (e *Engine) loadData() error { return nil }

// closeDisk runs after every spawned goroutine has ended. It may be called twice, or before loadData.
func (e *Engine) closeDisk() {}

// persistenceTick runs hz times a second. e.dirty counts changes.
func (e *Engine) persistenceTick() {}

// saveForShutdown runs without the lock, with clients' writes paused.
func (e *Engine) saveForShutdown(config.ShutdownFlags) error { return nil }

// flushedAll runs under FLUSHALL, after which Redis saves if it has save rules.
func (e *Engine) flushedAll() {}

// dataReplaced runs after a full sync, with the new position in place.
func (e *Engine) dataReplaced() {}

// diskRefusal is the MISCONF error for writes, or "". It is on the hot path.
func (e *Engine) diskRefusal() string { return "" }

func (e *Engine) aofOn() bool { return false }

// appendToAOF takes whole units that bring the data to e.position(); nil only moves the position.
// It returns the latest mark. Replies wait until gate.safe.mark reaches it (noAOFWait with no AOF): raise that,
// then call releaseReplies, pollWaits and, on a replica, acknowledge. failReplies is for a failing disk.
func (e *Engine) appendToAOF([]byte) aof.Mark { return e.log.mark }

// syncedOffset is how much of the current history is fsynced in the AOF.
func (e *Engine) syncedOffset() (offset replication.Offset, ok bool) { return 0, false }

func (e *Engine) infoPersistence(t *infoText) { t.flag("loading", e.loading) }

// snapshot is the data, the function libraries and the position at one moment.
type snapshot struct{}

// beginSnapshot commits the log and starts a snapshot, between units. writeTo must be called exactly once.
func (e *Engine) beginSnapshot(functionsOnly bool) (*snapshot, error) {
	return nil, errors.New("no snapshots yet")
}

// writeTo writes the RDB, without the lock. It stops early if w fails or the engine stops.
func (*snapshot) writeTo(io.Writer) error { return nil }

// dataset is a snapshot that has been read and is not yet in use. If it never is, keys.FlushAll frees it.
type dataset struct {
	keys     *keyspace.Keyspace
	position aof.Position
}

// readSnapshot reads one RDB beside the live data, without the lock. It keeps expired keys: only a primary's log removes them.
func (e *Engine) readSnapshot(context.Context, *bufio.Reader) (*dataset, error) {
	return nil, errors.New("no snapshots yet")
}

// adopt puts a dataset, with its functions, in place of the live data.
func (e *Engine) adopt(d *dataset) { e.replaceKeyspace(d.keys) }

// replaceFile writes a file through a temporary one. It calls write exactly once, even if the file cannot be made.
func replaceFile(string, func(io.Writer) error) error { return nil }
