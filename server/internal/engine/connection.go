package engine

import (
	"strings"

	"picket/internal/conncmd"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// handshakeFlags are those of a command that sets up a connection.
const handshakeFlags = command.NoScript | command.Loading | command.Stale | command.Fast | command.NoAuth | command.AllowBusy

func (e *Engine) connectionCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale | command.Fast
	const inAnyMode = handshakeFlags | command.RunsInMulti | command.WhileSubscribed
	const ping = command.Fast | command.WhileSubscribed | command.Heartbeat | command.SignOfLife
	return command.InGroup("connection",
		&command.Spec{Name: "ping", Arity: -1, Flags: ping, Run: e.ping, Summary: "Checks that the server answers."},
		&command.Spec{Name: "echo", Arity: 2, Flags: anyTime, Run: func(c *command.Call) { c.Out.Bulk(c.Args[1]) }, Summary: "Returns its argument."},
		&command.Spec{Name: "select", Arity: 2, Flags: anyTime | command.Selects, Run: e.selectDB, DBAfter: selectedDB, Summary: "Changes the connection's database."},
		&command.Spec{Name: "hello", Arity: -1, Flags: handshakeFlags, Run: e.hello, Secrets: command.SecretsAfter(map[string]int{"AUTH": 2}),
			Summary: "Chooses the protocol version, and may log in."},
		&command.Spec{Name: "reset", Arity: 1, Flags: inAnyMode, Run: e.reset, DBAfter: func(*command.Call) int { return 0 },
			Summary: "Returns the connection to its first state."},
		&command.Spec{Name: "quit", Arity: -1, Flags: inAnyMode, Summary: "Closes the connection.", Run: func(c *command.Call) {
			c.Out.OK()
			e.current.quit = true
			e.current.CloseAfterReply()
		}},
	)
}

func (e *Engine) ping(c *command.Call) {
	// This is how a sentinel learns of a failed disk, outside a protected group.
	if refusal := e.disk.Refusal(); refusal != "" && e.current.origin == fromClient && !e.repl.Guard.Guarded() {
		c.Out.Error(refusal)
		return
	}
	conncmd.Ping(c.Out, c.Args, e.current.subs.Any())
}

func (e *Engine) selectDB(c *command.Call) {
	if n, isInt := resp.ParseInt(c.Args[1]); isInt && n != 0 && n == int64(int32(n)) && c.ClusterRefuses("ERR SELECT is not allowed in cluster mode") {
		return
	}
	if db, ok := c.DBIndex(c.Args[1]); ok {
		e.current.db = db
		c.Out.OK()
	}
}

func (e *Engine) hello(c *command.Call) {
	s, role := e.current, "replica"
	if e.repl.IsPrimary() {
		role = "master"
	}
	conncmd.Hello(c.Out, c.Args, conncmd.Greeting{
		ID: s.id, Mode: e.mode(), Role: role,
		LogIn:     func(user, password []byte) string { return e.login(s, user, password) },
		MustLogIn: func() bool { return e.mustAuthenticate(s) },
		SetName:   func(name string) { s.Name = name },
	})
}

// selectedDB is SELECT's DBAfter.
func selectedDB(c *command.Call) int {
	if db, ok := resp.ParseInt(c.Args[1]); ok && db >= 0 && db < int64(c.Keyspace.Databases()) {
		return int(db)
	}
	return c.DB
}

func (e *Engine) reset(c *command.Call) {
	s := e.current
	if s.origin != fromClient || s.isReplica() {
		c.Out.Error("ERR can only reset normal client connections")
		return
	}
	e.resetSession(s)
	e.resetIdentity(s)
	s.db, s.Name, s.noEvict, s.noTouch, s.readsReplicas, s.Out.RESP3 = 0, "", false, false, false, false
	if s.replies != conncmd.RepliesSkip { // which is about this very command
		s.replies = conncmd.RepliesOn
	}
	c.Out.Simple("RESET")
}

func upper(arg []byte) string { return strings.ToUpper(string(arg)) }
