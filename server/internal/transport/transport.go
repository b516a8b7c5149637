// Package transport moves bytes between sockets and sessions. On Linux, plain connections share a few
// epoll loops. TLS connections, and all connections elsewhere, have a reading and a writing goroutine.
package transport

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/bulk"
	"picket/internal/config"
	"picket/internal/listen"
)

// Host is the node that a Network serves. Its methods are called with the lock held, but for NewFeeder and Spawn.
type Host interface {
	// Open makes the session of a new connection, or returns nil and the error to close it with.
	Open(conn Conn, p Peer) (s Session, refusal string)
	NewFeeder() Feeder
	// Flush comes before any output is taken.
	Flush()
	// Ahead appends the lines whose output is to reach their sockets, unless those are full, before any reply leaves.
	Ahead(lines []*Line) []*Line
	// EndTurn counts a round of reading, running and writing, and returns when a command last ran.
	EndTurn(took time.Duration) time.Duration
	// Spawn runs f on a goroutine that the host waits for when it stops.
	Spawn(f func())
}

// Feeder runs sessions' input, for one goroutine.
type Feeder interface {
	// Feed runs the requests in data, after any left from before, and keeps the rest in the
	// session's Input. arrived counts the new bytes. It is called without the lock.
	Feed(s Session, data []byte, arrived int)
}

// Session is one connection to the Host: bytes in, bytes out. Its methods, but for Line, need the lock.
type Session interface {
	Line() *Line
	// Take returns the bytes that may be sent, and whether the session ends with them. Sent must follow before the next.
	Take() (chunk Chunk, last bool)
	Sent(chunk Chunk)
	// Owes reports whether there is output that has not been sent.
	Owes() bool
	// Lingers reports whether more input may be on its way to a session that is ending. It is then read until the client closes.
	Lingers() bool
	// InputEnded says that the client has shut its side, and Abort that the connection is of no more use.
	InputEnded()
	Abort()
}

// Chunk is output that a session has handed over: a text, and the large strings that belong in it.
type Chunk struct {
	Text  []byte
	Loans bulk.Loans
}

// Size counts the bytes to send.
func (c *Chunk) Size() int { return len(c.Text) + c.Loans.Size() }

// Network is a node's ports and connections.
type Network struct {
	Listeners *listen.Set

	host    Host
	mu      *sync.Mutex
	ctx     context.Context
	logger  zerolog.Logger
	started time.Time
	loops   loops
	// patience is aheadPatience.
	patience time.Duration
}

// Listen binds the ports. mu is the host's lock, and ctx ends when the host stops. Close Listeners then.
func Listen(ctx context.Context, cfg *config.Common, host Host, mu *sync.Mutex, logger zerolog.Logger) (*Network, error) {
	listeners, err := openListeners(cfg, logger)
	if err != nil {
		return nil, err
	}
	n := &Network{Listeners: listeners, host: host, mu: mu, ctx: ctx, logger: logger, started: time.Now(), patience: aheadPatience}
	if err := n.startLoops(); err != nil {
		return nil, errors.Join(err, listeners.Close())
	}
	return n, nil
}

// Serve accepts connections, without the lock, until Listeners is closed.
func (n *Network) Serve() {
	n.acceptInLoop()
	for {
		conn, err := n.Listeners.Accept()
		if err != nil {
			return
		}
		if p := PeerOf(conn); !n.adopt(conn, p) {
			n.serveStream(conn, p)
		}
	}
}

// Dial connects to another node, with TLS if replication uses that. It needs no lock.
func (n *Network) Dial(ctx context.Context, timeout time.Duration, address string) (net.Conn, error) {
	return dialWithin(ctx, timeout, n.Listeners.Dial, address)
}

func (n *Network) elapsed() time.Duration { return time.Since(n.started) }
