package engine

import (
	"time"

	"picket/internal/guard"
	"picket/server/internal/command"
)

// A worker is a client that takes jobs with a blocking pop. Queue libraries survive the loss of their primary while they wait
// in the pop. Just after it, the job exists only in the worker, which drops it or exits if its next command fails.
// So a primary that is told to seal first drains: it hands out no more jobs, and serves all else until its workers are back.

// drainPoll is how often a drain looks for its end.
const drainPoll = 5 * time.Millisecond

func takesJobs(flags command.Flags) bool {
	const pop = command.Blocking | command.Write
	return flags&pop == pop
}

func (s *session) isWorker() bool { return s.tookJobAt != 0 }

// awaitsJob reports whether the session is in a pop that is blocked or postponed.
func (s *session) awaitsJob() bool { return s.wait != nil && takesJobs(s.wait.cmd.Flags) }

// isRestingWorker reports whether to close a dismissed session at once. Its library then connects
// anew before its next command, where a refusal of that command would end the worker.
func (s *session) isRestingWorker() bool {
	return !s.MidPipeline && (s.awaitsJob() || s.isWorker() && s.wait == nil && s.txn == nil && s.unread == 0)
}

// withholdsJobs reports whether a command has to wait for a drain to end.
func (e *Engine) withholdsJobs(flags command.Flags) bool { return e.draining && takesJobs(flags) }

// drainsFirst blocks a sentinel's order, and returns true, if it is a seal that has to wait for workers.
func (e *Engine) drainsFirst(order [][]byte) bool {
	if !command.Is(order[1], guard.VerbSeal) {
		return false
	}
	if !e.mayBlock() || !e.repl.Leads() || !e.hasBusyWorker() {
		e.endDrain()
		return false
	}
	s := e.current
	if s.wait == nil {
		e.startWait(&wait{args: copyArgs(order)}, 0)
	}
	w := s.wait
	e.draining, w.answered = true, false
	e.after(drainPoll, func() {
		if s.wait == w && !s.closing {
			e.retry(s)
		} else {
			e.endDrain()
		}
	})
	return true
}

// hasBusyWorker leaves out jobs that are older than the guard's leeway, which bounds a drain,
// and those behind a proxy, which carries their commands to the next primary.
func (e *Engine) hasBusyWorker() bool {
	since := e.clock.now - e.repl.Guard.Leeway()
	for s := range e.sessions.all {
		if s.isWorker() && s.tookJobAt > since && !s.awaitsJob() && !s.proxied && !s.closing {
			return true
		}
	}
	return false
}

func (e *Engine) endDrain() {
	if e.draining {
		e.draining = false
		e.resumePostponed()
	}
}

// noteFailed follows a held reply that has become an error. A worker is closed in place of one that sends clients to another primary.
func (s *session) noteFailed(text string) {
	if s.engine.stats.CountError([]byte(text)); s.isWorker() && !s.proxied && text == guard.PrimaryDown.Refusal() {
		s.drop()
	}
}
