package proxy

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"picket/internal/listen"
)

const (
	// streamBuffer is the size of a TLS record.
	streamBuffer = 16 << 10
	// flushLimit is how long a client that is being closed gets to take its last replies.
	flushLimit = 5 * time.Second
)

// stream is an endpoint for any net.Conn, with a goroutine for each direction. Its fields are under the connection's lock.
type stream struct {
	conn    *conn
	reader  reader
	socket  net.Conn
	changed sync.Cond
	// pending is being written.
	pending                            []byte
	paused, halfClosed, closed, broken bool
}

func newStream(c *conn, socket net.Conn, r reader) *stream {
	s := &stream{conn: c, reader: r, socket: socket}
	s.changed.L = &c.mu
	if s.conn.client == nil {
		c.proxy.running.Go(s.writeLoop) // a proxy that stops waits for its last replies to leave
	} else {
		go s.writeLoop()
	}
	go s.readLoop()
	return s
}

func (s *stream) readLoop() {
	buf := make([]byte, streamBuffer)
	for more := true; more; {
		n, err := s.socket.Read(buf)
		more = s.report(buf[:n], err)
	}
}

func (s *stream) report(data []byte, err error) (more bool) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.closed {
		return false
	}
	if len(data) > 0 {
		s.reader.received(data, c.proxy.now())
	}
	if err != nil {
		s.reader.ended(errors.Is(err, io.EOF))
	}
	c.pump()
	for s.paused && !s.closed && err == nil {
		s.changed.Wait()
	}
	return err == nil && !s.closed
}

func (s *stream) writeLoop() {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	for !s.closed || len(s.pending) > 0 {
		switch {
		case len(s.pending) > 0:
			c.mu.Unlock()
			_, err := s.socket.Write(s.pending)
			c.mu.Lock()
			if s.pending, s.broken = s.pending[:0], err != nil; s.broken && c.client == s {
				c.close()
			}
			c.pump()
		case s.halfClosed:
			s.halfClosed, s.broken = false, true
			if tcp, ok := listen.Socket(s.socket).(interface{ CloseWrite() error }); ok {
				_ = tcp.CloseWrite()
			}
		default:
			s.changed.Wait()
		}
	}
	c.mu.Unlock()
	_ = s.socket.Close()
	c.mu.Lock()
}

func (s *stream) write(data []byte) int {
	if len(s.pending) > 0 || s.broken {
		return 0
	}
	s.pending = append(s.pending, data[:min(len(data), streamBuffer)]...)
	s.changed.Broadcast()
	return len(s.pending)
}

func (s *stream) want(read, _ bool) {
	if s.paused == read {
		s.paused = !read
		s.changed.Broadcast()
	}
}

func (s *stream) closeWrite() {
	s.halfClosed = true
	s.changed.Broadcast()
}

func (s *stream) close(flush bool) {
	if s.closed = true; flush {
		_ = s.socket.SetWriteDeadline(time.Now().Add(flushLimit))
	} else {
		_ = listen.Socket(s.socket).Close()
	}
	s.changed.Broadcast()
}
