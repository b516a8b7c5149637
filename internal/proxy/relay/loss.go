package relay

import (
	"bytes"
	"slices"
	"time"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

const (
	// maxSilences stops a request that itself makes nodes close the connection, as by passing an output limit.
	maxSilences = 3
	// steadyLink is how long a link lasts before its loss is new trouble, even if nothing was answered.
	steadyLink = time.Second
)

// place is a node's history, and the offset in it of the client's last write.
type place struct {
	history, offset string
	// blocked is the command that was blocked, as the node would have run it again.
	blocked []string
}

// hearFarewell takes a node's promise that no request without a reply has run, or will.
func (s *Session) hearFarewell(frame []byte) {
	if fields := frames.Decode(frame).Texts(); len(fields) >= 3 {
		s.link.parted, s.place = true, &place{fields[1], fields[2], fields[3:]}
	}
	s.link.state = spent
}

// Moved says that the link's node is no longer the primary.
func (s *Session) Moved(now Time) {
	switch l := &s.link; l.state {
	case serving:
		if l.leaveBy == 0 {
			l.leaveBy = now + s.limits.Grace
		}
	case restoring:
		l.state = spent
	case opaque:
		s.close(StateLost)
	}
	s.Tick(now)
}

// drain takes the first refusal on a link.
func (s *Session) drain(refusal []byte) {
	l := &s.link
	if l.state = draining; l.leaveBy == 0 {
		l.leaveBy = s.now + s.limits.Grace
	}
	s.collect(refusal)
	if slices.ContainsFunc(s.requests[s.head:s.next], func(r request) bool { return r.kind == subscription || r.kind == takeover }) {
		l.state = spent // their replies cannot be counted
	}
}

func (s *Session) collect(reply []byte) {
	l := &s.link
	l.heardBytes += s.requests[s.head+len(l.heard)].size
	l.heard = append(l.heard, bytes.Clone(reply))
	for s.head+len(l.heard) < s.next && s.requests[s.head+len(l.heard)].size == 0 {
		l.heard = append(l.heard, nil)
	}
}

// Lost says that the link has ended, or could not be opened.
func (s *Session) Lost(now Time) {
	l, c := &s.link, &s.client
	s.now = now
	if l.state == opaque {
		s.close(StateLost)
	}
	if s.closing {
		s.link = link{}
		return
	}
	if l.state != unlinked && len(l.steps) == 0 && now-l.since >= steadyLink {
		s.holdUntil, s.failures = 0, 0
	}
	if s.awaitsReply() && len(l.heard) == 0 && !l.parted && l.leaveBy == 0 {
		s.silences++
	}
	lostState := s.settle()
	s.link = link{}
	s.failures++
	c.watchLost = c.watching
	c.doubtsWatch = c.doubtsWatch || c.watching
	s.answerLocally()
	switch {
	case lostState || c.caches() || c.subs.any() && s.place == nil:
		s.fail(errStateLost, StateLost)
	case s.silences >= maxSilences:
		s.fail(errSilences, StateLost)
	case !s.WantsLink():
		s.holdUntil, s.failures = 0, 0
	}
	s.advance()
}

// fate is what became of a request on a link that has ended.
type fate struct {
	wire, heard []byte
	// sent is true if all of it was. queued means that it was inside a transaction.
	sent, queued bool
	// ran means that it has changed data, or may have.
	ran bool
}

// fates also reports whether a transaction may have changed the connection.
func (s *Session) fates() (fates []fate, lostState bool) {
	l, txn := &s.link, s.client.txn
	changes := len(txn.changes) > 0
	end := s.start
	for i, r := range s.requests[s.head:s.next] {
		f := fate{wire: s.in[end : end+r.size], queued: txn.open && r.kind.queues()}
		end += r.size
		if f.sent = r.size > 0 && end <= s.sent; i < len(l.heard) {
			f.heard = l.heard[i]
		}
		reached := f.sent && !l.parted
		if f.heard != nil {
			script := !f.queued && frames.IsScript(frames.ArgsOf(f.wire))
			reached = !isRefusal(f.heard, script) && (script || !frames.HasPrefix(f.heard, "-EXECABORT"))
		}
		switch {
		case f.queued:
			txn.writes, changes = txn.writes || r.kind.hasEffect(), changes || r.kind == login || r.kind == setting
		case r.kind == multi:
			txn.open = txn.open || !frames.HasPrefix(f.heard, "-") || !reached
		case r.kind == exec || r.kind == dropTxn || r.kind == reset:
			f.ran = r.kind == exec && txn.writes && reached
			lostState = lostState || f.ran && changes
			txn, changes = transaction{}, false
		case r.kind == shutdown: // never for the next primary
			f.ran = f.sent
		default:
			f.ran = r.kind == write && reached
		}
		fates = append(fates, f)
	}
	return fates, lostState
}

// settle rewinds the queue for the next link. Requests after the last one that may have run are sent again, which keeps
// their order. Those up to it get their answers now, but for the ones that only set up the connection.
func (s *Session) settle() (lostState bool) {
	fates, lostState := s.fates()
	last := len(fates) - 1
	for last >= 0 && !fates[last].ran {
		last--
	}
	in := make([]byte, 0, len(s.in)-s.start)
	for i, f := range fates {
		r := &s.requests[s.head+i]
		switch {
		case i <= last && r.answer == nil:
			f.wire = s.conclude(r, f)
		case s.link.parted && i == len(s.link.heard) && len(s.place.blocked) > 0 && r.answer == nil && frames.Is(frames.ArgsOf(f.wire)[0], "xread"):
			f.wire = resp.AppendCommand(nil, s.place.blocked...)
			r.kind = classify(frames.ArgsOf(f.wire))
		}
		if f.sent && r.answer == nil {
			s.counts.Resent++
		}
		in, r.size = append(in, f.wire...), len(f.wire)
	}
	s.parsed += len(in) - s.released
	s.in = append(in, s.in[s.released:]...)
	s.start, s.sent, s.released, s.next = 0, 0, 0, s.head
	return lostState
}

// conclude decides on a request that a later one may have overtaken, or that may itself have run. It returns what to send for it.
func (s *Session) conclude(r *request, f fate) []byte {
	switch {
	case f.queued:
		if r.answer = []byte("+QUEUED\r\n"); f.heard != nil && !isRefusal(f.heard, false) {
			r.answer = f.heard
		}
		return nil
	case r.kind == watch:
		r.kind, s.client.doubtsWatch = staleWatch, true
		return f.wire
	case !slices.Contains([]kind{write, read, wait, exec, shutdown}, r.kind):
		return f.wire
	case f.ran && f.heard != nil:
		r.answer = f.heard
	case r.kind == shutdown: // its client expects a close
		r.kind, r.answer = fatal, []byte{}
	case f.ran:
		r.answer = errUncertain
		s.counts.Uncertain++
	default:
		r.answer = errOvertaken
		s.counts.Aborted++
	}
	s.client.unvouched = s.client.unvouched || f.ran
	if r.kind == exec {
		r.kind = dropTxn
		return discardWire
	}
	return nil
}
