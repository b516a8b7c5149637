package relay

import (
	"bytes"
	"maps"
	"slices"
	"time"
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

// What PROXIED answers: how much of the last link carries on.
const (
	carriesWrites   = ":1\r\n"
	carriesMessages = ":2\r\n"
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
		add(askRole, command("HELLO", "3"))
	} else {
		add(askRole, command("HELLO"))
	}
	add(required, c.selected)
	for _, name := range slices.Sorted(maps.Keys(c.settings)) {
		add(optional, c.settings[name])
	}
	for space, names := range c.subs.names {
		for _, name := range slices.Sorted(maps.Keys(names)) {
			add(required, command(subscribeCommands[space], name))
		}
	}
	if s.place != nil {
		add(optIn, command("PROXIED", s.place.history, s.place.offset))
	} else {
		add(optIn, command("PROXIED"))
	}
	if c.txn.open {
		add(required, command("MULTI"))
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
	switch {
	case hasPrefix(reply, "-DENIED", "-ERR max number of clients"):
		s.fail(bytes.Clone(reply), Denied)
	case isRefusal(reply, false) || hasPrefix(reply, "-BUSY "), what == askRole && isReplica(reply):
		l.state = spent
	case failed && (what == required || what == askRole && c.resp3):
		s.fail(errStateLost, StateLost)
	case what == askRole:
		s.guest = hasPrefix(reply, "-NOAUTH")
		s.trusted = !s.guest
		s.parser.Reset()
	case what == optIn:
		carried := string(reply)
		if c.subs.any() && carried != carriesMessages {
			s.fail(errStateLost, StateLost)
		}
		c.unvouched = c.unvouched || c.unwaited && carried != carriesWrites && carried != carriesMessages
		l.capable, s.place = !failed, nil
	}
	if l.steps = l.steps[1:]; len(l.steps) == 0 && l.state == restoring {
		l.state = serving
		s.resumeTimeout()
	}
}

func isReplica(hello []byte) bool {
	fields := decode(hello).Texts()
	i := slices.Index(fields, "role")
	return i >= 0 && i+1 < len(fields) && fields[i+1] != "master"
}

// resumeTimeout leaves a blocking command at the head only the time that it has not yet waited.
func (s *Session) resumeTimeout() {
	if waited := s.now - s.headSince; !s.isEmpty() && !s.client.txn.open && waited >= time.Millisecond {
		if wire := shorten(s.headArgs(), waited); wire != nil {
			s.replaceHead(wire)
			s.headSince = s.now
		}
	}
}
