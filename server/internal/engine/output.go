package engine

import (
	"time"

	"picket/internal/gate"
	"picket/internal/resp"
)

// output is a session's replies on their way out.
type output struct {
	gate.Outbox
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

func (s *session) pendingOutput() int { return len(s.Out.Buf) + s.sending }

func (s *session) writer() *resp.Writer { return s.engine.gate.Writer(&s.Outbox) }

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
	s.finishReply(gate.Free)
}

// push has write add a message that the client did not ask for. It leaves with the effects of the current unit.
func (s *session) push(write func(*resp.Writer)) {
	e := s.engine
	switch {
	case s.closing:
	case s == e.current:
		s.Out.Buf, s.deferred = s.deferred, s.Out.Buf
		write(&s.Out)
		s.Out.Buf, s.deferred = s.deferred, s.Out.Buf
	default:
		write(s.writer())
		if !s.pushed {
			s.pushed = true
			e.pushed = append(e.pushed, s)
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
	chunk = s.engine.gate.Take(&s.Outbox)
	s.sending = len(chunk)
	return chunk, s.closing && len(s.Out.Buf) == 0
}

// sent gives back a chunk that has been written.
func (s *session) sent(chunk []byte) {
	e := s.engine
	s.sending = 0
	e.stats.bytesOut += int64(len(chunk))
	e.stats.writes += int64(min(len(chunk), 1))
	e.gate.Recycle(chunk)
	if s.counted > sessionBase {
		s.recount()
	}
	if s.replica != nil {
		s.replica.sent(len(chunk))
	}
}

// finishReply ends what has been written to the session since the last call. Unless it is Free, it depends on every change so far.
func (s *session) finishReply(kind gate.Kind) {
	if e := s.engine; e.gate.Finish(&s.Outbox, kind, e.journal.Dependency()) {
		s.wake()
	}
	s.checkOutputLimit()
}

// finishPushes ends the messages of the current unit.
func (e *Engine) finishPushes(kind gate.Kind) {
	for i, s := range e.pushed {
		s.pushed = false
		s.finishReply(kind)
		e.pushed[i] = nil
	}
	e.pushed = e.pushed[:0]
}

// outboxOwner is a session as the gate sees it.
type outboxOwner session

func (o *outboxOwner) Released() {
	s := (*session)(o)
	s.MidPipeline = s.MidPipeline && (s.Held() > 0 || s.unread > 0)
	s.wake()
}

func (o *outboxOwner) Failed(text string) { o.engine.stats.countError([]byte(text)) }
func (o *outboxOwner) Drop()              { (*session)(o).doom() }
func (o *outboxOwner) CloseAfterReply()   { (*session)(o).closeAfterReply() }
