package relay

import (
	"bytes"
	"maps"

	"picket/internal/proxy/frames"
)

// In front of a cluster, a client's session is linked to a router, which stands in for a node that never fails.
// The router has a session of its own, called a lane, for each shard that the client uses.

// Identity is what a client's lanes have in common: its login, protocol and settings.
type Identity struct {
	auth           []byte
	settings       map[string][]byte
	resp3, trusted bool
}

// RESP3 reports whether the client has chosen that protocol.
func (id Identity) RESP3() bool { return id.resp3 }

// Trusted reports whether a node has accepted the client.
func (id Identity) Trusted() bool { return id.trusted }

// Identity returns that of the replies given so far.
func (s *Session) Identity() Identity {
	return Identity{s.client.auth, maps.Clone(s.client.settings), s.client.resp3, s.trusted}
}

// NewLane returns a session whose client is a router. It must be given each transaction whole, before any reply to it.
func NewLane(limits Limits, id Identity) *Session {
	client := clientState{auth: id.auth, settings: maps.Clone(id.settings), resp3: id.resp3}
	return &Session{limits: limits, lane: true, trusted: id.trusted, client: client}
}

// NeedsRouter reports whether a link has led to a cluster's node. No request was sent on it.
func (s *Session) NeedsRouter() bool { return s.metCluster }

// Routed is Linked for a router, whose replies are final. It is never followed by Moved or Lost.
func (s *Session) Routed(now Time) {
	s.routed = true
	s.Linked(now)
}

// Dismiss closes a routed client. The router must have answered all that it has taken.
func (s *Session) Dismiss(why Reason) { s.fail(errDismissed, why) }

// Abandon closes a routed client whose requests will get no replies.
func (s *Session) Abandon(why Reason) {
	if why == OverLimit {
		s.out, s.written = nil, 0
	}
	s.close(why)
}

// HasLeft reports whether the client will send no more.
func (s *Session) HasLeft() bool { return s.inputEnded }

// Stalled reports whether a link has failed, and no other serves yet.
func (s *Session) Stalled() bool { return s.failures > 0 && s.link.state <= restoring }

// meetCluster gives up the link, unless the session is part of the routing already.
func (s *Session) meetCluster() bool {
	if !s.lane && !s.routed {
		s.metCluster, s.link.state = true, spent
	}
	return s.link.state == spent
}

// dropTransaction follows a refusal of a lane's MULTI. The rest of the transaction would otherwise run, command by command.
func (s *Session) dropTransaction(refusal []byte) {
	if s.client.txn.open || s.next > s.head {
		return
	}
	for ended := false; !ended && !s.isEmpty(); s.pop() {
		ended = s.requests[s.head].kind == exec
		s.replaceHead(nil)
		s.out = frames.Extend(s.out, refusal)
	}
}

func errNotRestored(cause []byte) []byte {
	return frames.Error("ABORTED This command was not run, as a shard refused the connection's login or subscriptions: " + string(bytes.TrimSpace(cause[1:])))
}
