package relay

import (
	"bytes"
	"strings"

	"picket/internal/proxy/frames"
)

// FromNode takes bytes that have come over the link. A reply is passed on only when it is whole, so that a crash never leaves the client half of one.
func (s *Session) FromNode(data []byte, now Time) {
	l := &s.link
	s.now = now
	buffered := len(l.partial) > 0
	if buffered {
		l.partial = frames.Extend(l.partial, data)
		data = l.partial
	}
	// data[from:pos] are replies that go to the client as they are.
	from, pos := 0, 0
	for pos < len(data) && l.state != spent && !s.closing {
		if l.state == opaque || s.startsStream(data[pos]) {
			l.state, pos = opaque, len(data)
			break
		}
		size, ok := l.framer.Next(data[pos:])
		if !ok {
			l.state = spent
		}
		if size == 0 {
			break
		}
		if s.isOrdinary(data[pos]) {
			s.pop()
		} else {
			s.out, from = frames.Extend(s.out, data[from:pos]), pos+size
			s.hear(data[pos:from])
		}
		pos += size
	}
	s.out = frames.Extend(s.out, data[from:pos])
	if !buffered {
		l.partial = frames.Extend(l.partial, data[pos:])
	} else if pos > 0 {
		l.partial = frames.Discard(l.partial, pos)
	}
	s.advance()
}

func (s *Session) startsStream(first byte) bool {
	return s.head < s.next && s.requests[s.head].kind == takeover && s.link.state == serving && first != '-' && first != '>' && first != '*'
}

// isOrdinary reports whether a reply that starts so answers the head, and changes nothing here.
func (s *Session) isOrdinary(first byte) bool {
	if c := &s.client; first == '-' || first == '>' || s.head == s.next || s.link.state != serving || !s.trusted ||
		c.txn.open || c.repliesOff || c.skipsNext || c.subs.any() {
		return false
	}
	r := &s.requests[s.head]
	return r.kind <= harmless && r.answer == nil && (s.head+1 == s.next || s.requests[s.head+1].size > 0)
}

// pop removes the head, which has been answered.
func (s *Session) pop() {
	r := &s.requests[s.head]
	switch r.kind {
	case write:
		s.client.unwaited = s.client.unwaited || r.size > 0 && !s.client.txn.open
	case login:
		s.logins--
	}
	if r.size > 0 {
		s.holdUntil, s.failures, s.silences, s.scriptRefusals = 0, 0, 0, 0
	}
	s.start += r.size
	s.head++
	s.next, s.headSince = max(s.next, s.head), s.now
	if s.sent < s.start { // a node that refuses a request's size does not wait for its end
		s.sent = s.start
	}
}

// hear takes any whole frame from the node.
func (s *Session) hear(frame []byte) {
	l, c := &s.link, &s.client
	awaited := s.head+len(l.heard) < s.next
	var pushed []byte
	if frame[0] == '>' || frame[0] == '*' && !c.resp3 && (c.subs.any() || awaited && s.requests[s.head].kind == subscription) {
		pushed = frames.Verb(frame)
	}
	confirms := bytes.HasSuffix(pushed, []byte("subscribe"))
	switch {
	case frame[0] == '>' && string(pushed) == "farewell":
		s.hearFarewell(frame)
	case !confirms && (frame[0] == '>' || bytes.HasSuffix(pushed, []byte("message"))):
		if s.place == nil { // until then, the node is going to replay it
			s.out = frames.Extend(s.out, frame)
		}
	case l.state == restoring:
		s.hearStep(frame)
	case confirms:
		s.confirm(frame)
	case l.state == draining && awaited:
		s.collect(frame)
	case !awaited || frames.HasPrefix(frame, "-ERR Protocol error"): // the node's last words
		s.out = frames.Extend(s.out, frame)
		s.close(BadProtocol)
	case s.refusesHead(frame):
		s.drain(frame)
	default:
		s.deliver(frame)
		s.answerLocally()
	}
}

func (s *Session) refusesHead(reply []byte) bool {
	if s.routed || !isRefusal(reply, false) {
		return false
	}
	if s.client.txn.open || !frames.IsScript(s.headArgs()) {
		return true
	}
	s.scriptRefusals++ // a script that copies a node's words must not run for ever
	return s.scriptRefusals == 1 && isRefusal(reply, true)
}

// confirm takes one of the replies to a subscription command, which has one for each name.
func (s *Session) confirm(frame []byte) {
	l, subs := &s.link, &s.client.subs
	s.out = frames.Extend(s.out, frame)
	items := frames.Decode(frame).Items
	if len(items) < 2 {
		return
	}
	asked := s.head < s.next && s.requests[s.head].kind == subscription
	if asked && l.confirmations == 0 {
		if l.confirmations = len(s.headArgs()) - 1; l.confirmations == 0 {
			l.confirmations = max(len(subs.names[spaceOf(items[0].Text)]), 1)
		}
	}
	subs.set(spaceOf(items[0].Text), items[1], !strings.HasSuffix(items[0].Text, "unsubscribe"))
	if !asked {
		return
	}
	if l.confirmations--; l.confirmations == 0 {
		s.client.skipsNext = false
		s.accepted()
		s.pop()
		s.answerLocally()
	}
}

// answerLocally delivers the answers at the head that need no node.
func (s *Session) answerLocally() {
	for !s.closing && !s.isEmpty() && s.requests[s.head].size == 0 {
		s.deliver(nil)
	}
}

func (s *Session) accepted() { s.trusted, s.guest = true, false }

// deliver gives the client the reply to the head, and notes what that has done to the connection.
func (s *Session) deliver(reply []byte) {
	r, c := s.requests[s.head], &s.client
	succeeded := len(reply) > 0 && reply[0] != '-'
	if succeeded && r.kind != reset {
		s.accepted()
	}
	if r.answer != nil {
		reply = r.answer
	}
	skipped := c.skipsNext
	c.skipsNext = false
	switch {
	case c.txn.open && r.kind.queues():
		c.txn.add(r.kind, s.headWire(), frames.HasPrefix(reply, "+QUEUED"))
	case r.kind == exec:
		c.finish(reply)
	case r.kind == wait && succeeded:
		reply = c.vouch(reply)
	case succeeded:
		c.apply(r.kind, s.headWire())
	}
	switch muted := c.repliesOff || skipped && r.kind != replyOn || r.kind == replySkip && succeeded; {
	case s.limits.CloseUncertain && !s.lane && frames.HasPrefix(reply, "-UNCERTAIN"):
		s.close(StateLost)
	case !muted:
		s.out = frames.Extend(s.out, reply)
	case frames.HasPrefix(reply, "-UNCERTAIN", "-ABORTED"): // a later reply would seem to confirm it
		s.close(StateLost)
	}
	if r.kind == fatal {
		s.closing = true
	}
	if s.pop(); s.lane && r.kind == multi && !succeeded {
		s.dropTransaction(reply)
	}
}
