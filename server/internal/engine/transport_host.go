package engine

import (
	"time"

	"picket/internal/listen"
	"picket/server/internal/transport"
)

// transportHost is the Engine as its network sees it.
type transportHost Engine

func (e *Engine) openNetwork() (err error) {
	e.network, err = transport.Listen(e.ctx, &e.cfg.Common, (*transportHost)(e), &e.mu, e.logger)
	return err
}

// closeNetwork runs without the lock, after the engine has stopped.
func (e *Engine) closeNetwork() {
	_ = e.http.Close()
	if e.network != nil {
		_ = e.network.Listeners.Close()
	}
}

func (h *transportHost) Open(conn transport.Conn, p transport.Peer) (_ transport.Session, refusal string) {
	e := (*Engine)(h)
	e.readClock()
	if refusal = e.connectionRefusal(p); e.sessions.count() >= e.cfg.Maxclients || p.FD >= e.network.Listeners.DescriptorLimit() {
		refusal = listen.MaxClientsError
	}
	if refusal != "" {
		e.stats.RejectedConnections++
		return nil, refusal
	}
	e.stats.Connections++
	s := e.newSession(conn, p, fromClient)
	s.Out.Borrows = true
	if e.ctx.Err() != nil {
		s.close()
	}
	return s, ""
}

func (h *transportHost) NewFeeder() transport.Feeder { return &worker{} }
func (h *transportHost) Flush()                      { (*Engine)(h).flush() }
func (h *transportHost) Spawn(f func())              { (*Engine)(h).spawn(f) }

func (h *transportHost) Ahead(lines []*transport.Line) []*transport.Line { return h.links.Ahead(lines) }

func (h *transportHost) EndTurn(took time.Duration) time.Duration {
	h.stats.Cycles++
	h.stats.CycleTime += took
	return h.clock.now
}

func (s *session) Line() *transport.Line { return &s.line }
func (s *session) Owes() bool            { return s.Pending() > 0 || s.sentAndLeft() }
func (s *session) Lingers() bool         { return !s.quit }
func (s *session) Abort()                { s.close() }

// InputEnded still lets the client have the replies that it is owed.
func (s *session) InputEnded() {
	switch {
	case s.sentAndLeft():
		s.inputEnded = true
	case s.wait != nil || s.isReplica():
		s.close()
	default:
		s.CloseAfterReply()
	}
}

// sentAndLeft reports whether a postponed command has to run although its client has stopped sending. One that
// did so at once expects that. One that waited first has given up, and may be sending the command again elsewhere.
// A MIGRATE is dropped either way, since all writes wait with it.
func (s *session) sentAndLeft() bool {
	const atOnce = 200 * time.Millisecond
	e := s.engine
	return s.postponed && !s.closing && s != e.pause.exporter && (s.inputEnded || e.clock.now-s.lastUsed < atOnce && e.pause.levels[pausedByClient] == notPaused)
}

func (s *session) Take() (chunk transport.Chunk, last bool) {
	if s == s.engine.current || s.cutOff { // its script is still writing, or a reply has a gap
		return chunk, false
	}
	chunk.Text, chunk.Loans = s.engine.gate.TakeWithLoans(&s.Outbox)
	s.sending = chunk.Size()
	return chunk, s.closing && len(s.Out.Buf) == 0
}

func (s *session) Sent(chunk transport.Chunk) {
	e, size := s.engine, s.sending
	s.sending = 0
	e.stats.BytesOut += int64(size)
	e.stats.Writes += int64(min(size, 1))
	e.gate.Recycle(chunk.Text)
	chunk.Loans.Release()
	if s.counted > sessionBase {
		s.recount()
	}
	if s.replica != nil {
		s.replica.Sent(size)
	}
}
