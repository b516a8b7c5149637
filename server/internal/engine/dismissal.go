package engine

import (
	"strings"
	"time"

	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/server/internal/command"
)

// listenerGrace is how long blocked clients and subscribers stay with a primary that is fenced. If it serves again
// by then they notice nothing. If not, it may have a successor that it cannot hear of.
const listenerGrace = 5 * time.Second

// dismissGrace lets a request that is on its way to a dismissed connection get a clear refusal, and not a bare close.
const dismissGrace = 100 * time.Millisecond

// noteProgress is called after each batch.
func (s *session) noteProgress() {
	if s.unread == 0 && s.Held() == 0 {
		s.MidPipeline = false
	}
	if s.Refused && s.unread == 0 && s.txn == nil {
		s.CloseAfterReply()
	}
}

func (cmd *entry) isWorkers() bool {
	return cmd != nil && (cmd.Flags.Has(command.RunsQueue) || cmd.Flags.Has(command.Blocking))
}

func (s *session) isSentinel() bool {
	return s.sentinel || strings.HasPrefix(s.Name, "sentinel-") || s.subs.Has(pubsub.Channel, helloChannel)
}

// listens reports whether the session is idle until something happens to the data.
func (s *session) listens() bool { return s.subs.Any() || s.isBlocked() }

// dismissClients sends the connected clients to look for the new primary. Listeners get some time, in case there is none.
func (e *Engine) dismissClients() {
	e.dismiss(func(s *session) bool { return !s.listens() })
	if t := e.sessions.listenerTimer; t != nil {
		t.Stop()
	}
	e.sessions.listenerTimer = e.after(listenerGrace, func() {
		if e.repl.Verdict(repl.Writes).Closes() {
			e.dismiss((*session).listens)
		}
	})
}

func (e *Engine) dismiss(chosen func(*session) bool) {
	var dismissed []*session
	for s := range e.sessions.all {
		if s.origin != fromClient || s.replica != nil || s.isSentinel() || e.redirects(s) || !chosen(s) {
			continue
		}
		s.Dismissed = true
		if dismissed = append(dismissed, s); s.listens() || s.mayMove() || s.isRestingWorker() {
			e.hangUpOn(s)
		}
	}
	e.resumePostponed()
	e.after(dismissGrace, func() {
		for _, s := range dismissed {
			if s.Refused = true; s.unread == 0 && s.wait == nil {
				s.CloseAfterReply()
			}
		}
	})
}
