package engine

import (
	"strings"
	"time"

	"picket/internal/gate"
	"picket/internal/journal"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// process checks, queues or runs one request, and ends its reply. It returns
// false if the request has to wait, unread, for a pause to end.
func (e *Engine) process(s *session, cmd *entry, args [][]byte) (done bool) {
	s.writer()
	outer := e.current // not nil while its script is busy
	e.current = s
	s.lastCommand = cmd
	kind := gate.Free

	flags, refusal := e.screen(s, cmd, args)
	switch {
	case refusal == repl.HangUp:
		e.hangUpOn(s)
	case refusal != "":
		e.refuse(s, cmd, refusal)
	case e.postpones(s, cmd, args, flags):
		e.current = outer
		return false
	case s.queues(cmd):
		s.txn.add(cmd, args, flags)
		s.Out.Simple("QUEUED")
	default:
		e.invoke(s, cmd, args, &s.Out)
		if flags.Has(showsData) {
			kind = gate.Read
		} else if cmd.role&rolePing != 0 && e.repl.IsPrimary() && !e.disk.aof.progress.Detached {
			kind = gate.SignOfLife
		}
	}

	if outer != nil {
		e.current = outer
		if s.pushed { // the script's messages are before this reply, and must not leave before its writes
			return true
		}
		s.endReply(gate.Free)
		return true
	}
	e.finishCommand(s, kind, flags)
	e.finishUnit()
	return true
}

// finishCommand closes the unit of the current session's command, and its reply.
func (e *Engine) finishCommand(s *session, kind gate.Kind, flags command.Flags) {
	if e.busy {
		e.busy = false
		e.notBusy.Broadcast()
		s.transport.wake()
	}
	e.repl.CheckLease(e.clock.now)
	if j := e.journal; j.UnitIsOpen() {
		switch {
		case !j.UnitChanges():
		case s.lastCommand.isWorkers():
			kind = gate.WorkerWrite
		default:
			kind = gate.Write
		}
		e.endUnit()
		s.written = journal.Point{Offset: j.Offset(), Mark: j.LastChange().Mark}
		s.MidPipeline = s.MidPipeline || flags.Has(command.Write|command.MayReplicate)
	}
	if e.disk.saves.flushed {
		e.saveFlushed()
	}
	e.current = nil
	s.endReply(kind)
	if len(e.pushed) > 0 {
		if kind != gate.Free || !flags.Has(command.PubSub) { // only a sentinel's hello leaves at once
			kind = gate.Message
		}
		e.finishPushes(kind)
	}
}

// endReply applies CLIENT REPLY to the reply that has been written, and sends it to the gate.
func (s *session) endReply(kind gate.Kind) {
	start := s.Unfinished()
	if s.replies != repliesOn || s.origin != fromClient || s.replica != nil {
		s.muteReply(start)
	}
	if int(start) < len(s.Out.Buf) {
		s.finishReply(kind)
	} else if kind.IsWrite() && s.origin == fromClient {
		s.engine.gate.FinishMuted(&s.Outbox, kind, s.engine.journal.LastChange())
	}
	if len(s.deferred) > 0 {
		s.Out.Buf, s.deferred = append(s.Out.Buf, s.deferred...), nil
		s.finishReply(gate.Message)
	}
	if s.cache != nil {
		s.cache.commandDone(s)
	}
}

func (s *session) muteReply(start resp.Mark) {
	switch {
	case s.origin != fromClient:
		s.engine.checkStreamReply(s, s.lastCommand, s.Out.Buf[start:])
	case s.isReplica(): // its connection carries the stream and nothing else
	case s.replies == repliesOn:
		return
	case s.replies == repliesSkipNext:
		s.replies = repliesSkip
	case s.replies == repliesSkip && s.wait == nil:
		s.replies = repliesOn
	}
	s.Out.Rewind(start)
}

// endUnit ends the journal's open unit. What comes from a primary or a file is in the stream already.
func (e *Engine) endUnit() {
	switch {
	case !e.journal.UnitIsOpen():
	case e.current != nil && e.current.origin != fromClient:
		e.journal.DropUnit()
	default:
		e.repl.EndUnit()
	}
}

// finishUnit does what may only happen between units. It is cheap when there is nothing to do.
func (e *Engine) finishUnit() {
	e.endUnit()
	e.keys.Settle()
	if e.gate.HasUnplaced() {
		e.gate.Place(e.journal.LastChange())
	}
	if len(e.blocked.ready) > 0 {
		e.serveBlocked()
	}
	if len(e.tracking.changedPrefixes) > 0 {
		e.broadcastInvalidations()
	}
	if len(e.pushed) > 0 {
		e.finishPushes(gate.Message)
	}
	if len(e.sessions.doomed) > 0 {
		e.closeDoomed()
	}
}

// refuse answers a command that will not run. That spoils an open transaction.
func (e *Engine) refuse(s *session, cmd *entry, refusal string) {
	if cmd != nil {
		cmd.stats.rejected++
	}
	if cmd != nil && cmd.role&roleExec != 0 {
		e.discardTransaction(s)
		if !s.Refused || refusal != errReadOnly { // libraries look for a new primary only on a bare READONLY
			refusal = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(refusal, "ERR ")
		}
	} else if s.txn != nil {
		s.txn.spoiled = true
	}
	e.stats.countError([]byte(refusal))
	s.Out.Error(refusal)
}

// invoke runs a command that has passed its checks, on behalf of s, inside the
// open unit, and writes its reply to out. EXEC and scripts call it for each of theirs.
func (e *Engine) invoke(s *session, cmd *entry, args [][]byte, out *resp.Writer) {
	began, start := e.clock.now, len(out.Buf)
	c := e.pushCall(s, cmd)
	c.Name, c.Args, c.Out = cmd.name, args, out
	if len(e.monitors) > 0 {
		e.feedMonitors(s, cmd, c)
	}

	cmd.Run(c)

	if c.Changes > 0 {
		e.dirty += int64(c.Changes)
		if !c.Emitted && s.origin == fromClient {
			e.logCommand(c, cmd)
		}
	}
	if s.cache != nil && cmd.Flags.Has(command.ReadOnly) && cmd.Group != "scripting" {
		e.rememberKeys(s, cmd, args)
	}
	e.clock.advance()
	if s.wait == nil || s.wait.answered {
		e.countCall(s, cmd, c, e.clock.now-began, out.Buf[min(start, len(out.Buf)):])
	}
	if cmd.role&roleScript != 0 {
		e.scripts.run.failure = ""
	}
	e.depth--
	c.Args = nil
	if cap(c.Scratch) > command.MaxKeptBuffer {
		c.Scratch = nil
	}
}

// pushCall returns a Call for one more level of nesting.
func (e *Engine) pushCall(s *session, cmd *entry) *command.Call {
	if e.depth == len(e.calls) {
		e.calls = append(e.calls, &command.Call{Limits: &e.limits, Stats: &e.stats.lookups, Host: (*host)(e), MayReadAllKeys: e.mayReadAllKeys})
	}
	c := e.calls[e.depth]
	if e.depth == 0 {
		c.Now, c.InScript = e.clock.unixMillis(), false
	} else {
		outer := e.calls[e.depth-1]
		c.Now, c.InScript = outer.Now, outer.InScript
	}
	e.depth++
	c.Keyspace, c.DB, c.Expiry, c.NoTouch = e.keys, s.db, e.expiryMode(s, cmd), s.noTouch
	c.Changes, c.Emitted = 0, false
	return c
}

// backgroundCall returns a Call for work that no client asked for.
func (e *Engine) backgroundCall(db int) *command.Call {
	c := &e.background
	c.Limits, c.Stats, c.Host, c.Keyspace = &e.limits, &e.stats.lookups, (*host)(e), e.keys
	c.Now, c.DB, c.Changes = e.clock.unixMillis(), db, 0
	return c
}

// logCommand logs a command as it was sent, under its original name.
func (e *Engine) logCommand(c *command.Call, cmd *entry) {
	w := e.journal.Change(c.DB)
	if root := cmd.root(); root.alias != "" {
		w.Array(len(c.Args))
		w.BulkString(root.name)
		for _, arg := range c.Args[1:] {
			w.Bulk(arg)
		}
		return
	}
	w.Buf = resp.AppendCommand(w.Buf, c.Args...)
}

func (e *Engine) countCall(s *session, cmd *entry, c *command.Call, took time.Duration, reply []byte) {
	e.stats.commands++
	cmd.stats.count(took, e.cfg.LatencyTracking)
	if len(reply) > 0 && reply[0] == '-' {
		cmd.stats.failed++
		if cmd.role&roleScript == 0 || !e.scripts.run.passesOn(reply) {
			e.stats.countError(reply[1:])
		}
	}
	if c.InScript && e.depth > 1 || s.origin == fromAOF {
		return
	}
	if limit := e.cfg.SlowlogLogSlowerThan; limit >= 0 && took >= limit && !cmd.Flags.Has(command.SkipSlowlog) {
		e.logSlow(s, cmd, c.Args, took)
	}
	if e.cfg.LatencyMonitorThreshold > 0 {
		event := "command"
		if cmd.Flags.Has(command.Fast) {
			event = "fast-command"
		}
		e.sampleLatency(event, took)
	}
}

// yieldToClients is for a script that has run too long. From the first call to
// the end of its command the engine is busy: other clients get BUSY, but for a few commands, and all else waits.
func (e *Engine) yieldToClients() {
	s := e.current
	e.busy = true
	e.mu.Unlock()
	s.transport.yield()
	e.mu.Lock()
}

// replay applies one command from the AOF, and returns its error reply, if any.
// s comes from replaySession.
func (e *Engine) replay(s *session, db int, args [][]byte) (errorReply string) {
	cmd := e.commands.lookupLogged(args)
	switch {
	case cmd == nil:
		return e.commands.unknownCommand(args)
	case !cmd.accepts(len(args)):
		return command.ArityError(cmd.name)
	case db >= e.keys.Databases():
		return command.ErrDBRange
	}
	outer := e.current
	e.current, s.db, s.Out.Buf = s, db, s.Out.Buf[:0]
	e.invoke(s, cmd, args, &s.Out)
	e.endUnit()
	e.keys.Settle()
	e.current = outer
	if reply := s.Out.Buf; len(reply) > 0 && reply[0] == '-' {
		return string(reply[1 : len(reply)-2])
	}
	return ""
}

// replaySession returns a session with no connection, for replay. It is used while e.loading is set.
func (e *Engine) replaySession() *session {
	return &session{engine: e, transport: noTransport{}, origin: fromAOF}
}

type noTransport struct{}

func (noTransport) wake()  {}
func (noTransport) close() {}
func (noTransport) yield() {}
