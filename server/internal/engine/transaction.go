package engine

import "picket/server/internal/command"

type queued struct {
	cmd  *entry
	args [][]byte
}

// transaction is the commands since MULTI.
type transaction struct {
	queue []queued
	// some are the flags that any of the commands has, and lacking those that any lacks.
	some, lacking command.Flags
	size          int
	// spoiled means that a command was refused, so EXEC must be.
	spoiled bool
}

func (t *transaction) add(cmd *entry, args [][]byte, flags command.Flags) {
	if t.spoiled {
		return
	}
	t.queue = append(t.queue, queued{cmd, copyArgs(args)})
	t.some, t.lacking = t.some|flags, t.lacking|^flags
	const sliceHeader = 24
	for _, arg := range args {
		t.size += len(arg) + sliceHeader
	}
}

// flags returns those that EXEC is checked by. Under WATCH, even an empty one tells whether keys have changed.
func (t *transaction) flags(watching bool) command.Flags {
	const restricting = command.Write | command.ReadOnly | command.DenyOOM | command.MayReplicate | command.Exports | command.Errand
	flags := t.some&restricting | (command.Loading|command.Stale|command.NoData)&^t.lacking
	switch {
	case t.spoiled:
		return flags&^command.Exports | command.NoData
	case watching:
		return flags &^ command.NoData
	}
	return flags
}

// queues reports whether a command would join the session's transaction, and not run.
func (s *session) queues(cmd *entry) bool { return s.txn != nil && !cmd.Flags.Has(command.RunsInMulti) }

func (t *transaction) memory() int {
	if t == nil {
		return 0
	}
	return t.size
}

func (e *Engine) transactionCommands() []*command.Spec {
	const anyTime = command.NoScript | command.Loading | command.Stale
	const quick = anyTime | command.Fast | command.AllowBusy | command.NoData
	const atOnce = quick | command.RunsInMulti
	return command.InGroup("transactions",
		&command.Spec{Name: "multi", Arity: 1, Flags: atOnce, Run: e.multi, Summary: "Starts a transaction."},
		&command.Spec{Name: "exec", Arity: 1, Flags: anyTime | command.SkipSlowlog | command.RunsInMulti | command.RunsQueue, Run: e.exec, Summary: "Runs the queued commands as one."},
		&command.Spec{Name: "discard", Arity: 1, Flags: atOnce, Run: e.discard, Summary: "Drops the queued commands."},
		&command.Spec{Name: "watch", Arity: -2, Flags: atOnce, Run: e.watch, Summary: "Makes the next EXEC depend on keys staying unchanged.",
			Keys: []command.KeySpec{command.KeysFrom(1, -1, 1, command.Inspects)}},
		&command.Spec{Name: "unwatch", Arity: 1, Flags: quick, Summary: "Forgets the watched keys.", Run: func(c *command.Call) {
			e.watches.Clear(&e.current.watched)
			c.Out.OK()
		}},
	)
}

func (e *Engine) multi(c *command.Call) {
	if e.current.txn != nil {
		c.Out.Error("ERR MULTI calls can not be nested")
		return
	}
	e.current.txn = &transaction{}
	c.Out.OK()
}

func (e *Engine) discard(c *command.Call) {
	if e.current.txn == nil {
		c.Out.Error("ERR DISCARD without MULTI")
		return
	}
	e.discardTransaction(e.current)
	c.Out.OK()
}

func (e *Engine) discardTransaction(s *session) {
	s.txn = nil
	e.watches.Clear(&s.watched)
}

func (e *Engine) exec(c *command.Call) {
	s := e.current
	t := s.txn
	if t == nil {
		c.Out.Error("ERR EXEC without MULTI")
		return
	}
	broken := s.watched.Broken() || s.watched.Lapsed(func(db int, key []byte) bool { return c.Gone(new(e.keys.DB(db).Peek(key))) })
	e.discardTransaction(s)
	switch {
	case t.spoiled:
		c.Out.Error("EXECABORT Transaction discarded because of previous errors.")
	case broken:
		c.Out.NullArray()
	default:
		c.Out.Array(len(t.queue))
		for _, q := range t.queue {
			start := len(c.Out.Buf)
			if _, refusal := e.admit(s, q.cmd, q.args, byExec); refusal != "" {
				c.Out.Error(refusal)
			} else {
				e.invoke(s, q.cmd, q.args, c.Out)
			}
			if s.origin == fromPrimary && !e.checkStreamReply(s, q.cmd, c.Out.Buf[start:]) {
				break
			}
		}
	}
	if len(e.monitors) > 0 {
		e.showMonitors(s.db, s.Addr, c.Args)
	}
}

func (e *Engine) watch(c *command.Call) {
	s := e.current
	if s.txn != nil {
		c.Out.Error("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, name := range c.Args[1:] {
		e.watches.Add(&s.watched, s.db, name, c.Gone(new(c.Table().Peek(name))))
		if !s.mayGrow() {
			break
		}
	}
	c.Out.OK()
}
