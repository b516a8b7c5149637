package repl

import (
	"io"
	"time"

	"picket/aof"
	"picket/internal/guard"
	"picket/replication"
)

// Host is the program around a Node. Its methods must not wait, and may only read the Node unless they say otherwise.
type Host interface {
	// Now is monotonic.
	Now() time.Duration
	// After calls f under the lock, between units, once d has passed. f may use the Node freely.
	After(d time.Duration, f func())
	// NewID returns the id of a new history.
	NewID() string
	// Tell reports what has happened.
	Tell(Event)

	Data
	Network
}

// Data is a node's keys and files.
type Data interface {
	// Condition must be cheap.
	Condition() Condition
	// Store is journal.Sink's.
	Store(units []byte, end aof.Point)
	// Stored says how far the AOF has come.
	Stored() Stored
	// Replaced says that the data no longer follows from what was stored. The files are to be written anew, as of Journal.NextMark.
	Replaced()
	// SaveState is guard.Host's Save.
	SaveState(guard.State) error
}

// Network is a node's connections to others.
type Network interface {
	// Connect starts to make one connection after another to u.Addr, until Disconnect.
	Connect(u *Upstream)
	// Disconnect ends all work for the last Upstream, whose methods must not be called again.
	Disconnect()
	// StartFullSync starts a snapshot, and sends the replicas answer and then that. The stream from
	// there on is written to tail until each has had GoLive or Closed. Call SnapshotTaken when it is whole, or has failed.
	StartFullSync(replicas []*Replica, answer replication.Answer, streamed bool) (tail io.Writer, err error)
	// Reach and Nudge are guard.Host's. Report a success to Guard.Reached.
	Reach(guard.Addr)
	Nudge(payload string)
}

// Condition is the state of a node's data and clients.
type Condition struct {
	Empty bool
	// DiskFailed is set while writes are refused for a persistence error.
	DiskFailed bool
	// Paused is set while clients' writes are, so that the offset has to stand still.
	Paused bool
}

// Stored is the progress of an AOF.
type Stored struct {
	// Synced is the position that would survive a power cut.
	Synced aof.Position
	// Attached means that there is an AOF, and that its files replay to the node's data.
	Attached bool
	Failed   bool
}

// Event is something that a Host may have to act on.
type Event uint8

const (
	// Resume says that commands which wait for a verdict should ask again.
	Resume Event = iota
	// Acknowledged says that a replica has, which WAIT may be waiting for.
	Acknowledged
	// Fenced says that the connected clients should look for another primary: see guard.Host's Dismiss.
	Fenced
	// Deposed says that the sentinels are making a replica of this primary, so that its listeners should leave.
	Deposed
	// SteppedDown says that a primary is becoming a replica, for whatever reason, so that blocked clients wait in vain.
	SteppedDown
	// RoleChanged says that Following has a new answer.
	RoleChanged
	// Promoted says that the node has begun a history of its own.
	Promoted
	// RoleOrdered follows a change that the sentinels made, which belongs in the configuration file.
	RoleOrdered
	// FailoverBegan and FailoverEnded bracket a FAILOVER command, during which writes must be paused.
	FailoverBegan
	FailoverEnded
	// Retracting says that a Saver is writing a state that takes back a promise. The reply to the running command
	// should wait for WhenDurable, and no snapshot that begins from now on may be kept before that state is.
	Retracting
)

// Settings are the directives that bear on replication.
type Settings struct {
	Guard                  guard.Config
	Databases, BacklogSize int
	// MinReplicas and MaxLag are min-replicas-to-write and min-replicas-max-lag.
	MinReplicas int
	MaxLag      time.Duration
	// PingPeriod and Timeout are repl-ping-replica-period and repl-timeout.
	PingPeriod, Timeout time.Duration
	// Diskless, DisklessDelay and DisklessMaxReplicas are repl-diskless-sync and its like.
	Diskless            bool
	DisklessDelay       time.Duration
	DisklessMaxReplicas int
}
