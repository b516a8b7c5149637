package link

import (
	"net"
	"sync"
)

// A wire moves the bytes of one connection. No method waits for the network.
type wire interface {
	// start begins to read. The receiver is called by one goroutine at a time, and ended comes last.
	start(r receiver)
	// write sends data in order, and does not keep the slice.
	write(data []byte)
	// fail ends the connection. The first cause is the one reported.
	fail(cause error)
}

type receiver interface {
	// receive must not keep the slice. An error ends the connection.
	receive(data []byte) error
	ended(cause error)
}

// stream is a wire with goroutines of its own, for TLS and for systems without a poller.
type stream struct {
	conn net.Conn

	mu      sync.Mutex
	unsent  []byte
	writing bool // a goroutine is sending unsent
	cause   error
}

func (s *stream) start(r receiver) {
	go func() {
		buf := make([]byte, bufferSize)
		for s.failure() == nil {
			n, err := s.conn.Read(buf)
			if refused := r.receive(buf[:n]); refused != nil {
				err = refused
			}
			if err != nil {
				s.fail(err)
			}
		}
		r.ended(s.failure())
	}()
}

func (s *stream) write(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cause != nil || len(data) == 0 {
		return
	}
	s.unsent = append(s.unsent, data...)
	if !s.writing {
		s.writing = true
		go s.drain() // it ends with the socket at the latest
	}
}

func (s *stream) drain() {
	for batch := s.takeUnsent(); batch != nil; batch = s.takeUnsent() {
		if _, err := s.conn.Write(batch); err != nil {
			s.fail(err)
			return
		}
	}
}

func (s *stream) takeUnsent() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := s.unsent
	s.unsent, s.writing = nil, batch != nil
	return batch
}

func (s *stream) fail(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cause == nil {
		s.cause = cause
		Abort(s.conn)
	}
}

func (s *stream) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.cause
}
