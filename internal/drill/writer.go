package drill

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
)

const (
	writePause = time.Millisecond
	retryPause = 5 * time.Millisecond
	// briefly is how long after its last acknowledged write a writer keeps its pace, before it pauses for retryPause.
	briefly       = 100 * time.Millisecond
	clientTimeout = 3 * time.Second
	// After as many failed dials as its pool has places, go-redis dials only once a second.
	poolPlaces = 1 << 15
)

// ClientOptions configure a go-redis failover client that measures the group and not itself. It has no back-off,
// and never resends: after a resend, a refusal could hide a write that ran, and an OK one that ran twice.
// It starts at the given sentinel, and learns of the others from that one.
func ClientOptions(place *procgroup.Client, home *procgroup.Process) *redis.FailoverOptions {
	opts := place.FailoverOptions()
	opts.SentinelAddrs = []string{home.Addr}
	opts.MaxRetries = -1
	opts.DialerRetries = 1
	opts.DialTimeout = clientTimeout
	opts.ReadTimeout = clientTimeout
	opts.PoolSize = poolPlaces
	return opts
}

// DidNotRun reports whether err is a reply that promises that the command had no effect.
func DidNotRun(err error) bool {
	if _, replied := errors.AsType[redis.Error](err); !replied {
		return false
	}
	return slices.ContainsFunc([]string{"READONLY", "NOREPLICAS", "MASTERDOWN", "LOADING", "MISCONF", "ABORTED"},
		func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}

// Tap notices when a command that holds Marker leaves a client, and where it goes.
// An error alone does not tell a broken handshake from a command that was sent and never answered.
type Tap struct {
	Place  *procgroup.Client
	Marker string
	sentTo atomic.Pointer[string]
}

// Dial fits go-redis's Dialer option.
func (t *Tap) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := t.Place.Dial(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		_ = conn.Close()
		return nil, errors.New("drills do not run over TLS")
	}
	return &tappedConn{TCPConn: tcp, tap: t, addr: addr}, nil
}

// Take returns the address that a marked command went to since the last call, or "".
func (t *Tap) Take() string {
	if addr := t.sentTo.Swap(nil); addr != nil {
		return *addr
	}
	return ""
}

// tappedConn embeds the concrete type, through which go-redis checks idle connections.
type tappedConn struct {
	*net.TCPConn
	tap  *Tap
	addr string
}

func (c *tappedConn) Write(data []byte) (int, error) {
	if bytes.Contains(data, []byte(c.tap.Marker)) {
		c.tap.sentTo.Store(&c.addr)
	}
	return c.TCPConn.Write(data)
}

// writer appends 0, 1, 2, ... to a list of its own, one write at a time. Each attempt takes a new number.
type writer struct {
	key      string
	stranded bool
	tap      *Tap
	client   *redis.Client
	writes   []Write // indexed by number; read only after run has returned
	// lastAcked is when the latest acknowledged write began.
	lastAcked atomic.Pointer[time.Time]
	lastError atomic.Pointer[error]
}

func (s *Stage) newWriter(key string, place *procgroup.Client, home *procgroup.Process) *writer {
	w := &writer{key: key, tap: &Tap{Place: place, Marker: key}}
	if addr := s.proxies[place]; addr != "" {
		// A proxy holds commands through a failover, so its clients wait for one.
		const heldDownAfters = 5
		w.client = redis.NewClient(&redis.Options{Addr: addr, Dialer: w.tap.Dial, MaxRetries: -1, ReadTimeout: clientTimeout + heldDownAfters*s.config.DownAfter})
		return w
	}
	opts := ClientOptions(place, home)
	opts.Dialer = w.tap.Dial
	w.client = redis.NewFailoverClient(opts)
	return w
}

// run lets the write in flight finish when stop ends, so that stopping makes none uncertain.
func (w *writer) run(stop context.Context) {
	defer w.client.Close()
	for stop.Err() == nil {
		write := Write{Begin: time.Now(), Stranded: w.stranded}
		err := w.client.RPush(context.Background(), w.key, len(w.writes)).Err()
		write.End, write.Node = time.Now(), w.tap.Take()
		pause := retryPause
		switch {
		case err == nil:
			write.Outcome, pause = Acknowledged, writePause
			w.lastAcked.Store(&write.Begin)
		case write.Node == "" || DidNotRun(err):
			write.Outcome = Refused
		default:
			write.Outcome = Uncertain
		}
		if err != nil {
			if w.lastError.Store(&err); w.ackedSince(write.End.Add(-briefly)) {
				pause = writePause
			}
		}
		w.writes = append(w.writes, write)
		time.Sleep(pause)
	}
}

func (w *writer) ackedSince(t time.Time) bool {
	last := w.lastAcked.Load()
	return last != nil && last.After(t)
}
