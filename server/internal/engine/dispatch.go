package engine

import (
	"strings"
	"time"

	"picket/internal/conncmd"
	"picket/internal/gate"
	"picket/internal/journal"
	"picket/internal/listen"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/server/internal/cluster"
	"picket/server/internal/command"
	"picket/server/internal/stats"
)

// dispatch is the state of the command that is running.
type dispatch struct {
	// current is its session, and calls[:depth] that command and those it has called.
	current *session
	calls   []*command.Call
	depth   int
	// background is the Call of work that no client asked for.
	background command.Call
	// pushed are the sessions that the open unit has sent messages to.
	pushed []*session
	// outOfMemory is whether admission last found memory over the limit, with nothing to evict.
	outOfMemory bool
	// flushedAll means that the open unit has run FLUSHALL, and a save has to follow.
	flushedAll bool
	// placed is the scratch space of routing.
	placed []command.KeyRef
}

// process checks, queues or runs one request, and ends its reply. It returns
// false if the request has to wait, unread, for a pause to end.
func (e *Engine) process(s *session, cmd *entry, args [][]byte) (done bool) {
	s.Writer()
	outer := e.current // not nil while its script is busy
	e.current = s
	s.lastCommand, s.postponed = cmd, false
	kind := gate.Free
	if outer != nil && e.waitsForAside(cmd) {
		e.postpone(s)
		e.current = outer
		return false
	}

	flags, refusal := e.admit(s, cmd, args, direct)
	switch {
	case cmd == nil && s.origin == fromClient && listen.IsHTTP(args[0]):
		e.logger.Warn().Str("client", s.Addr).Msg("Dropping an HTTP request sent to the Redis port")
		s.drop()
	case refusal == repl.HangUp:
		e.hangUpOn(s)
	case refusal == cluster.Wait:
		e.postpone(s)
		e.current = outer
		return false
	case refusal != "":
		e.refuse(s, cmd, refusal)
	case e.postpones(s, cmd, flags):
		e.current = outer
		return false
	case s.queues(cmd):
		s.txn.add(cmd, args, flags)
		s.Out.Simple("QUEUED")
	default:
		e.invoke(s, cmd, args, &s.Out)
		kind = e.replyKind(flags)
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

// replyKind says what the reply to a command waits for, unless that turns out to change data.
func (e *Engine) replyKind(flags command.Flags) gate.Kind {
	switch {
	case !flags.Has(command.NoData):
		return gate.Read
	case flags.Has(command.SignOfLife) && e.repl.IsPrimary() && !e.disk.Detached():
		return gate.SignOfLife
	}
	return gate.Free
}

// finishCommand closes the unit of the current session's command, and its reply.
func (e *Engine) finishCommand(s *session, kind gate.Kind, flags command.Flags) {
	if e.busy {
		e.busy = false
		e.notBusy.Broadcast()
		s.line.Rouse()
	}
	e.repl.CheckLease(e.clock.now)
	if j := e.journal; j.UnitIsOpen() {
		switch {
		case !j.UnitChanges():
		case takesJobs(flags):
			kind, s.tookJobAt = gate.WorkerWrite, e.clock.now
		case s.lastCommand.isWorkers() || s.isWorker():
			kind = gate.WorkerWrite
		default:
			kind = gate.Write
		}
		e.endUnit()
		s.written = journal.Point{Offset: j.Offset(), Mark: j.LastChange().Mark}
		s.MidPipeline = s.MidPipeline || flags.Has(command.Write|command.MayReplicate)
	}
	if e.flushedAll {
		e.saveFlushed()
	}
	e.current = nil
	s.endReply(kind)
	e.journal.Trace.EndCommand()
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
	if s.replies != conncmd.RepliesOn || s.origin != fromClient || s.replica != nil {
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
	if t := s.cache.State; t != nil && s.txn == nil && (s.lastCommand == nil || !s.lastCommand.Flags.Has(command.KeepsCaching)) {
		t.Exception = false
	}
}

func (s *session) muteReply(start resp.Mark) {
	switch {
	case s.origin != fromClient:
		s.engine.checkStreamReply(s, s.lastCommand, s.Out.Buf[start:])
	case s.isReplica(): // its connection carries the stream and nothing else
	case s.replies == conncmd.RepliesOn:
		return
	case s.wait == nil || s.replies == conncmd.RepliesSkipNext:
		s.replies.CommandDone()
	}
	s.Mute()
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
	if e.blocked.keys.AnyReady() {
		e.serveBlocked()
	}
	if e.tracking.HasBroadcasts() {
		e.tracking.Broadcast()
	}
	if len(e.pushed) > 0 {
		e.finishPushes(gate.Message)
	}
	if len(e.sessions.dropped) > 0 {
		e.closeDropped()
	}
}

// refuse answers a command that will not run. That spoils an open transaction.
func (e *Engine) refuse(s *session, cmd *entry, refusal string) {
	if cmd != nil && cmd.Flags.Has(command.RunsQueue) {
		e.discardTransaction(s)
		// Libraries look for another node only on a bare refusal.
		if redirects := s.Refused && refusal == errReadOnly || cluster.IsRefusal(refusal); !redirects {
			refusal = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(refusal, "ERR ")
		}
	} else if s.txn != nil {
		s.txn.spoiled = true
	}
	e.reject(cmd, refusal, &s.Out)
}

// reject writes and counts a refusal.
func (e *Engine) reject(cmd *entry, refusal string, out *resp.Writer) {
	if cmd != nil {
		cmd.stats.Rejected++
	}
	e.stats.CountError([]byte(refusal))
	out.Error(refusal)
}

// invoke runs a command that has passed its checks, on behalf of s, inside the
// open unit, and writes its reply to out. EXEC and scripts call it for each of theirs.
func (e *Engine) invoke(s *session, cmd *entry, args [][]byte, out *resp.Writer) {
	e.invokeAs(s, cmd, cmd.Run, args, out)
}

// invokeAs is invoke with another handler, for the second half of a command that has waited.
func (e *Engine) invokeAs(s *session, cmd *entry, run func(*command.Call), args [][]byte, out *resp.Writer) {
	began, start, depth := e.clock.now, len(out.Buf), e.depth
	c := e.pushCall(s, cmd)
	c.Name, c.Args, c.Out = cmd.name, args, out
	if len(e.monitors) > 0 {
		e.feedMonitors(s, cmd, c)
	}

	if e.journal.Trace.On() {
		e.runTraced(s, cmd, c, run)
	} else {
		run(c)
	}

	if c.Changes > 0 {
		e.disk.Changes += int64(c.Changes)
		if !c.Emitted && s.origin == fromClient {
			e.logCommand(c, cmd)
		}
	}
	if s.cache.State != nil && cmd.Flags&(command.ReadOnly|command.RunsScript) == command.ReadOnly {
		e.tracking.Read(&s.cache, cmd.Spec, args)
	}
	e.clock.advance()
	if s.wait == nil || s.wait.answered {
		e.countCall(s, cmd, c, e.clock.now-began, out.Buf[min(start, len(out.Buf)):])
	}
	if cmd.Flags.Has(command.RunsScript) {
		s.db = c.DB // a script's SELECT is its own
	}
	e.depth = depth // the interpreter turns even a handler's panic into an error, which leaves that one's Call open
	c.Args = nil
	if cap(c.Scratch) > command.MaxKeptBuffer {
		c.Scratch = nil
	}
}

// pushCall returns a Call for one more level of nesting.
func (e *Engine) pushCall(s *session, cmd *entry) *command.Call {
	if e.depth == len(e.calls) {
		e.calls = append(e.calls, &command.Call{Limits: &e.limits, Stats: &e.stats.Lookups, Host: (*host)(e), MayReadAllKeys: e.mayReadAllKeys})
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
	c.MarksCursors = s.proxied
	c.Changes, c.Emitted = 0, false
	return c
}

// backgroundCall returns a Call for work that no client asked for.
func (e *Engine) backgroundCall(db int) *command.Call {
	c := &e.background
	c.Limits, c.Stats, c.Host, c.Keyspace = &e.limits, &e.stats.Lookups, (*host)(e), e.keys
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
	w.CommandFrom(c.Args, e.keys.Arrival)
}

func (e *Engine) countCall(s *session, cmd *entry, c *command.Call, took time.Duration, reply []byte) {
	e.stats.Commands++
	cmd.stats.Count(took, e.cfg.LatencyTracking)
	if len(reply) > 0 && reply[0] == '-' {
		cmd.stats.Failed++
		if !cmd.Flags.Has(command.RunsScript) || !e.scripts.PassesOn(reply) {
			e.stats.CountError(reply[1:])
		}
	}
	if c.InScript || s.origin == fromAOF {
		return
	}
	if limit := e.cfg.SlowlogLogSlowerThan; limit >= 0 && took >= limit && !cmd.Flags.Has(command.SkipSlowlog) {
		e.slowlog.Add(stats.Slow{UnixTime: e.clock.unixTime(), Took: took, Addr: s.Addr, Name: s.Name}, cmd.Spec, c.Args, e.cfg.SlowlogMaxLen)
	}
	if e.cfg.LatencyMonitorThreshold > 0 {
		event := "command"
		if cmd.Flags.Has(command.Fast) {
			event = "fast-command"
		}
		e.sampleLatency(event, took)
	}
}
