package engine

import (
	"slices"

	"picket/server/internal/command"
)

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

// watch is a key under WATCH.
type watch struct {
	dbKey
	// expired means that the key was past its deadline already, so that its removal changes nothing.
	expired bool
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
	const restricting = command.Write | command.ReadOnly | command.DenyOOM | command.MayReplicate | showsData | exportsData
	flags := t.some&restricting | (command.Loading|command.Stale)&^t.lacking
	switch {
	case t.spoiled:
		return flags &^ (showsData | exportsData)
	case watching:
		return flags | showsData
	}
	return flags
}

// queues reports whether a command would join the session's transaction, and not run.
func (s *session) queues(cmd *entry) bool { return s.txn != nil && cmd.role&roleTransaction == 0 }

func (t *transaction) memory() int {
	if t == nil {
		return 0
	}
	return t.size
}

func (e *Engine) transactionCommands() []*command.Spec {
	const anyTime = command.NoScript | command.Loading | command.Stale
	const quick = anyTime | command.Fast | command.AllowBusy
	return command.InGroup("transactions",
		&command.Spec{Name: "multi", Arity: 1, Flags: quick, Run: e.multi, Summary: "Starts a transaction."},
		&command.Spec{Name: "exec", Arity: 1, Flags: anyTime | command.SkipSlowlog, Run: e.exec, Summary: "Runs the queued commands as one."},
		&command.Spec{Name: "discard", Arity: 1, Flags: quick, Run: e.discard, Summary: "Drops the queued commands."},
		&command.Spec{Name: "watch", Arity: -2, Flags: quick, Run: e.watch, Summary: "Makes the next EXEC depend on keys staying unchanged.",
			Keys: []command.KeySpec{command.KeysFrom(1, -1, 1, command.Inspects)}},
		&command.Spec{Name: "unwatch", Arity: 1, Flags: quick, Summary: "Forgets the watched keys.", Run: func(c *command.Call) {
			e.unwatch(e.current)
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
	e.unwatch(s)
}

func (e *Engine) exec(c *command.Call) {
	s := e.current
	t := s.txn
	if t == nil {
		c.Out.Error("ERR EXEC without MULTI")
		return
	}
	broken := s.watchBroken || slices.ContainsFunc(s.watched, func(w watch) bool {
		return !w.expired && c.Gone(new(e.keys.DB(w.db).Peek([]byte(w.key))))
	})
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
			if refusal := e.queuedRefusal(s, q); refusal != "" {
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
		e.showMonitors(s.db, s.addr, c.Args)
	}
}

// queuedRefusal checks again what may have changed since a command was queued, even by an earlier one of its transaction.
func (e *Engine) queuedRefusal(s *session, q queued) string {
	if s.origin != fromClient {
		return ""
	}
	if q.cmd.Flags.Has(command.Write) && !e.repl.IsPrimary() && e.cfg.ReplicaReadOnly {
		return errReadOnly
	}
	return e.accessRefusal(s, q.cmd, q.args)
}

func (e *Engine) watch(c *command.Call) {
	s := e.current
	if s.txn != nil {
		c.Out.Error("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, name := range c.Args[1:] {
		if key := (dbKey{s.db, string(name)}); !slices.Contains(e.watches[key], s) {
			e.watches[key] = append(e.watches[key], s)
			s.watched = append(s.watched, watch{key, c.Gone(new(c.Table().Peek(name)))})
			s.watchedBytes += len(name)
		}
		if !s.mayGrow() {
			break
		}
	}
	c.Out.OK()
}

func (e *Engine) unwatch(s *session) {
	for _, w := range s.watched {
		if e.watches[w.dbKey] = without(e.watches[w.dbKey], s); len(e.watches[w.dbKey]) == 0 {
			delete(e.watches, w.dbKey)
		}
	}
	s.watched, s.watchedBytes, s.watchBroken = nil, 0, false
}

func (e *Engine) breakWatches(db int, key []byte) {
	for _, s := range e.watches[dbKey{db, string(key)}] {
		if s.watchBroken {
			continue
		}
		w := &s.watched[slices.IndexFunc(s.watched, func(w watch) bool { return w.db == db && w.key == string(key) })]
		s.watchBroken = !w.expired || e.keys.DB(db).Peek(key).Exists()
		w.expired = false
	}
}
