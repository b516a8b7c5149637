package engine

import (
	"time"

	"picket/internal/gate"
	"picket/internal/resp"
	"picket/server/internal/tracking"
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
	// overSoftLimit is when the output last rose over its soft limit, or 0.
	overSoftLimit time.Duration
	// cutOff sessions went over a limit. Their output is never sent, and their memory no longer counts.
	cutOff bool
}

func (s *session) Pending() int { return s.Out.Len() + s.sending }

// Writer returns where to write to the session.
func (s *session) Writer() *resp.Writer { return s.engine.gate.Writer(&s.Outbox) }

// Send queues bytes that depend on nothing.
func (s *session) Send(p []byte) {
	if !s.closing {
		s.Writer().RawFrom(p, s.engine.keys.Arrival)
		s.finishReply(gate.Free)
	}
}

// Push has write add a message that the client did not ask for. It leaves with the effects of the current unit.
func (s *session) Push(write func(*resp.Writer)) {
	e := s.engine
	switch {
	case s.closing:
	case s == e.current:
		aside := resp.Writer{Buf: s.deferred}
		s.Out.Swap(&aside)
		write(&s.Out)
		s.Out.Swap(&aside)
		s.deferred = aside.Buf
	default:
		write(s.Writer())
		if !s.pushed {
			s.pushed = true
			e.pushed = append(e.pushed, s)
		}
		s.checkOutputLimit()
	}
}

// finishReply ends what has been written to the session since the last call. A Read depends
// on the changes to its keys, if those are known, and any other kind but Free on every change so far.
func (s *session) finishReply(kind gate.Kind) {
	e := s.engine
	need := e.journal.Dependency()
	if e.journal.Trace.On() && kind == gate.Read {
		need = e.journal.ReadDependency()
	}
	if e.gate.Finish(&s.Outbox, kind, need) {
		s.line.Wake()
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
	s.line.Wake()
}

func (o *outboxOwner) Failed(text string) { (*session)(o).noteFailed(text) }
func (o *outboxOwner) Drop()              { (*session)(o).drop() }
func (o *outboxOwner) CloseAfterReply()   { (*session)(o).CloseAfterReply() }

// holdReply keeps the running command's reply at the gate until done is called, under the lock.
// A failure, unless it is "", then takes the place of what has been written since from.
func (e *Engine) holdReply(from resp.Mark) (done func(failure string)) {
	task := e.gate.Await(&e.current.Outbox, from)
	return func(failure string) { e.gate.Done(task, failure) }
}

// holdAnswer is holdReply for work that cannot fail the command.
func (e *Engine) holdAnswer() (done func()) {
	finish := e.holdReply(resp.Mark(len(e.current.Out.Buf)))
	return func() { finish("") }
}

// Speaks is for tracking.
func (s *session) Speaks() (resp3, subscribed bool) { return s.Out.RESP3, s.subs.Any() }

func (e *Engine) findForTracking(id int64) tracking.Conn {
	if s := e.sessions.find(id); s != nil {
		return s
	}
	return nil
}
