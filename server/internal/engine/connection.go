package engine

import (
	"bytes"
	"strings"

	"picket/internal/resp"
	"picket/internal/version"
	"picket/server/internal/command"
)

// handshakeFlags are those of a command that sets up a connection.
const handshakeFlags = command.NoScript | command.Loading | command.Stale | command.Fast | command.NoAuth | command.AllowBusy

func (e *Engine) connectionCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale | command.Fast
	return command.InGroup("connection",
		&command.Spec{Name: "ping", Arity: -1, Flags: command.Fast, Run: e.ping, Summary: "Checks that the server answers."},
		&command.Spec{Name: "echo", Arity: 2, Flags: anyTime, Run: func(c *command.Call) { c.Out.Bulk(c.Args[1]) }, Summary: "Returns its argument."},
		&command.Spec{Name: "select", Arity: 2, Flags: anyTime, Run: e.selectDB, Summary: "Changes the connection's database."},
		&command.Spec{Name: "hello", Arity: -1, Flags: handshakeFlags, Run: e.hello, Summary: "Chooses the protocol version, and may log in."},
		&command.Spec{Name: "reset", Arity: 1, Flags: handshakeFlags, Run: e.reset, Summary: "Returns the connection to its first state."},
		&command.Spec{Name: "quit", Arity: -1, Flags: handshakeFlags, Summary: "Closes the connection.", Run: func(c *command.Call) {
			c.Out.OK()
			e.current.quit = true
			e.current.closeAfterReply()
		}},
	)
}

func (e *Engine) ping(c *command.Call) {
	// This is how a sentinel learns of a failed disk, outside a protected group.
	if refusal := e.diskRefusal(); refusal != "" && e.current.origin == fromClient && !e.repl.Guard.Guarded() {
		c.Out.Error(refusal)
		return
	}
	s := e.current
	switch {
	case len(c.Args) > 2:
		c.WrongArity()
	case !c.Out.RESP3 && s.subs.Any():
		c.Out.Strings("pong", string(bytes.Join(c.Args[1:], nil)))
	case len(c.Args) == 2:
		c.Out.Bulk(c.Args[1])
	default:
		c.Out.Simple("PONG")
	}
}

func (e *Engine) selectDB(c *command.Call) {
	if db, ok := c.DBIndex(c.Args[1]); ok {
		e.current.db = db
		c.Out.OK()
	}
}

func (e *Engine) hello(c *command.Call) {
	s, resp3 := e.current, c.Out.RESP3
	if len(c.Args) > 1 {
		n, ok := resp.ParseInt(c.Args[1])
		switch resp3 = n == 3; {
		case !ok:
			c.Out.Error("ERR Protocol version is not an integer or out of range")
			return
		case n != 2 && n != 3:
			c.Out.Error("NOPROTO unsupported protocol version")
			return
		}
	}
	if refusal := e.helloOptions(s, c.Args[min(2, len(c.Args)):]); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	w, proto, role := c.Out, int64(2), "replica"
	if w.RESP3 = resp3; resp3 {
		proto = 3
	}
	if e.repl.IsPrimary() {
		role = "master"
	}
	w.Map(7)
	textField(w, "server", "redis")
	textField(w, "version", version.Redis)
	intField(w, "proto", proto)
	intField(w, "id", s.id)
	textField(w, "mode", "standalone")
	textField(w, "role", role)
	w.BulkString("modules")
	w.Array(0)
}

func (e *Engine) helloOptions(s *session, args [][]byte) (refusal string) {
	var login [][]byte
	name := s.name
	for len(args) > 0 {
		switch {
		case command.Is(args[0], "AUTH") && len(args) > 2:
			login, args = args[1:3], args[3:]
		case command.Is(args[0], "SETNAME") && len(args) > 1:
			if !isPlainWord(args[1]) {
				return errClientName
			}
			name, args = string(args[1]), args[2:]
		default:
			return "ERR Syntax error in HELLO option '" + string(args[0]) + "'"
		}
	}
	if login != nil {
		if refusal = e.login(s, login[0], login[1]); refusal != "" {
			return refusal
		}
	}
	if e.mustAuthenticate(s) {
		return "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> option " +
			"can be used to authenticate the client and select the RESP protocol version at the same time"
	}
	s.name = name
	return ""
}

func (e *Engine) reset(c *command.Call) {
	s := e.current
	if s.origin != fromClient || s.isReplica() {
		c.Out.Error("ERR can only reset normal client connections")
		return
	}
	e.resetSession(s)
	e.resetIdentity(s)
	s.db, s.name, s.noEvict, s.noTouch, s.Out.RESP3 = 0, "", false, false, false
	if s.replies != repliesSkip { // which is about this very command
		s.replies = repliesOn
	}
	c.Out.Simple("RESET")
}

// isPlainWord reports whether text can stand in a line of INFO or CLIENT LIST as one word.
func isPlainWord(text []byte) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' })
}

func upper(arg []byte) string { return strings.ToUpper(string(arg)) }
