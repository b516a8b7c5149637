// Package persist keeps a node's data on disk: it loads at start, feeds the AOF from the journal and
// reports its progress to the gate, takes snapshots, and runs saves and rewrites in the background.
package persist

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/repl"
	"picket/internal/vfs"
	"picket/server/internal/command"
)

// Host is the node whose data a Disk keeps.
type Host interface {
	// Lock and Unlock are the node's. Unlock ends the journal's unit, and commits.
	sync.Locker
	// Spawn runs f without the lock, on a goroutine that the node waits for. Later runs f under it, between units.
	Spawn(f func())
	Later(f func())
	// Now is monotonic.
	Now() time.Duration
	Config() *config.Server
	// Nested reports whether a transaction or a script is running.
	Nested() bool

	// Data returns the live data, NewData an empty set to load into, and Adopt puts that in the other's place.
	Data() Dataset
	NewData() (Dataset, command.Limits)
	Adopt(*Dataset)
	// Replayer returns what applies an AOF's commands. An error means that this server cannot run one.
	Replayer() func(db int, args [][]byte) (errorReply string, err error)

	// Stall says that writes have to wait for the AOF, or no longer do.
	Stall(stalled bool)
	// Synced says that more of the AOF, or less, would survive a power cut.
	Synced()
	SampleLatency(event string, took time.Duration)
}

// Disk is a node's files. Its methods need the host's lock, unless they say otherwise.
type Disk struct {
	// FS holds the snapshot and the AOF.
	FS vfs.FS
	// MaxBuffered is how many bytes may wait for the AOF before writes do.
	MaxBuffered int
	// Changes counts those to the data, for the save rules. The host adds to it.
	Changes int64
	State   StateFile

	host Host
	node *repl.Node
	// ctx ends when the node stops.
	ctx     context.Context
	logger  zerolog.Logger
	started time.Time

	saves   saves
	aof     appendLog
	load    loadProgress
	refusal string
}

// Open makes the zero value ready to Load.
func (d *Disk) Open(ctx context.Context, host Host, node *repl.Node, logger zerolog.Logger) {
	d.FS, d.MaxBuffered = vfs.OS, aof.MaxBuffered
	d.host, d.node, d.ctx, d.logger, d.started = host, node, ctx, logger, time.Now()
}

// Close waits for the disk. It follows the end of every spawned goroutine, and may be called twice, or before Load.
func (d *Disk) Close() {
	d.finishClosing()
	if closeLog := d.releaseAOF(); closeLog != nil {
		closeLog()
		d.finishClosing()
	}
	d.State.close()
}

// SavesTogether is how BGSAVE and BGREWRITEAOF differ from Redis's.
const SavesTogether = "A save and an AOF rewrite may run at the same time."

// Commands describes those that need nothing but the Disk.
func (d *Disk) Commands() []*command.Spec {
	const admin = command.Admin | command.NoScript
	return []*command.Spec{
		{Name: "bgsave", Arity: -1, Flags: admin, Run: d.bgsave, Summary: "Writes a snapshot in the background.", Differences: SavesTogether},
		{Name: "lastsave", Arity: 1, Flags: command.Loading | command.Stale | command.Fast, Categories: "admin dangerous",
			Run: func(c *command.Call) { c.Out.Int(d.lastSave()) }, Summary: "Returns the Unix time of the last successful save."},
	}
}

// Refusal is the MISCONF error for writes, or "".
func (d *Disk) Refusal() string { return d.refusal }

// Detached reports whether there is an AOF whose files do not replay to the data yet.
func (d *Disk) Detached() bool { return d.aof.progress.Detached }

// Behind reports whether writes are stalled.
func (d *Disk) Behind() bool { return d.aof.behind }

// Buffered is at least the bytes that the AOF has yet to write.
func (d *Disk) Buffered() int { return d.aof.buffered }

// HasSynced reports whether the journal up to a mark would survive a power cut.
func (d *Disk) HasSynced(mark aof.Mark) bool {
	a := &d.aof
	return a.log != nil && !a.once && !a.progress.Detached && a.base+a.progress.Synced.Mark >= mark
}

// Stored says how far the AOF has come.
func (d *Disk) Stored() repl.Stored {
	a := &d.aof
	return repl.Stored{Synced: a.progress.Synced.Position, Attached: a.log != nil && !a.progress.Detached, Failed: a.progress.Err != nil}
}
