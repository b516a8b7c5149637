// Package relay decides what a proxy does with each request and reply of one client, over a series
// of links to whichever node is the primary. It does no I/O and reads no clock.
//
// Its caller reports what happens (FromClient, FromNode, Linked, Lost, Moved, Tick), and after
// each report does what the session wants (ToClient, ToNode, WantsLink, LinkSpent, Done).
package relay

import (
	"time"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

const (
	// window is how many bytes of requests may await replies, and of replies their client, before reading stops.
	window = 1 << 20
	// guestWindow stands for it until a node has accepted the client.
	guestWindow = 64 << 10
)

// Time is a reading of a monotonic clock. It is never negative.
type Time = time.Duration

// Limits bound a session's waits and memory.
type Limits struct {
	// Hold is how long requests wait for a primary.
	Hold time.Duration
	// Grace is how long a node that has stopped being the primary gets to answer what it was sent.
	Grace time.Duration
	// Buffer is the most bytes that a session keeps.
	Buffer int
	// CloseUncertain closes a client in place of each UNCERTAIN.
	CloseUncertain bool
}

// Counts are totals since the last TakeCounts.
type Counts struct {
	Requests int
	// Resent were sent to a second link. Uncertain and Aborted got those errors from the session itself.
	Resent, Uncertain, Aborted int
	// Redirected were turned away by a cluster's node, and sent again by a router.
	Redirected int
}

// Reason is why a session closed a client that had not asked for it.
type Reason string

// The reasons.
const (
	NoPrimary   Reason = "no_primary"
	StateLost   Reason = "state_lost"
	Denied      Reason = "denied"
	OverLimit   Reason = "buffer_limit"
	BadProtocol Reason = "protocol"
)

// Reasons lists them all.
func Reasons() []Reason { return []Reason{NoPrimary, StateLost, Denied, OverLimit, BadProtocol} }

type linkState uint8

const (
	unlinked linkState = iota
	// restoring: the node is being told the client's state, and gets no request until it has accepted that.
	restoring
	serving
	// draining: the node has refused a request. Later replies are collected, to see whether any request ran.
	draining
	// spent: there is nothing more to learn from the link.
	spent
	// opaque: the client has started something that is not requests and replies. Bytes are passed on unread.
	opaque
)

// link is what a session knows of its connection to a node.
type link struct {
	state linkState
	since Time
	// leaveBy, if not 0, is when the link is given up. No more is sent on it.
	leaveBy Time
	// capable means that the node says farewell, and parted that it has.
	capable, parted bool

	// greeting is what is still to be sent of the restoring commands, and steps the replies still to come.
	greeting []byte
	steps    []step
	// partial is the start of a reply.
	partial []byte
	framer  frames.Framer
	// heard are the replies collected while draining, from the head of the queue on, and heardBytes the size of their requests.
	heard      [][]byte
	heardBytes int
	// confirmations is how many the subscription command at the head still has to get, or 0 before its first.
	confirmations int
}

// Session is one client. Its methods must not be called at the same time.
type Session struct {
	limits Limits
	now    Time
	queue
	client clientState
	link   link
	parser resp.Parser
	args   [][]byte
	// out[written:] is for the client.
	out     []byte
	written int

	// trusted means that a node has taken the client's commands, and guest that it asks for a login first.
	trusted, guest bool
	// place is where the last link ended, if that was with a farewell.
	place *place
	// holdUntil is when the wait for a primary ends, or 0. failures counts the links that came to nothing meanwhile.
	holdUntil Time
	failures  int
	// silences and scriptRefusals count, for the request at the head, bare closes and refusals that a script could have forged.
	silences, scriptRefusals int

	scripts scripts
	// scriptsSeen is a lane's note of its client's scripts.changes. served means that a link has got past restoring.
	scriptsSeen int
	served      bool

	// lane means that the client is a router, and routed that the link leads to one.
	lane, routed, metCluster bool

	inputEnded, stopping, closing bool
	reason                        Reason
	counts                        Counts
}

// New returns the session of a client that has just connected.
func New(limits Limits) *Session { return &Session{limits: limits} }

// ToClient returns the bytes to write to the client. Report how many were with Wrote.
func (s *Session) ToClient() []byte { return s.out[s.written:] }

// Wrote takes n bytes from ToClient.
func (s *Session) Wrote(n int) {
	if s.written += n; s.written >= len(s.out)-s.written {
		s.out, s.written = frames.Discard(s.out, s.written), 0
	}
}

// ToNode returns the bytes to write to the link. Report how many were with Sent.
func (s *Session) ToNode() []byte {
	switch l := &s.link; {
	case s.closing || l.leaveBy != 0:
	case l.state == serving:
		return s.in[s.sent:s.released]
	case l.state == restoring:
		return l.greeting
	case l.state == opaque:
		return s.in[s.sent:]
	}
	return nil
}

// Sent takes n bytes from ToNode. They may have reached the node.
func (s *Session) Sent(n int) {
	switch s.link.state {
	case restoring:
		s.link.greeting = s.link.greeting[n:]
	case opaque:
		s.in, s.sent = frames.Discard(s.in, s.sent+n), 0
	default:
		s.sent += n
	}
}

func (s *Session) window() int {
	if s.trusted {
		return window
	}
	return guestWindow
}

// WantsRequests reports whether to read from the client.
func (s *Session) WantsRequests() bool {
	oneLarge := s.trusted && s.isEmpty() && s.link.state != opaque
	return !s.inputEnded && !s.closing && (len(s.in)-s.start < s.window() || oneLarge)
}

// WantsReplies reports whether to read from the link. Many clients write a whole pipeline before they
// read, so replies pile up here while the client is kept from writing. A link that is ending is read to its end.
func (s *Session) WantsReplies() bool {
	return len(s.ToClient()) < s.window() || s.link.leaveBy != 0 || s.link.state != opaque && len(s.in)-s.start >= s.window()
}

// WantsLink reports whether to connect to the primary. An idle client needs no link until its next request.
func (s *Session) WantsLink() bool {
	return s.link.state == unlinked && !s.closing && (len(s.in) > s.start || s.client.subs.any())
}

// Failures is how many links in a row have come to nothing, for pacing the next.
func (s *Session) Failures() int { return s.failures }

// LinkSpent reports whether to close the link, and call Lost.
func (s *Session) LinkSpent() bool {
	l := &s.link
	if l.state == unlinked || l.state == spent || s.closing {
		return l.state != unlinked
	}
	awaitsFarewell := l.capable && (s.client.subs.any() || s.isEmpty()) // it lets subscriptions and WAIT carry on
	return l.leaveBy != 0 && (s.now >= l.leaveBy || !s.awaitsReply() && !awaitsFarewell)
}

// WantsHalfClose reports whether to shut the link's sending side. That makes the node drop a blocked command
// of a client that has left, which could otherwise take an element for nobody.
func (s *Session) WantsHalfClose() bool {
	return s.inputEnded && s.link.state == serving && s.awaitsReply() && frames.Blocks(s.headArgs())
}

// Done reports whether to close the client, and why if it did not ask for that.
func (s *Session) Done() (bool, Reason) { return s.closing && len(s.ToClient()) == 0, s.reason }

// Held reports whether requests are waiting for a primary.
func (s *Session) Held() bool { return s.holdUntil != 0 && !s.closing && s.link.state <= restoring }

// Deadline returns when to call Tick, or 0.
func (s *Session) Deadline() Time {
	if s.Held() {
		return s.holdUntil
	}
	return s.link.leaveBy
}

// Size returns how many bytes of requests and replies the session keeps.
func (s *Session) Size() int {
	return len(s.in) - s.start + len(s.ToClient()) + len(s.link.partial) + len(s.client.txn.wire)
}

// Tick lets time pass.
func (s *Session) Tick(now Time) {
	s.now = now
	s.advance()
}

// TakeCounts returns the counts, and starts them again.
func (s *Session) TakeCounts() (c Counts) {
	c, s.counts = s.counts, Counts{}
	return c
}

// InputEnded says that the client will send no more.
func (s *Session) InputEnded(now Time) {
	s.inputEnded = true
	s.Tick(now)
}

// Stop closes the client once the node has answered what it has been sent.
func (s *Session) Stop(now Time) {
	s.stopping = true
	s.Tick(now)
}

// advance does all that has become possible.
func (s *Session) advance() {
	l := &s.link
	if l.state == opaque {
		s.closing = s.closing || s.inputEnded || s.stopping
		return
	}
	s.parse()
	s.answerLocally()
	s.release()
	s.compact()
	limit := s.limits.Buffer
	if !s.trusted {
		limit = min(limit, window)
	}
	switch {
	case s.closing:
	case s.Size() > limit:
		s.out, s.written = nil, 0
		s.close(OverLimit)
	case s.inputEnded && (s.isEmpty() || s.Stalled()):
		s.closing = true // as on a node, what is held for a client that has left does not run
	case s.stopping && l.state != draining && l.state != spent && !s.awaitsReply():
		s.fail(errStopping, "")
	case s.Held() && s.now >= s.holdUntil:
		s.fail(errNoPrimary, NoPrimary)
	case s.holdUntil == 0 && s.WantsLink():
		s.holdUntil = s.now + s.limits.Hold
	}
}

func (s *Session) close(why Reason) {
	if !s.closing {
		s.closing, s.reason = true, why
	}
}

// fail answers every request and closes the client. None may be with a node. To go on would
// be unsafe: after a SELECT that failed this way, the next commands would run in the wrong database.
func (s *Session) fail(refusal []byte, why Reason) {
	for _, r := range s.requests[s.head:] {
		if s.closing {
			return
		}
		if r.answer == nil {
			r.answer = refusal
			s.counts.Aborted++
		}
		if !s.client.repliesOff && !s.client.skipsNext {
			s.out = append(s.out, r.answer...)
		}
		s.client.skipsNext = false
	}
	s.close(why)
}
