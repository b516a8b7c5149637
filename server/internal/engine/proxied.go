package engine

import (
	"time"

	"picket/internal/gate"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// A new primary keeps its first messages for the subscribers that proxies are moving to it.
const (
	keepMessagesFor   = 5 * time.Second
	keepMessagesBytes = 16 << 20
)

// What PROXIED answers: how much of a connection that ended at the given place carries on here.
const (
	carriesNothing = iota
	carriesWrites
	carriesMessages // and the writes
	// needsRouting is added on a node of a cluster.
	needsRouting = 4
)

func (e *Engine) proxyCommands() []*command.Spec {
	return []*command.Spec{{
		Name: "proxied", Arity: -1, Group: "connection", Flags: handshakeFlags | command.NoMulti | command.WhileSubscribed, Run: e.proxied,
		Summary:     "Lets `picket proxy` move the connection to the next primary.",
		Differences: "Not in Redis.",
	}}
}

// proxied is PROXIED [replid offset]. The arguments are from the farewell of the client's previous connection.
func (e *Engine) proxied(c *command.Call) {
	s, carried := e.current, int64(carriesNothing)
	if len(c.Args) != 1 && len(c.Args) != 3 {
		c.WrongArity()
		return
	}
	if len(c.Args) == 3 {
		offset, ok := c.Int(c.Args[2])
		if !ok {
			return
		}
		if id := string(c.Args[1]); e.repl.IsPrimary() && e.journal.History().Includes(id, offset) {
			if carried = carriesWrites; offset > 0 {
				s.written = e.journal.LastChange() // for WAIT
			}
			if id == e.journal.History().PreviousID && e.hub.Replay(s) {
				carried = carriesMessages
			}
		}
	}
	if s.proxied = true; e.cluster.Active() {
		carried += needsRouting
	}
	c.Out.Int(carried)
}

func (e *Engine) keepFirstMessages() { e.after(keepMessagesFor, e.hub.Record(keepMessagesBytes)) }

// mayMove reports whether the session is a proxy's, and has no command that has begun to take effect.
func (s *session) mayMove() bool {
	return s.proxied && !s.closing && !s.monitor && s.replica == nil && (s.wait == nil || s.isBlocked())
}

// sayFarewell tells a proxy that no request without a reply has run, or will. It is a push in RESP2 too,
// since no script can forge one. It ends with the blocked command, in which XREAD has pinned its "$".
func (e *Engine) sayFarewell(s *session) {
	if !s.mayMove() {
		return
	}
	if s.pushed {
		e.finishPushes(gate.Message)
	}
	var blocked [][]byte
	if s.wait != nil {
		blocked = s.wait.args
	}
	w := s.Writer()
	start := w.Begin()
	w.BulkString("farewell")
	w.BulkString(e.journal.History().ID)
	w.BulkInt(s.written.Offset)
	for _, arg := range blocked {
		w.Bulk(arg)
	}
	resp3 := w.RESP3
	w.RESP3 = true
	w.End(start, resp.Push, 3+len(blocked))
	w.RESP3 = resp3
	if s.subs.Any() && s.Held() > 0 {
		s.finishReply(gate.Message) // if a message before it is dropped, so is the farewell
	} else {
		s.finishReply(gate.Free)
	}
}

// sendOffProxies is for a node that is about to stop. What its pause has postponed has not run.
func (e *Engine) sendOffProxies() {
	for _, s := range e.pause.postponed {
		if s.proxied {
			e.endWait(s)
		}
	}
	for s := range e.sessions.all {
		if s.mayMove() {
			e.hangUpOn(s)
		}
	}
}
