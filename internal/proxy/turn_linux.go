package proxy

import (
	"golang.org/x/sys/unix"

	"picket/internal/proxy/relay"
)

// turn serves the sockets that one wait has found ready: first every read, then every write.
// It holds the locks of all their connections meanwhile. Nothing else takes two, and each connection has one poller.
type turn struct {
	batch *batch
	buf   []byte
	conns []*conn
}

// take may be given the events of an earlier socket with the same descriptor, so it believes only what a read says.
func (t *turn) take(ready []*socket, events []unix.EpollEvent, now relay.Time) {
	for i, s := range ready {
		if s == nil {
			continue
		}
		if c := s.conn; !c.inTurn {
			c.mu.Lock()
			c.inTurn, t.conns = true, append(t.conns, c)
		}
		if s.fd >= 0 && events[i].Events&^unix.EPOLLOUT != 0 {
			t.batch.add(s, t.buf[i*readStride:][:readBuffer])
		}
	}
	t.batch.run(reading, func(read *transfer) { read.socket.report(read, now) })

	// This is what pump would write first. It finds any failure again, and deals with it.
	for _, c := range t.conns {
		if !c.closed {
			t.offer(c.direct.node, c.session.ToNode())
			t.offer(c.client, c.session.ToClient())
		}
	}
	t.batch.run(writing, func(write *transfer) {
		switch c := write.socket.conn; {
		case write.size <= 0:
		case c.client == write.socket:
			c.session.Wrote(write.size)
		default:
			c.session.Sent(write.size)
		}
	})

	for _, c := range t.conns {
		c.pump()
		c.inTurn = false
		c.mu.Unlock()
	}
	clear(t.conns)
	t.conns = t.conns[:0]
}

func (t *turn) offer(to endpoint, data []byte) {
	if s, plain := to.(*socket); plain && len(data) > 0 {
		t.batch.add(s, data)
	}
}
