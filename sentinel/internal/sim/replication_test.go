package sim

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strconv"
	"time"

	"picket/internal/guard"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/replication"
	"picket/sentinel/internal/core"
)

const (
	ackEvery = 500 * ms
	// handshakeLimit and replTimeout stand for repl-timeout, at the replica and at its source.
	handshakeLimit = 3 * time.Second
	replTimeout    = 10 * time.Second
)

// links is a node's connections for replication. They only carry messages: package repl decides.
type links struct {
	uplink  *conn
	feed    *feed // the other end of uplink, once that has answered PSYNC
	attempt int   // makes retries of an earlier connection stale
	ackedAt time.Duration

	fullSyncs int // taken
}

// feed is a source's connection to a replica.
type feed struct {
	*repl.Replica
	conn       *conn
	source, to *node
	welcome    string
	activeAt   time.Duration
}

func (n *node) Connect(*repl.Upstream) { n.dialAfter(0) }

func (n *node) Disconnect() {
	if n.uplink != nil {
		n.uplink.close()
	}
	n.uplink, n.feed = nil, nil
	n.attempt++
}

func (n *node) dialAfter(delay time.Duration) {
	n.Disconnect()
	attempt := n.attempt
	n.later(delay, func() {
		if n.attempt == attempt {
			n.handshake()
		}
	})
}

func (n *node) linkEnded(cause string) { n.dialAfter(n.repl.Upstream().Ended(cause)) }

func (n *node) dial(addr core.Addr) (*node, *conn) {
	if target := n.w.nodeAt(addr); target != nil {
		return target, n.w.connect(&n.process, &target.process)
	}
	return nil, nil
}

func (n *node) handshake() {
	u := n.repl.Upstream()
	source, c := n.dial(u.Addr)
	if c == nil {
		n.linkEnded("connection refused")
		return
	}
	n.uplink, c.onClose = c, func() { n.linkEnded("connection reset") }
	n.later(handshakeLimit, func() {
		if n.uplink == c && !n.synced() {
			n.linkEnded("timeout")
		}
	})
	req := u.Request()
	c.send(func() {
		f := source.greet(c.peer, n, req)
		c.peer.send(func() {
			if err := u.Vet(f.welcome); err != nil {
				n.linkEnded(err.Error())
				return
			}
			c.send(func() { f.psync(req) })
		})
	})
}

func (n *node) greet(c *conn, to *node, req replication.Request) *feed {
	n.w.serial++
	f := &feed{conn: c, source: n, to: to, activeAt: n.clock()}
	f.Replica, c.onClose = repl.NewReplica(f, guard.LinkID(n.w.serial), to.addr.Host), f.Close
	f.Configure([]byte("listening-port"), []byte(strconv.Itoa(to.addr.Port)))
	if !n.redis && !to.redis {
		f.Configure([]byte(req.Options[0]), []byte(req.Options[1]))
		f.welcome = n.guard.Welcome()
	}
	return f
}

func (f *feed) psync(req replication.Request) {
	if err := f.source.repl.Sync(f.Replica, repl.SyncRequest{ID: cmp.Or(req.ID, "?"), Offset: req.Offset}); err != nil {
		f.conn.send(func() { f.to.linkEnded(err.Error()) })
	}
}

func (f *feed) Resume(answer replication.Answer) {
	f.conn.send(func() { f.accept(answer, func(int64) { f.to.acknowledge() }) })
	f.Send(f.source.repl.Journal.Backlog().AppendAfter(nil, answer.Offset))
}

// accept runs on the replica, and calls accepted unless the link ends.
func (f *feed) accept(answer replication.Answer, accepted func(keep int64)) {
	switch keep, err := f.to.repl.Upstream().Accept(f.welcome, answer); {
	case errors.Is(err, guard.ErrSaving):
		f.to.repl.AfterSave(f.conn.peer.stall(func() { f.accept(answer, accepted) }))
	case err != nil:
		f.to.linkEnded(err.Error())
	default:
		f.to.feed = f
		accepted(keep)
	}
}

func (f *feed) Send(stream []byte) {
	if stream = bytes.Clone(stream); len(stream) > 0 {
		f.conn.send(func() { f.to.apply(stream) })
	}
}

func (f *feed) KeepAlive()                {}
func (f *feed) LastActive() time.Duration { return f.activeAt }

func (f *feed) Close() {
	f.conn.close()
	f.source.repl.Closed(f.Replica)
}

// StartFullSync takes a moment, during which the stream goes to the tail.
func (n *node) StartFullSync(replicas []*repl.Replica, answer replication.Answer, _ bool) (io.Writer, error) {
	snapshot, tail := n.snapshot(), new(bytes.Buffer)
	for _, r := range replicas {
		f := r.Conn.(*feed)
		f.conn.send(func() { f.accept(answer, func(keep int64) { n.w.checkKept(f.to, keep, snapshot) }) })
	}
	n.later(n.w.upTo(n.w.latency), func() {
		for _, r := range replicas {
			if f := r.Conn.(*feed); slices.Contains(n.repl.Replicas(), r) {
				f.conn.send(func() { f.to.adopt(answer, snapshot) })
				n.repl.SnapshotSent(r)
				f.Send(tail.Bytes())
				n.repl.GoLive(r)
			}
		}
		n.repl.SnapshotTaken()
	})
	return tail, nil
}

func (n *node) adopt(answer replication.Answer, snapshot dataset) {
	n.repl.Upstream().Adopt(answer, 0, func() { n.contents = snapshot.contents })
	n.fullSyncs++
	n.acknowledge()
}

// apply runs whole commands of the primary's stream.
func (n *node) apply(stream []byte) {
	u, asked := n.repl.Upstream(), false
	parser := resp.Parser{MaxBulk: int64(len(stream))}
	var room [3][]byte
	for len(stream) > 0 {
		args, size, err := parser.Parse(stream, room[:0])
		if err != nil || len(args) == 0 {
			n.w.fail("%s gets a broken stream: %q", n.name, stream)
			return
		}
		changes := string(args[0]) == writeCommand
		if changes {
			write, _ := resp.ParseInt(args[1])
			n.add(int(write), n.offset()+int64(size))
		}
		asked = asked || string(args[0]) == "REPLCONF"
		u.Forward(stream[:size], 0, changes)
		stream = stream[size:]
	}
	n.repl.Journal.Commit()
	u.Arrived()
	if asked {
		n.acknowledge()
	}
}

// acknowledge is also how a replica finds out that its source has lost power.
func (n *node) acknowledge() {
	f := n.feed
	if f == nil {
		return
	}
	ack, ok := n.repl.Upstream().Ack()
	n.ackedAt = n.w.now
	n.uplink.send(func() {
		if f.activeAt = f.source.clock(); ok { // or else it is only a sign of life
			f.source.repl.Acked(f.Replica, ack)
		}
	})
}

func (n *node) Reach(addr core.Addr) {
	if _, c := n.dial(addr); c != nil {
		c.send(func() {
			c.peer.send(func() {
				c.close()
				n.guard.Reached(n.clock(), addr)
			})
		})
	}
}

func (n *node) feedOf(replica *node) *feed {
	for _, r := range n.repl.Replicas() {
		if f := r.Conn.(*feed); f.to == replica {
			return f
		}
	}
	return nil
}
