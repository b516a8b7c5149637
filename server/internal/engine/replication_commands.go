package engine

import (
	"errors"
	"math"
	"slices"
	"strconv"

	"picket/internal/conncmd"
	"picket/internal/guard"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/server/internal/command"
)

func (e *Engine) replicationCommands() []*command.Spec {
	const admin = command.Admin | command.NoScript
	const link = admin | command.NoMulti
	replicaOf := func(name string) *command.Spec {
		return &command.Spec{Name: name, Arity: 3, Flags: admin | command.Stale | command.Repoints, Run: e.replicaOf,
			Summary:     "Makes the node a replica of another or, with NO ONE, a primary.",
			Differences: "Refused in a protected group with `write-safety replicated`: use SENTINEL FAILOVER."}
	}
	return command.InGroup("server",
		replicaOf("replicaof"), replicaOf("slaveof"),
		&command.Spec{Name: "role", Arity: 1, Flags: command.NoScript | command.Loading | command.Stale | command.Fast, Categories: "admin dangerous",
			Run: e.role, Summary: "Tells whether the node is a primary or a replica."},
		&command.Spec{Name: "replconf", Arity: -1, Flags: admin | command.Loading | command.Stale | command.AllowBusy | command.Heartbeat, Run: e.replconf, Summary: "Sets up and acknowledges a replication link."},
		&command.Spec{Name: "psync", Arity: -3, Flags: link, Run: e.psync, Summary: "Asks for the replication stream from an offset."},
		&command.Spec{Name: "sync", Arity: 1, Flags: link, Run: e.psync, Summary: "Asks for a snapshot and the replication stream."},
		&command.Spec{Name: "failover", Arity: -1, Flags: admin | command.Stale, Run: e.failoverCommand, Summary: "Swaps roles with a replica.",
			Differences: "Refused in a protected group with `write-safety replicated`: use SENTINEL FAILOVER."},
		&command.Spec{Name: "picket", Arity: -2, Flags: link | command.Orders | command.Loading | command.Stale | command.SkipSlowlog, Run: e.runGuardCommand,
			Summary: "Carries the sentinels' part of write-safety.", Differences: "Not in Redis. Allowed to any user who may run REPLICAOF or SLAVEOF."},
		&command.Spec{Name: "wait", Arity: 3, Group: "generic", Categories: "-keyspace connection", Run: e.waitForReplicas,
			Summary: "Waits until replicas hold this connection's writes."},
	)
}

// replyTo answers with an error whose text is a reply, or with OK.
func replyTo(c *command.Call, err error) {
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.Out.OK()
}

// runGuardCommand never waits for the state file. An order that needs the outcome of its save is given again after that.
func (e *Engine) runGuardCommand(c *command.Call) {
	s := e.current
	if s.sentinel = true; e.drainsFirst(c.Args) {
		return
	}
	args := make([]string, len(c.Args)-1)
	for i, arg := range c.Args[1:] {
		args[i] = string(arg)
	}
	switch reply, err := e.repl.Command(args); {
	case errors.Is(err, guard.ErrSaving):
		if s.wait == nil {
			e.startWait(&wait{args: copyArgs(c.Args)}, 0)
		}
		w := s.wait
		w.answered = false
		e.repl.AfterSave(func() {
			if s.wait == w {
				e.retry(s)
			}
		})
	case err != nil:
		c.Out.Error(err.Error())
	default:
		c.Out.Strings(reply...)
		if e.repl.Guard.Saving() {
			e.repl.WhenDurable(e.holdAnswer())
		}
	}
}

func (e *Engine) replicaOf(c *command.Call) {
	var addr guard.Addr
	if !command.Is(c.Args[1], "NO") || !command.Is(c.Args[2], "ONE") {
		port, ok := c.IntIn(c.Args[2], 0, 65535, "ERR Invalid master port")
		if !ok {
			return
		}
		if addr = (guard.Addr{Host: string(c.Args[1]), Port: int(port)}); addr.Host == "" || !conncmd.IsPlainWord(c.Args[1]) {
			c.Out.Error("ERR Invalid master host")
			return
		}
	}
	switch {
	case e.repl.FailingOver():
		c.Out.Error("ERR REPLICAOF not allowed while failing over.")
	case e.current.isReplica():
		c.Out.Error("ERR Command is not valid when client is a replica.")
	case addr == e.repl.Following() && !addr.IsZero():
		c.Out.Simple("OK Already connected to specified master")
	case addr == e.repl.Following():
		c.Out.OK()
	default:
		replyTo(c, e.repl.ReplicaOf(addr, func() {
			if e.depth == 1 { // a sentinel's comes in a transaction, whose CLIENT KILL drops these errors in Redis
				e.failBlocked()
			}
		}))
	}
}

func (e *Engine) role(c *command.Call) {
	w := c.Out
	if u := e.repl.Upstream(); u != nil {
		offset := int64(-1)
		if u.State == repl.Connected {
			offset = e.journal.Offset()
		}
		w.Array(5)
		w.BulkString("slave")
		w.BulkString(u.Addr.Host)
		w.Int(int64(u.Addr.Port))
		w.BulkString(string(u.State))
		w.Int(offset)
		return
	}
	w.Array(3)
	w.BulkString("master")
	w.Int(e.journal.Offset())
	mark, n := w.Begin(), 0
	for _, r := range e.repl.Replicas() {
		if r.State == repl.Online {
			w.Strings(r.Addr.Host, strconv.Itoa(r.Addr.Port), strconv.FormatInt(r.Offset, 10))
			n++
		}
	}
	w.End(mark, resp.Array, n)
}

func (e *Engine) replconf(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	s := e.current
	switch {
	case len(c.Args) > 1 && command.Is(c.Args[1], "ACK"):
		if ack, ok := repl.ParseAck(c.Args[2:]); ok && s.isReplica() {
			s.replica.Acked(ack, e.busy)
		}
		return
	case len(c.Args) > 1 && command.Is(c.Args[1], "GETACK"):
		if s.origin == fromPrimary {
			e.links.AckWanted()
		}
		return
	}
	reply := "OK"
	for pair := range slices.Chunk(c.Args[1:], 2) {
		if refusal := s.asReplica().Configure(pair[0], pair[1]); refusal != "" {
			c.Out.Error(refusal)
			return
		}
		if string(pair[0]) == guard.HandshakeOption {
			reply = e.repl.Guard.Welcome()
		}
	}
	c.Out.Simple(reply)
}

// psync also serves SYNC.
func (e *Engine) psync(c *command.Call) {
	s := e.current
	if s.isReplica() {
		return
	}
	req := repl.SyncRequest{Silent: len(c.Args) == 1, OwesReplies: s.Held() > 0}
	if !req.Silent {
		next, ok := c.Int(c.Args[2])
		if !ok {
			return
		}
		req.ID, req.Offset, req.Failover = string(c.Args[1]), max(next, 0)-1, len(c.Args) > 3 && command.Is(c.Args[3], "FAILOVER")
	}
	if err := e.repl.Sync(s.asReplica().Replica, req); err != nil {
		c.Out.Error(err.Error())
	}
}

func (e *Engine) failoverCommand(c *command.Call) {
	if len(c.Args) != 2 || !command.Is(c.Args[1], "ABORT") {
		if f, ok := parseFailover(c); ok {
			replyTo(c, e.repl.StartFailover(f))
		}
		return
	}
	if !e.repl.FailingOver() {
		c.Out.Error("ERR No failover in progress.")
		return
	}
	e.repl.AbortFailover("it was aborted")
	c.Out.OK()
}

func parseFailover(c *command.Call) (f repl.Failover, ok bool) {
	for args := c.Args[1:]; len(args) > 0; {
		var n int64
		switch {
		case command.Is(args[0], "TIMEOUT") && len(args) > 1 && f.Timeout == 0:
			if n, ok = c.Int(args[1]); !ok {
				return f, false
			}
			if n <= 0 {
				c.Out.Error("ERR FAILOVER timeout must be greater than 0")
				return f, false
			}
			f.Timeout, args = command.Millis(n), args[2:]
		case command.Is(args[0], "TO") && len(args) > 2 && f.Target.IsZero():
			if n, ok = c.IntIn(args[2], math.MinInt32, math.MaxInt32, command.ErrNotInteger); !ok {
				return f, false
			}
			f.Target, args = guard.Addr{Host: string(args[1]), Port: int(n)}, args[3:]
		case command.Is(args[0], "FORCE") && !f.Force:
			f.Force, args = true, args[1:]
		default:
			c.Out.Error(command.ErrSyntax)
			return f, false
		}
	}
	return f, true
}

func (e *Engine) waitForReplicas(c *command.Call) {
	if !e.repl.IsPrimary() {
		c.Out.Error("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured " +
			"to be writable (which is not the default) writes to replicas are just local and are not propagated.")
		return
	}
	wanted, ok := c.Int(c.Args[1])
	if !ok {
		return
	}
	timeout, ok := c.TimeoutMillis(c.Args[2])
	if !ok {
		return
	}
	offset := e.current.written.Offset
	reply := func(w *resp.Writer) { w.Int(e.repl.Holding(offset, false)) }
	if e.repl.Holding(offset, false) >= wanted || !e.mayBlock() {
		reply(c.Out)
		return
	}
	e.blockOnJournal(func() bool { return e.repl.Holding(offset, false) >= wanted }, reply, command.Millis(timeout))
	e.repl.AskForAcks()
}
