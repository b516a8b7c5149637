package relay

import (
	"slices"

	"picket/internal/proxy/frames"
)

// What a session sends in place of a request.
var (
	// spoiler is refused for its arity. That has no effect, but for making an open transaction fail.
	spoiler     = frames.Command("GET")
	discardWire = frames.Command("DISCARD")
	// replyOnWire stands for each CLIENT REPLY. The node checks the permission, and the session does the muting, since it needs every reply.
	replyOnWire = frames.Command("CLIENT", "REPLY", "ON")
)

// FromClient takes bytes that the client has sent.
func (s *Session) FromClient(data []byte, now Time) {
	s.in = frames.Extend(s.in, data)
	s.Tick(now)
}

// parse adds the whole requests that have arrived to the queue.
func (s *Session) parse() {
	blank := 0                                                                       // empty requests get no reply, and count as part of the next
	for s.parsed+blank < len(s.in) && !s.unparsable && (!s.guest || s.logins == 0) { // a login changes the limits
		s.parser.Guest = s.guest
		args, size, err := s.parser.Parse(s.in[s.parsed+blank:], s.args[:0])
		if err != nil {
			s.enqueue(request{kind: fatal, answer: frames.Error("ERR " + err.Error())})
		}
		if size == 0 {
			break
		}
		if s.args = args; len(args) == 0 {
			blank += size
			continue
		}
		r := request{size: blank + size, kind: classify(args)}
		if blank = 0; r.kind == scripting {
			r.kind = s.scripts.note(args)
		} else if r.kind >= quit {
			s.substitute(&r)
		}
		s.enqueue(r)
		s.counts.Requests++
	}
	if s.unparsable {
		s.in = s.in[:s.parsed]
	} else if blank > 0 {
		s.in = slices.Delete(s.in, s.parsed, s.parsed+blank)
	}
	if clear(s.args[:cap(s.args)]); cap(s.args) > keptArgs { // they would keep a large buffer alive
		s.args = nil
	}
}

const keptArgs = 64

func (s *Session) enqueue(r request) {
	if s.isEmpty() {
		s.headSince = s.now
	}
	switch r.kind {
	case login:
		s.logins++
	case fatal:
		s.unparsable = true
	}
	s.requests, s.parsed = append(s.requests, r), s.parsed+r.size
}

// substitute deals with the request just parsed, which no node may see as it is.
func (s *Session) substitute(r *request) {
	var wire []byte
	switch r.kind {
	case quit:
		r.kind, r.answer = fatal, []byte("+OK\r\n")
	case http: // a node would close too, and the body must not go on to the next link
		r.kind, r.answer = fatal, []byte{}
	case unsupported:
		if s.lane { // it is the PROXIED of the client's own session, which may have messages to claim
			r.kind = harmless
			return
		}
		wire, r.kind, r.answer = spoiler, harmless, errUnsupported
	default:
		wire = replyOnWire
	}
	s.in, r.size = slices.Replace(s.in, s.parsed, s.parsed+r.size, wire...), len(wire)
}

// release lets requests be sent. A few wait for the replies before them, which decide what they mean.
func (s *Session) release() {
	if s.link.state != serving || s.link.leaveBy != 0 || s.stopping {
		return
	}
	c := &s.client
	if s.next == s.head {
		s.multiAhead, c.doubtsWatch = false, c.watchLost || c.doubtsWatch && !s.isEmpty()
	} else if s.blocksOthers(s.requests[s.next-1].kind) {
		return
	}
	for s.next < len(s.requests) {
		r := &s.requests[s.next]
		if r.kind > harmless {
			if s.next > s.head && (r.kind == exec && c.doubtsWatch || r.kind.changesReplies() && (s.multiAhead || c.txn.open)) {
				return
			}
			switch {
			case r.kind == exec && c.txn.open && c.watchLost:
				s.replaceHead(discardWire)
				r.kind, r.answer = dropTxn, c.nullArray()
			case r.kind.changesReplies() && c.txn.open:
				s.replaceHead(spoiler)
				r.kind, r.answer = harmless, errInTransaction
			case r.kind == multi:
				s.multiAhead = true
			}
		}
		s.next, s.released = s.next+1, s.released+r.size
		if s.blocksOthers(r.kind) {
			return
		}
	}
}

// blocksOthers reports whether requests wait for the reply to one of this kind. Queued
// commands are sent again after a crash, which is only safe for a user whose MULTI works.
func (s *Session) blocksOthers(k kind) bool {
	return k == takeover || k == multi && (!s.client.mayMulti || s.logins > 0)
}

// awaitsReply reports whether the node has a whole request that it has not answered.
func (s *Session) awaitsReply() bool {
	end := s.start + s.link.heardBytes
	for _, r := range s.requests[s.head+len(s.link.heard) : s.next] {
		if r.size > 0 {
			return end+r.size <= s.sent
		}
	}
	return false
}
