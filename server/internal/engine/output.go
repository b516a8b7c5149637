package engine

import (
	"time"

	"picket/internal/resp"
)

// output is a session's replies on their way out. Positions count from its first byte ever.
type output struct {
	out resp.Writer
	// base is the position of out.Buf[0]. The bytes before ready may be sent.
	base, ready int64
	// holds are the replies after ready that wait at the gate, in order.
	holds []hold
	// atGate is true while the session is in the gate's list.
	atGate bool
	// deferred are messages for a session whose own command is running. They follow its reply.
	deferred []byte
	// pushed is true while messages to the session await the end of the unit.
	pushed bool
	// sending counts the bytes that the transport has taken and not yet written.
	sending int
	// woken is true from a call of wake until the next take.
	woken bool
	// overSoftLimit is when the output last rose over its soft limit, or 0.
	overSoftLimit time.Duration
	// cutOff sessions went over a limit. Their output is never sent, and their memory no longer counts.
	cutOff bool
}

// replyMode is set by CLIENT REPLY.
type replyMode uint8

const (
	repliesOn replyMode = iota
	repliesOff
	// repliesSkipNext becomes repliesSkip when CLIENT REPLY SKIP itself is done.
	repliesSkipNext
	repliesSkip
)

func (s *session) end() int64 { return s.base + int64(len(s.out.Buf)) }

// unfinished returns where the bytes start that have yet to be sent to the gate.
// It is derived, since the gate may rewrite the replies before them while a command runs.
func (s *session) unfinished() resp.Mark {
	if n := len(s.holds); n > 0 {
		return resp.Mark(s.holds[n-1].end - s.base)
	}
	return resp.Mark(s.ready - s.base)
}

func (s *session) pendingOutput() int { return len(s.out.Buf) + s.sending }

// writer returns where to write to the session. An idle session has no buffer.
func (s *session) writer() *resp.Writer {
	if s.out.Buf == nil {
		s.out.Buf = s.engine.buffers.get()
	}
	return &s.out
}

func (s *session) wake() {
	if !s.woken && !s.closed {
		s.woken = true
		s.transport.wake()
	}
}

// send queues bytes that depend on nothing.
func (s *session) send(p []byte) {
	w := s.writer()
	w.Buf = append(w.Buf, p...)
	s.finishReply(ungated)
}

// push has write add a message that the client did not ask for. It leaves with the effects of the current unit.
func (s *session) push(write func(*resp.Writer)) {
	e := s.engine
	switch {
	case s.closing:
	case s == e.current:
		s.out.Buf, s.deferred = s.deferred, s.out.Buf
		write(&s.out)
		s.out.Buf, s.deferred = s.deferred, s.out.Buf
	default:
		write(s.writer())
		if !s.pushed {
			s.pushed = true
			e.gate.pushed = append(e.gate.pushed, s)
		}
		s.checkOutputLimit()
	}
}

// take hands the transport the bytes that may be sent, and says whether the session ends with them.
// The transport must call sent before it takes again.
func (s *session) take() (chunk []byte, last bool) {
	s.woken = false
	if s == s.engine.current || s.cutOff { // its script is still writing, or a reply has a gap
		return nil, false
	}
	switch n := int(s.ready - s.base); n {
	case 0:
	case len(s.out.Buf):
		chunk, s.out.Buf = s.out.Buf, nil
	default:
		chunk, s.out.Buf = append(s.engine.buffers.get(), s.out.Buf[:n]...), s.out.Buf[n:]
	}
	s.base, s.sending = s.ready, len(chunk)
	return chunk, s.closing && len(s.out.Buf) == 0
}

// sent gives back a chunk that has been written.
func (s *session) sent(chunk []byte) {
	e := s.engine
	s.sending = 0
	e.stats.bytesOut += int64(len(chunk))
	e.stats.writes += int64(min(len(chunk), 1))
	e.buffers.put(chunk)
	if s.counted > sessionBase {
		s.recount()
	}
	if s.replica != nil {
		e.replicaSent(s.replica, len(chunk))
	}
}

// bufferPool keeps output buffers between uses, so that idle sessions need none and busy ones make no garbage.
type bufferPool struct {
	free [][]byte
	size int
}

const (
	newBufferSize = 1 << 10
	maxPooled     = 4 << 20
)

func (p *bufferPool) get() []byte {
	n := len(p.free)
	if n == 0 {
		return make([]byte, 0, newBufferSize)
	}
	buf := p.free[n-1]
	p.free[n-1], p.free = nil, p.free[:n-1]
	p.size -= cap(buf)
	return buf
}

func (p *bufferPool) put(buf []byte) {
	if cap(buf) >= newBufferSize && cap(buf) <= maxPooled/2 && p.size+cap(buf) <= maxPooled {
		p.free = append(p.free, buf[:0])
		p.size += cap(buf)
	}
}
