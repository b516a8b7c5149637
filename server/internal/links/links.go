// Package links is the sockets and files of replication: a replica's connection to its primary, the
// transfer of a full sync, and the copy of the writes that one discards. Package repl makes the decisions.
package links

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/server/internal/persist"
	"picket/server/internal/stats"
	"picket/server/internal/transport"
)

// Host is the node whose links these are.
type Host interface {
	// Lock and Unlock are the node's. Unlock ends the journal's unit, and commits.
	sync.Locker
	// Spawn runs f without the lock, on a goroutine that the node waits for.
	Spawn(f func())
	// Now is monotonic.
	Now() time.Duration
	Config() *config.Server
	// Data returns the live data, and Adopt puts other data in its place.
	Data() persist.Dataset
	Adopt(*persist.Dataset)
	// IsHeartbeat reports whether a command of the stream changes no data.
	IsHeartbeat(args [][]byte) bool
	// OpenStream returns the session that applies a primary's stream, with db selected.
	OpenStream(conn transport.Conn, p transport.Peer, db int) Session

	// Dial and NewFeeder need no lock.
	Dial(ctx context.Context, timeout time.Duration, address string) (net.Conn, error)
	NewFeeder() transport.Feeder
}

// Session is the host's side of a link, at either end.
type Session interface {
	transport.Session
	// Send queues bytes that depend on nothing, after any that were added to Writer.
	Send(p []byte)
	Writer() *resp.Writer
	// Pending counts the bytes that have yet to leave, and Memory all that the session takes.
	Pending() int
	Memory() int
	// LastUsed is when input last arrived.
	LastUsed() time.Duration
	// Waiting reports whether a pause has postponed its next command.
	Waiting() bool
	CloseAfterReply()
	Closed() bool
}

// Links is a node's replication connections. Its methods need the host's lock, unless they say otherwise.
type Links struct {
	host Host
	node *repl.Node
	disk *persist.Disk
	// stats is the host's, in which the links count their bytes.
	stats *stats.Counters
	// ctx ends when the node stops.
	ctx    context.Context
	logger zerolog.Logger

	// uplink connects a replica to its primary, or is nil.
	uplink *uplink
	// fullSyncs are those whose replicas still read from a spool.
	fullSyncs []*fullSync
	// discarding is the latest saving of writes that a primary lacked, or nil.
	discarding *discarding
}

// New returns the links of a node that has none yet.
func New(ctx context.Context, host Host, node *repl.Node, disk *persist.Disk, counters *stats.Counters, logger zerolog.Logger) *Links {
	return &Links{host: host, node: node, disk: disk, stats: counters, ctx: ctx, logger: logger}
}

// AckWanted takes the primary's REPLCONF GETACK, which is answered once the bytes that came with it are applied.
func (k *Links) AckWanted() { k.uplink.ackWanted = true }

// LastHeard is when the primary's stream, which is connected, last brought something.
func (k *Links) LastHeard() time.Duration { return k.uplink.link.s.LastUsed() }

// Received counts the bytes that have come from the primary, during a full sync.
func (k *Links) Received() int64 { return k.uplink.link.received.Load() }

// Discarded says what became of the last writes that a full sync discarded, or is "".
func (k *Links) Discarded() string {
	if k.discarding == nil {
		return ""
	}
	return k.discarding.outcome
}

func (k *Links) withLock(f func()) {
	k.host.Lock()
	defer k.host.Unlock()
	f()
}

// notify signals a channel of capacity 1 without waiting.
func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
