package engine

import (
	"strings"
	"time"

	"picket/internal/guard"
	"picket/internal/pubsub"
	"picket/server/internal/command"
)

// errStraddled refuses the rest of a pipeline whose first part ran. On READONLY, some clients would send all of it again.
const errStraddled = "ABORTED The primary changed in the middle of this pipeline, and this command was not run"

// errUnconfirmed fails a read in a pipeline that has an uncertain write. On MASTERDOWN, some clients would send all of it again.
const errUnconfirmed = "ABORTED This command changed nothing, and the group did not confirm its reply"

// hangUp stands for a refusal that is no reply: the connection is closed.
const hangUp = "hang up"

// listenerGrace is how long blocked clients and subscribers stay with a primary that is fenced. If it serves again
// by then they notice nothing. If not, it may have a successor that it cannot hear of.
const listenerGrace = 5 * time.Second

// dismissGrace lets a request that is on its way to a dismissed connection get a clear refusal, and not a bare close.
const dismissGrace = 100 * time.Millisecond

// dismissal is how a session stands toward a node that has stopped being its primary.
type dismissal struct {
	// dismissed sessions get no more data, and are closed once idle; refused ones have been told so.
	dismissed, refused bool
	// midPipeline is true from a command with effects until all that came with it has been answered.
	midPipeline bool
	// sentinel sessions are never dismissed.
	sentinel bool
}

// concernsData reports whether write-safety applies to a call.
func concernsData(cmd *entry, args [][]byte, flags command.Flags) bool {
	return flags.Has(showsData) || cmd.role&roleListen != 0 && !isHello(cmd, args)
}

// verdict is the guard's, for one call.
func (e *Engine) verdict(cmd *entry, args [][]byte, flags command.Flags) guard.Verdict {
	switch s := &e.safety; {
	case s.write == guard.Run || !concernsData(cmd, args, flags):
		return guard.Run
	case flags.Has(command.Write), flags.Has(command.MayReplicate) && s.write != guard.NoReplicas:
		return s.write
	default: // a script that turns out to write is refused then
		return s.read
	}
}

func (e *Engine) fenceRefusal(s *session, cmd *entry, args [][]byte, flags command.Flags) string {
	v := e.verdict(cmd, args, flags)
	misled := !e.isPrimary() && e.safety.guard.Deposed() && !s.isSentinel()
	if (s.dismissed || misled) && concernsData(cmd, args, flags) {
		if v = guard.PrimaryDown; flags.Has(command.Write | command.MayReplicate) {
			v = guard.ReadOnly
		}
	}
	if !v.Closes() {
		return v.Refusal()
	}
	if v == guard.PrimaryDown && s.queues(cmd) {
		return "" // EXEC is refused, or a write before it, with the error that libraries act on
	}
	unwarned := s.dismissed && !s.refused
	s.dismissed, s.refused = true, true
	switch {
	case s.midPipeline:
		return errStraddled
	case v == guard.PrimaryDown && unwarned:
		return hangUp // as under Redis Sentinel: most libraries reconnect, where MASTERDOWN would reach the application
	}
	return v.Refusal()
}

// noteProgress is called after each batch.
func (s *session) noteProgress(int) {
	if s.unread == 0 && len(s.holds) == 0 {
		s.midPipeline = false
	}
	if s.refused && s.unread == 0 && s.txn == nil {
		s.closeAfterReply()
	}
}

// abandonReplies fails the replies that wait for replicas.
func (e *Engine) abandonReplies() {
	if s := &e.safety; s.gated && s.write != guard.Run && s.write != guard.NoReplicas {
		e.dropWorkers()
	}
	e.failReplies(func(h hold, withWrite bool) string {
		switch {
		case h.need.offset <= e.gate.safe.offset:
			return ""
		case h.kind == writeReply:
			return guard.ErrUncertain
		case withWrite:
			return errUnconfirmed
		}
		return guard.PrimaryDown.Refusal()
	})
}

func (cmd *entry) isWorkers() bool {
	return cmd != nil && (cmd.role&roleExec != 0 || cmd.Flags.Has(command.Blocking))
}

// dropWorkers closes, on a primary that is losing its role, the clients whose only unconfirmed writes are a
// worker's. Celery and RQ exit on UNCERTAIN, and take a closed connection to mean the same, as it does with Redis.
func (e *Engine) dropWorkers() {
	for _, s := range e.gate.waiting {
		var workers, others bool
		for _, h := range s.holds {
			if h.kind == writeReply && !e.gate.passes(h.need) {
				workers, others = workers || h.ofWorker, others || !h.ofWorker
			}
		}
		if workers && !others {
			s.doom()
		}
	}
}

func (s *session) isSentinel() bool {
	return s.sentinel || strings.HasPrefix(s.name, "sentinel-") || s.subs.Has(pubsub.Channel, helloChannel)
}

// listens reports whether the session is idle until something happens to the data.
func (s *session) listens() bool { return s.subs.Any() || s.isBlocked() }

// dismissClients sends the connected clients to look for the new primary. Listeners get some time, in case there is none.
func (e *Engine) dismissClients() {
	e.dismiss(func(s *session) bool { return !s.listens() })
	if t := e.safety.listenerTimer; t != nil {
		t.Stop()
	}
	e.safety.listenerTimer = e.after(listenerGrace, func() {
		if e.safety.write.Closes() {
			e.dismiss((*session).listens)
		}
	})
}

func (e *Engine) dismiss(chosen sessionFilter) {
	var dismissed []*session
	for s := range e.sessions.all {
		if s.origin != fromClient || s.replica != nil || s.isSentinel() || !chosen(s) {
			continue
		}
		s.dismissed = true
		if dismissed = append(dismissed, s); s.listens() {
			e.hangUpOn(s)
		}
	}
	e.resumePostponed()
	e.after(dismissGrace, func() {
		for _, s := range dismissed {
			if s.refused = true; s.unread == 0 && s.wait == nil {
				s.closeAfterReply()
			}
		}
	})
}
