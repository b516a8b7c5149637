package engine

import (
	"time"

	"picket/internal/gate"
	"picket/internal/resp"
	"picket/server/internal/blocking"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// wait is what a blocked session is waiting for. Its later commands stay unread meanwhile.
type wait struct {
	cmd   *entry
	timer *time.Timer
	// timedOut writes the reply to a timeout. It is nil for a wait that CLIENT UNBLOCK cannot end.
	timedOut func(*resp.Writer)

	// For keys: the command to run again, and its place in each key's queue.
	args   [][]byte
	want   keyspace.Type
	onLoss bool
	places blocking.Places
	// answered is true while the command runs again, unless it blocks once more.
	answered bool
	// recheck is the timer of command.Wait's RecheckMillis.
	recheck *time.Timer

	// poll, for a wait on the journal, says whether it is over. The reply is then timedOut's.
	poll func() bool
}

type blockedSet struct {
	keys blocking.Queues[*session]
	// onJournal are the sessions that have a poll.
	onJournal []*session
	count     int
}

// mayBlock reports whether the running command is one that its client sent on its own.
func (e *Engine) mayBlock() bool { return e.depth == 1 && e.current.origin == fromClient }

// startWait blocks the current session. A timeout of 0 is for ever.
func (e *Engine) startWait(w *wait, timeout time.Duration) {
	s := e.current
	s.wait, w.cmd = w, s.lastCommand
	e.blocked.count++
	if timeout > 0 {
		w.timer = e.after(timeout, func() {
			if s.wait == w {
				e.timeOut(s)
			}
		})
	}
}

// endWait unblocks a session without a reply.
func (e *Engine) endWait(s *session) {
	w := s.wait
	if w == nil {
		return
	}
	s.wait = nil
	e.blocked.count--
	if w.timer != nil {
		w.timer.Stop()
	}
	e.recheckAfter(w, 0)
	e.blocked.keys.Leave(w.places)
	if w.poll != nil {
		e.blocked.onJournal = without(e.blocked.onJournal, s)
	}
	s.lastUsed = e.clock.now
	s.line.Resume()
}

// timeOut ends a wait with its reply to a timeout. For keys, that shows them to be empty, as a read would.
func (e *Engine) timeOut(s *session) {
	kind := gate.Free
	if len(s.wait.places) > 0 {
		kind = gate.Read
	}
	e.finishWait(s, s.wait.timedOut, kind)
}

// answerWait unblocks a session with the reply that write gives, which shows no data.
func (e *Engine) answerWait(s *session, write func(*resp.Writer)) { e.finishWait(s, write, gate.Free) }

func (e *Engine) finishWait(s *session, write func(*resp.Writer), kind gate.Kind) {
	if s.pushed { // messages written so far come before the reply, and end before it
		e.finishPushes(gate.Message)
	}
	write(s.Writer())
	e.stats.Commands++
	s.wait.cmd.stats.Count(0, false)
	e.endWait(s)
	s.endReply(kind)
}

// failWait unblocks a session with an error.
func (e *Engine) failWait(s *session, text string) {
	s.wait.cmd.stats.Failed++
	e.stats.CountError([]byte(text))
	e.answerWait(s, func(w *resp.Writer) { w.Error(text) })
}

func (e *Engine) blockOnKeys(on command.Wait) bool {
	if !e.mayBlock() {
		return false
	}
	s := e.current
	if s.wait != nil {
		s.wait.answered = false
		e.recheckAfter(s.wait, command.Millis(on.RecheckMillis))
		return true
	}
	w := &wait{
		timedOut: (*resp.Writer).NullArray, args: copyArgs(e.calls[0].Args),
		want: on.Type, onLoss: on.OnLoss, places: e.blocked.keys.Join(s, s.db, on.Keys),
	}
	e.startWait(w, command.Millis(on.Millis))
	e.recheckAfter(w, command.Millis(on.RecheckMillis))
	return true
}

// recheckAfter has a blocked command run again after a delay, or not if that is 0. It replaces any earlier delay.
func (e *Engine) recheckAfter(w *wait, delay time.Duration) {
	const whileWritesWait = 100 * time.Millisecond
	if w.recheck != nil {
		w.recheck.Stop()
	}
	if w.recheck = nil; delay == 0 {
		return
	}
	w.recheck = e.after(delay, func() {
		switch {
		case w.recheck == nil:
		case !e.mayAppend() || e.disk.Refusal() != "": // no accepted write has woken it, so it must not write yet
			e.recheckAfter(w, whileWritesWait)
		default:
			e.blocked.keys.Recheck(w.places)
		}
	})
}

// blockOnJournal blocks the current session until poll is true. Whoever moves the journal on calls pollWaits.
func (e *Engine) blockOnJournal(poll func() bool, reply func(*resp.Writer), timeout time.Duration) {
	e.blocked.onJournal = append(e.blocked.onJournal, e.current)
	e.startWait(&wait{poll: poll, timedOut: reply}, timeout)
}

func (e *Engine) pollWaits() {
	e.answerPolls()
	e.cluster.Stir()
}

func (e *Engine) answerPolls() {
	for i := len(e.blocked.onJournal) - 1; i >= 0; i-- {
		if s := e.blocked.onJournal[i]; s.wait.poll() {
			e.answerWait(s, s.wait.timedOut)
		}
	}
}

func copyArgs(args [][]byte) [][]byte {
	size := 0
	for _, arg := range args {
		size += len(arg)
	}
	data, copied := make([]byte, 0, size), make([][]byte, len(args))
	for i, arg := range args {
		data = append(data, arg...)
		copied[i] = data[len(data)-len(arg) : len(data) : len(data)]
	}
	return copied
}

// serveBlocked runs again, in order of arrival, the commands that wait for keys which have changed.
func (e *Engine) serveBlocked() {
	e.blocked.keys.Serve(func(s *session, db int, key []byte) {
		if e.withholdsJobs(s.wait.cmd.Flags) || !e.servesSlot(s.wait) {
			e.recheckAfter(s.wait, drainPoll)
		} else if s.wait.onLoss || e.keys.DB(db).Peek(key).Type == s.wait.want {
			e.retry(s)
		}
	})
}

// retry runs again the command that a session waits in.
func (e *Engine) retry(s *session) {
	if s.closing {
		return
	}
	w := s.wait
	e.resume(s, w, func() {
		if _, refusal := e.admit(s, w.cmd, w.args, byRetry); refusal != "" {
			e.refuse(s, w.cmd, refusal)
		} else {
			e.invoke(s, w.cmd, w.args, &s.Out)
		}
	})
}

// resume has answer go on with a waiting command, as a unit of its own. That ends the wait, unless it sets answered back.
func (e *Engine) resume(s *session, w *wait, answer func()) {
	e.finishPushes(gate.Message)
	s.Writer()
	e.current, w.answered = s, true
	if answer(); w.answered {
		e.endWait(s)
	}
	e.finishCommand(s, e.replyKind(w.cmd.Flags), w.cmd.Flags)
	s.MidPipeline = s.MidPipeline && s.unread > 0
	e.keys.Settle()
}

// isBlocked reports whether the session waits in a blocking command, such as BLPOP or WAIT.
func (s *session) isBlocked() bool { return s.wait != nil && s.wait.timedOut != nil }

// hangUpOn closes a session with no reply to the command that it waits in. Workers reconnect on that, and exit on an error.
func (e *Engine) hangUpOn(s *session) {
	e.sayFarewell(s)
	e.endWait(s)
	s.CloseAfterReply()
}

// closeBlocked closes the blocked clients of a node that has stopped being the primary.
func (e *Engine) closeBlocked() {
	e.cluster.DropHeld()
	for s := range e.sessions.all {
		if s.outlived = true; s.isBlocked() && !e.redirects(s) {
			e.hangUpOn(s)
		}
	}
}

// failBlocked is closeBlocked with the error that Redis gives for an operator's REPLICAOF.
func (e *Engine) failBlocked() {
	for s := range e.sessions.all {
		if s.isBlocked() {
			e.failWait(s, "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
			s.CloseAfterReply()
		}
	}
}
