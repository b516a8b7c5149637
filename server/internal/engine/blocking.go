package engine

import (
	"container/list"
	"time"

	"picket/internal/gate"
	"picket/internal/resp"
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
	places map[dbKey]*list.Element
	// answered is true while the command runs again, unless it blocks once more.
	answered bool
	// recheck is the timer of command.Wait's RecheckMillis.
	recheck *time.Timer

	// poll, for a wait on the log, says whether it is over. The reply is then timedOut's.
	poll func() bool
}

type blockedSet struct {
	// byKey holds queues of *session.
	byKey map[dbKey]*list.List
	// ready are the keys that changed in this unit and have a queue.
	ready   []dbKey
	isReady map[dbKey]bool
	// onLog are the sessions that have a poll.
	onLog []*session
	count int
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
	for key, place := range w.places {
		queue := e.blocked.byKey[key]
		if queue.Remove(place); queue.Len() == 0 {
			delete(e.blocked.byKey, key)
		}
	}
	if w.poll != nil {
		e.blocked.onLog = without(e.blocked.onLog, s)
	}
	s.lastUsed, s.resumed = e.clock.now, true
	s.wake()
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
	write(s.writer())
	e.stats.commands++
	s.wait.cmd.stats.count(0, false)
	e.endWait(s)
	s.endReply(kind)
}

// failWait unblocks a session with an error.
func (e *Engine) failWait(s *session, text string) {
	s.wait.cmd.stats.failed++
	e.stats.countError([]byte(text))
	e.answerWait(s, func(w *resp.Writer) { w.Error(text) })
}

func (e *Engine) blockOnKeys(on command.Wait) bool {
	if !e.mayBlock() {
		return false
	}
	s := e.current
	if s.wait != nil {
		s.wait.answered = false
		e.recheckAfter(s.wait, millis(on.RecheckMillis))
		return true
	}
	w := &wait{
		timedOut: (*resp.Writer).NullArray, args: copyArgs(e.calls[0].Args),
		want: on.Type, onLoss: on.OnLoss, places: map[dbKey]*list.Element{},
	}
	if e.blocked.byKey == nil {
		e.blocked.byKey, e.blocked.isReady = map[dbKey]*list.List{}, map[dbKey]bool{}
	}
	for _, name := range on.Keys {
		key := dbKey{s.db, string(name)}
		if e.blocked.byKey[key] == nil {
			e.blocked.byKey[key] = list.New()
		}
		if w.places[key] == nil {
			w.places[key] = e.blocked.byKey[key].PushBack(s)
		}
	}
	e.startWait(w, millis(on.Millis))
	e.recheckAfter(w, millis(on.RecheckMillis))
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
		case !e.mayAppend() || e.diskRefusal() != "": // no accepted write has woken it, so it must not write yet
			e.recheckAfter(w, whileWritesWait)
		default:
			for key := range w.places {
				e.markReady(key)
			}
		}
	})
}

// blockOnLog blocks the current session until poll is true. Whoever moves the log on calls pollWaits.
func (e *Engine) blockOnLog(poll func() bool, reply func(*resp.Writer), timeout time.Duration) {
	e.blocked.onLog = append(e.blocked.onLog, e.current)
	e.startWait(&wait{poll: poll, timedOut: reply}, timeout)
}

func (e *Engine) pollWaits() {
	for i := len(e.blocked.onLog) - 1; i >= 0; i-- {
		if s := e.blocked.onLog[i]; s.wait.poll() {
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

func (e *Engine) signal(db int, key []byte) {
	if e.blocked.byKey[dbKey{db, string(key)}] != nil {
		e.markReady(dbKey{db, string(key)})
	}
}

func (e *Engine) markReady(key dbKey) {
	if !e.blocked.isReady[key] {
		e.blocked.isReady[key] = true
		e.blocked.ready = append(e.blocked.ready, key)
	}
}

// serveBlocked runs again, in order of arrival, the commands that wait for keys which have changed.
func (e *Engine) serveBlocked() {
	for len(e.blocked.ready) > 0 {
		key := e.blocked.ready[0]
		e.blocked.ready = e.blocked.ready[1:]
		delete(e.blocked.isReady, key)
		queue := e.blocked.byKey[key]
		if queue == nil {
			continue
		}
		name := []byte(key.key)
		for place := queue.Front(); place != nil; {
			s := place.Value.(*session)
			place = place.Next()
			if s.wait.onLoss || e.keys.DB(key.db).Peek(name).Type == s.wait.want {
				e.retry(s)
			}
		}
	}
}

func (e *Engine) retry(s *session) {
	if s.closing {
		return
	}
	e.finishPushes(gate.Message)
	w := s.wait
	s.writer()
	e.current, w.answered = s, true
	if refusal := e.accessRefusal(s, w.cmd, w.args); refusal != "" {
		e.refuse(s, w.cmd, refusal)
	} else {
		e.invoke(s, w.cmd, w.args, &s.Out)
	}
	if w.answered {
		e.endWait(s)
	}
	e.finishCommand(s, gate.Read, w.cmd.Flags)
	s.MidPipeline = s.MidPipeline && s.unread > 0
	e.keys.Settle()
}

// isBlocked reports whether the session waits in a blocking command, such as BLPOP or WAIT.
func (s *session) isBlocked() bool { return s.wait != nil && s.wait.timedOut != nil }

// hangUpOn closes a session with no reply to the command that it waits in. Workers reconnect on that, and exit on an error.
func (e *Engine) hangUpOn(s *session) {
	e.sayFarewell(s)
	e.endWait(s)
	s.closeAfterReply()
}

// closeBlocked closes the blocked clients of a node that has stopped being the primary.
func (e *Engine) closeBlocked() {
	for s := range e.sessions.all {
		if s.isBlocked() {
			e.hangUpOn(s)
		}
	}
}

// failBlocked is closeBlocked with the error that Redis gives for an operator's REPLICAOF.
func (e *Engine) failBlocked() {
	for s := range e.sessions.all {
		if s.isBlocked() {
			e.failWait(s, "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
			s.closeAfterReply()
		}
	}
}
