package relay

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

// step says what to make of the reply to a restoring command.
type step uint8

const (
	required step = iota
	// optional is for what a node may not know, and for queued commands, whose errors spoil their transaction.
	optional
	// askRole is HELLO, which any user may send.
	askRole
	optIn
)

// What PROXIED answers: how much of the last link carries on. A cluster's node adds inCluster.
const (
	carriesWrites   = 1
	carriesMessages = 2
	inCluster       = 4
)

// Linked says that a connection to the primary is open.
func (s *Session) Linked(now Time) {
	s.link = link{state: restoring, since: now}
	l, c := &s.link, &s.client
	add := func(what step, wire []byte) {
		if wire != nil {
			l.greeting, l.steps = append(l.greeting, wire...), append(l.steps, what)
		}
	}
	add(required, c.auth)
	if c.resp3 {
		add(askRole, frames.Command("HELLO", "3"))
	} else {
		add(askRole, frames.Command("HELLO"))
	}
	add(required, c.selected)
	for _, name := range slices.Sorted(maps.Keys(c.settings)) {
		add(optional, c.settings[name])
	}
	if s.served && s.trusted && !s.routed {
		for _, load := range s.scripts.loads(scripts{}) {
			add(optional, load)
		}
	}
	for space, names := range c.subs.names {
		for _, name := range slices.Sorted(maps.Keys(names)) {
			add(required, frames.Command(subscribeCommands[space], name))
		}
	}
	if s.place != nil {
		add(optIn, frames.Command("PROXIED", s.place.history, s.place.offset))
	} else {
		add(optIn, frames.Command("PROXIED"))
	}
	if c.txn.open {
		add(required, frames.Command("MULTI"))
		l.greeting, l.steps = append(l.greeting, c.txn.wire...), append(l.steps, slices.Repeat([]step{optional}, c.txn.count)...)
	}
	if c.txn.spoiled {
		add(optional, spoiler)
	}
	s.Tick(now)
}

func (s *Session) hearStep(reply []byte) {
	l, c := &s.link, &s.client
	what, failed := l.steps[0], reply[0] == '-'
	unready := isRefusal(reply, false) || frames.HasPrefix(reply, "-BUSY ")
	var hello resp.Value
	if what == askRole {
		hello = frames.Decode(reply)
	}
	switch role := field(hello, "role"); {
	case frames.HasPrefix(reply, "-DENIED", "-ERR max number of clients"):
		s.fail(bytes.Clone(reply), Denied)
	case unready && s.routed:
		s.fail(bytes.Clone(reply), NoPrimary)
	case unready, role != "" && role != "master":
		l.state = spent
	case failed && s.lane && what == required:
		s.fail(errNotRestored(reply), StateLost)
	case failed && (what == required || what == askRole && c.resp3):
		s.fail(errStateLost, StateLost)
	case field(hello, "mode") == "cluster" && s.meetCluster():
	case what == askRole:
		s.guest = frames.HasPrefix(reply, "-NOAUTH")
		s.trusted = !s.guest
		s.parser.Reset()
	case what == optIn:
		answer := frames.Decode(reply).Int
		if answer >= inCluster && s.meetCluster() {
			break
		}
		carried := answer % inCluster
		if c.subs.any() && carried != carriesMessages {
			s.fail(errStateLost, StateLost)
		}
		c.unvouched = c.unvouched || c.unwaited && carried < carriesWrites
		l.capable, s.place = !failed, nil
	}
	if l.steps = l.steps[1:]; len(l.steps) == 0 && l.state == restoring {
		l.state, s.served = serving, true
		s.resumeTimeout()
	}
}

func field(hello resp.Value, name string) string {
	for i := 1; i < len(hello.Items); i += 2 {
		if hello.Items[i-1].Text == name {
			return hello.Items[i].Text
		}
	}
	return ""
}

// resumeTimeout leaves a blocking command at the head only the time that it has not yet waited.
func (s *Session) resumeTimeout() {
	if waited := s.now - s.headSince; !s.isEmpty() && !s.client.txn.open && waited >= time.Millisecond {
		if wire := frames.Shorten(s.headArgs(), waited); wire != nil {
			s.replaceHead(wire)
			s.headSince = s.now
		}
	}
}
