package engine

import (
	"net"
	"sync"

	"picket/internal/listen"
)

func (e *Engine) openNetwork() (err error) {
	if e.listeners, err = openListeners(&e.cfg.Common, e.logger); err != nil {
		return err
	}
	return e.network.open(e)
}

// closeNetwork runs without the lock, after the engine has stopped.
func (e *Engine) closeNetwork() {
	_ = e.http.Close()
	if e.listeners != nil {
		_ = e.listeners.Close()
	}
}

// accept runs without the lock.
func (e *Engine) accept() {
	e.network.start(e)
	for {
		conn, err := e.listeners.Accept()
		if err != nil {
			return
		}
		if p := describe(conn); !e.network.adopt(e, conn, p) {
			e.serveStream(conn, p)
		}
	}
}

func describe(conn net.Conn) peer {
	p := peer{addr: conn.RemoteAddr().String(), localAddr: conn.LocalAddr().String(), local: listen.IsLocal(conn), fd: listen.Descriptor(conn)}
	if _, p.unix = conn.(*net.UnixConn); p.unix {
		p.localAddr += ":0"
		p.addr = p.localAddr
	}
	return p
}

func socketOf(conn net.Conn) net.Conn { return listen.Socket(conn) }

// streamBuffer is the size of a TLS record.
const streamBuffer = 16 << 10

// streamConn is the portable transport, for TLS and for systems without epoll: one goroutine reads, another writes.
type streamConn struct {
	conn  net.Conn
	s     *session
	woken chan struct{}
	// feeding is held while the session's input runs.
	feeding sync.Mutex
	worker  worker
	// inputEnded is closed when the reader returns.
	inputEnded chan struct{}
}

func (e *Engine) serveStream(conn net.Conn, p peer) {
	c := &streamConn{conn: conn, woken: make(chan struct{}, 1), inputEnded: make(chan struct{})}
	e.mu.Lock()
	s, refusal := e.admit(c, p)
	if c.s = s; s != nil {
		e.spawn(c.read)
		e.spawn(c.write)
	}
	e.mu.Unlock()
	if s == nil {
		listen.Refuse(conn, refusal)
	}
}

func (c *streamConn) wake() { notify(c.woken) }

func (c *streamConn) close() {
	_ = socketOf(c.conn).Close()
	c.wake()
}

func (c *streamConn) yield() {} // the other connections have goroutines of their own

// notify signals a channel of capacity 1 without waiting.
func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (c *streamConn) read() {
	defer close(c.inputEnded)
	buf := make([]byte, streamBuffer)
	for {
		n, err := c.conn.Read(buf)
		c.feed(buf[:n])
		if err != nil {
			c.s.engine.mu.Lock()
			c.s.inputEnded()
			c.s.engine.mu.Unlock()
			return
		}
	}
}

func (c *streamConn) feed(data []byte) {
	c.feeding.Lock()
	defer c.feeding.Unlock()
	began := c.s.engine.clock.elapsed()
	c.s.feed(&c.worker, data, len(data))
	c.s.engine.mu.Lock()
	defer c.s.engine.mu.Unlock()
	c.s.engine.flush()
	c.s.engine.countCycle(began)
}

func (c *streamConn) write() {
	s, e := c.s, c.s.engine
	for range c.woken {
		e.mu.Lock()
		e.flush()
		chunk, last := s.take()
		closed := s.closed
		if s.resumed && !closed {
			s.resumed = false
			e.spawn(func() { c.feed(nil) })
		}
		e.mu.Unlock()
		if closed {
			return
		}

		var err error
		if len(chunk) > 0 {
			_, err = c.conn.Write(chunk)
		}
		e.mu.Lock()
		s.sent(chunk)
		linger := last && s.lingers()
		e.mu.Unlock()
		// Closing with unread input would reset the connection, and could destroy the last replies on their way.
		if half, ok := c.conn.(interface{ CloseWrite() error }); ok && last && err == nil && half.CloseWrite() == nil && linger {
			<-c.inputEnded
		}
		if last || err != nil {
			e.mu.Lock()
			s.close()
			e.mu.Unlock()
		}
	}
}
