package api

import (
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"picket/internal/conncmd"
	"picket/internal/listen"
	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/supervisor"
)

const (
	// A read has room for readSize, and more for a client that fills it, as a sentinel with many groups does.
	readSize    = 1 << 10
	maxReadSize = 32 << 10
	keptBuffer  = 64 << 10
	// maxRequest bounds one request whatever the settings allow: no command of a sentinel needs more.
	maxRequest = 8 << 20
	// pauseOutput is how many bytes of replies may be unsent before the session stops taking commands.
	pauseOutput = 16 << 20
	// pauseGuestOutput is the same for a client that has not logged in.
	pauseGuestOutput = 16 << 10
	// flushSize is how many bytes of a pipeline's replies are gathered for one write.
	flushSize = 64 << 10
	// lingerTime is how long a closing session waits for the client to take its last replies.
	lingerTime = 5 * time.Second
)

// session is one client. One goroutine reads and runs its commands, and
// another writes, so that publishing an event never waits for the client.
type session struct {
	server  *Server
	conn    net.Conn
	socket  io.ReadWriter // conn's
	id      int64
	created time.Time

	// The reading goroutine owns these.
	out      resp.Writer
	held     []heldReply // they follow what is in out
	replies  conncmd.ReplyMode
	quitting bool

	subscriptions pubsub.Subscriptions // guarded by Events

	mu      sync.Mutex
	changed sync.Cond // of pending, unsent or ended
	profile profile
	pending []byte
	unsent  int // pending, and what is being written
	// overSoftLimit is since when unsent has been above the soft limit, or zero.
	overSoftLimit time.Time
	ended         bool // nothing more is queued
	overflowed    bool // it was killed for its output limit
}

// heldReply is an answer to another sentinel that waits for the disk.
type heldReply struct {
	answer  core.Value
	pending supervisor.Pending
}

func newSession(server *Server, conn net.Conn, id int64) *session {
	s := &session{server: server, conn: conn, socket: link.Direct(conn), id: id, created: time.Now()}
	s.changed.L = &s.mu
	s.profile = profile{lastCommand: "NULL", lastActive: s.created}
	s.profile.user, s.profile.authenticated = server.users.Default(), !server.users.LoginRequired()
	return s
}

func (s *session) serve() {
	var writer sync.WaitGroup
	writer.Go(s.writeLoop)
	s.readLoop()
	s.server.events.drop(s)

	s.mu.Lock()
	s.ended = true
	overflowed := s.overflowed
	s.changed.Broadcast()
	s.mu.Unlock()
	if overflowed {
		s.server.log.Warn().Str("client", s.addr()).Msg("Closed a client that was over its output buffer limit")
	}
	_ = s.conn.SetWriteDeadline(time.Now().Add(lingerTime))
	writer.Wait()
	_ = s.conn.Close()
}

func (s *session) readLoop() {
	cfg := s.server.cfg
	limit := int(min(cfg.ClientQueryBufferLimit, maxRequest))
	parser := resp.Parser{MaxBulk: min(cfg.ProtoMaxBulkLen, maxRequest)}
	var buf []byte
	for room := readSize; ; {
		s.armIdleTimeout()
		buf = slices.Grow(buf, room)
		n, err := s.socket.Read(buf[len(buf):cap(buf)])
		s.server.stats.bytesIn.Add(int64(n))
		if n >= room {
			room = min(2*room, maxReadSize)
		}
		buf = buf[:len(buf)+n]
		rest := s.runAll(&parser, buf)
		s.drain()
		if len(rest) > limit {
			s.server.stats.inputOverflows.Add(1)
			s.server.log.Warn().Str("client", s.addr()).Msg("Closing a client whose request is over the query buffer limit")
			return
		}
		if s.quitting || err != nil {
			return
		}
		if len(rest) < len(buf) {
			buf = append(reuse(buf), rest...)
		}
	}
}

// reuse empties a buffer, or gives it up if one large request or reply has made it grow.
func reuse(buf []byte) []byte {
	if cap(buf) > keptBuffer {
		return nil
	}
	return buf[:0]
}

// armIdleTimeout spares subscribers, which have nothing to say.
func (s *session) armIdleTimeout() {
	if timeout := s.server.cfg.Timeout; timeout > 0 && !s.snapshot().subscribed() {
		_ = s.conn.SetReadDeadline(time.Now().Add(timeout))
	} else if timeout > 0 {
		_ = s.conn.SetReadDeadline(time.Time{})
	}
}

// runAll runs the whole requests in buf, and returns what is left.
func (s *session) runAll(parser *resp.Parser, buf []byte) []byte {
	var spare [][]byte
	for !s.quitting {
		parser.Guest = s.needsAuth()
		words, size, err := parser.Parse(buf, spare[:0])
		if err != nil {
			s.settle()
			s.out.Error("ERR " + err.Error())
			s.quitting = true
		}
		if size == 0 {
			break
		}
		buf, spare = buf[size:], words
		if len(words) == 0 {
			continue
		}
		if listen.IsHTTP(words[0]) {
			s.server.log.Warn().Str("client", s.addr()).Msg("Dropped an HTTP request sent to the sentinel's port")
			s.out.Buf, s.quitting = nil, true
			break
		}
		s.execute(words)
		if len(s.out.Buf) >= flushSize {
			s.flush()
		}
		if !s.awaitRoom() {
			s.quitting = true
		}
	}
	return buf
}

// settle writes the held replies, each once its state is on disk.
func (s *session) settle() {
	if len(s.held) > 0 {
		s.flush()
	}
	for _, reply := range s.held {
		if err := reply.pending(); err != nil {
			s.out.Error(err.Error())
		} else {
			writeValue(&s.out, reply.answer)
		}
	}
	s.held = nil
}

func (s *session) flush() {
	if len(s.out.Buf) > 0 && !s.muted() {
		s.enqueue(s.out.Buf)
	}
	s.out.Buf = reuse(s.out.Buf)
}

// enqueue may be called from any goroutine. It closes a client that is over its output limit.
func (s *session) enqueue(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	s.pending = append(s.pending, data...)
	s.unsent += len(data)
	if s.overLimitLocked() {
		s.server.stats.outputOverflows.Add(1)
		s.overflowed = true
		s.killLocked()
	}
	s.changed.Broadcast()
}

func (s *session) overLimitLocked() bool {
	limit := s.server.cfg.ClientOutputBufferLimit.Normal
	if s.profile.subscribed() {
		limit = s.server.cfg.ClientOutputBufferLimit.Pubsub
	}
	switch size := int64(s.unsent); {
	case limit.Hard > 0 && size >= limit.Hard:
		return true
	case limit.Soft == 0 || size < limit.Soft:
		s.overSoftLimit = time.Time{}
		return false
	case s.overSoftLimit.IsZero():
		s.overSoftLimit = time.Now()
	}
	return time.Since(s.overSoftLimit) > limit.SoftTime
}

// awaitRoom reports false if the session has been killed.
func (s *session) awaitRoom() bool {
	room := pauseOutput
	if s.needsAuth() {
		room = pauseGuestOutput
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.unsent > room && !s.ended {
		s.changed.Wait()
	}
	return !s.ended
}

func (s *session) writeLoop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	var spare []byte
	for {
		for len(s.pending) == 0 && !s.ended {
			s.changed.Wait()
		}
		data := s.pending
		if len(data) == 0 {
			return
		}
		s.pending, spare = spare, reuse(data)
		s.mu.Unlock()
		n, err := s.socket.Write(data)
		s.server.stats.bytesOut.Add(int64(n))
		s.mu.Lock()
		s.unsent -= len(data)
		if err != nil {
			s.killLocked()
		}
		s.changed.Broadcast()
	}
}

// kill ends the session from any goroutine, without waiting.
func (s *session) kill() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.killLocked()
}

func (s *session) killLocked() {
	s.ended, s.pending = true, nil
	s.changed.Broadcast()
	link.Abort(s.conn)
}
