package transport

import (
	"net"
	"sync"
	"sync/atomic"

	"picket/internal/listen"
)

// streamBuffer is the size of a TLS record.
const streamBuffer = 16 << 10

// streamConn is the portable transport, for TLS and for systems without epoll: one goroutine reads, another writes.
type streamConn struct {
	conn    net.Conn
	network *Network
	s       Session
	woken   chan struct{}
	// feeding is held while the session's input runs.
	feeding sync.Mutex
	feeder  Feeder
	// inputEnded is closed when the reader returns.
	inputEnded chan struct{}

	// writing, under the lock, is true while a chunk is in hand. The two writes are nil unless they are waited for.
	writing                 bool
	presentWrite, nextWrite *streamWrite
	// lagging is set from a wait that was given up until the output has caught up.
	lagging atomic.Bool
}

func (n *Network) serveStream(conn net.Conn, p Peer) {
	c := &streamConn{network: n, feeder: n.host.NewFeeder(), conn: conn, woken: make(chan struct{}, 1), inputEnded: make(chan struct{})}
	n.mu.Lock()
	s, refusal := n.host.Open(c, p)
	if c.s = s; s != nil {
		n.host.Spawn(c.read)
		n.host.Spawn(c.write)
	}
	n.mu.Unlock()
	if s == nil {
		listen.Refuse(conn, refusal)
	}
}

func (c *streamConn) Wake() {
	select {
	case c.woken <- struct{}{}:
	default:
	}
}

func (c *streamConn) Drop() {
	_ = listen.Socket(c.conn).Close()
	c.Wake()
}

func (c *streamConn) Yield() {} // the other connections have goroutines of their own

func (c *streamConn) read() {
	defer close(c.inputEnded)
	buf := make([]byte, streamBuffer)
	for {
		n, err := c.conn.Read(buf)
		c.feed(buf[:n])
		if err != nil {
			c.network.mu.Lock()
			c.s.InputEnded()
			c.network.mu.Unlock()
			return
		}
	}
}

func (c *streamConn) feed(data []byte) {
	c.feeding.Lock()
	defer c.feeding.Unlock()
	began := c.network.elapsed()
	c.feeder.Feed(c.s, data, len(data))
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	c.network.host.Flush()
	c.network.host.EndTurn(c.network.elapsed() - began)
}

func (c *streamConn) write() {
	s, line, n := c.s, c.s.Line(), c.network
	var before ahead
	for range c.woken {
		n.mu.Lock()
		n.host.Flush()
		line.woken = false
		chunk, last := s.Take()
		closed := line.dropped
		if line.TakeResumed() && !closed {
			n.host.Spawn(func() { c.feed(nil) })
		}
		if c.beginWrite(); closed {
			c.endWrite()
			n.mu.Unlock()
			return
		}
		if len(chunk.Text) > 0 && !line.First {
			before.gather(n)
		}
		n.mu.Unlock()
		before.send()

		var err error
		for piece := range chunk.Loans.Pieces(chunk.Text, 0) {
			if _, err = c.conn.Write(piece); err != nil {
				break
			}
		}
		n.mu.Lock()
		s.Sent(chunk)
		c.endWrite()
		linger := last && s.Lingers()
		n.mu.Unlock()
		// Closing with unread input would reset the connection, and could destroy the last replies on their way.
		if half, ok := c.conn.(interface{ CloseWrite() error }); ok && last && err == nil && half.CloseWrite() == nil && linger {
			<-c.inputEnded
		}
		if last || err != nil {
			n.mu.Lock()
			s.Abort()
			n.mu.Unlock()
		}
	}
}
