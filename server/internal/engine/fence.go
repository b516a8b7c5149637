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

// dismissGrace lets a request that is on its way to a dismissed connection get a clear refusal, and not a bare close.
const dismissGrace = 100 * time.Millisecond

// dismissal is how a session stands toward a node that has stopped being its primary.
type dismissal struct {
	// dismissed sessions get no more data, and are closed once idle; refused ones have been told so.
	dismissed, refused bool
	// midPipeline is true while input is waiting that arrived together with commands that ran.
	midPipeline bool
	// sentinel sessions are never dismissed.
	sentinel bool
}

// concernsData reports whether write-safety applies to a call.
func concernsData(cmd *entry, args [][]byte, flags command.Flags) bool {
	return (flags.Has(dataFlags) || cmd.role&roleListen != 0) && !isHello(cmd, args)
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
	misled := e.repl.deposed && e.safety.guard.Guarded() && !s.isSentinel()
	if (s.dismissed || misled) && concernsData(cmd, args, flags) {
		if v = guard.PrimaryDown; flags.Has(command.Write | command.MayReplicate) {
			v = guard.ReadOnly
		}
	}
	if !v.Closes() {
		return v.Refusal()
	}
	s.dismissed, s.refused = true, true
	if s.midPipeline && v == guard.ReadOnly {
		return errStraddled
	}
	return v.Refusal()
}

// noteProgress is called after each batch, with the number of its commands that were answered.
func (s *session) noteProgress(answered int) {
	switch {
	case s.unread == 0 && len(s.holds) == 0:
		s.midPipeline = false
	case s.unread > 0 && answered > 0 && !s.refused:
		s.midPipeline = true
	}
	if s.refused && s.unread == 0 && s.txn == nil {
		s.closeAfterReply()
	}
}

// abandonReplies fails the replies that wait for replicas.
func (e *Engine) abandonReplies() {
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

func (s *session) isSentinel() bool {
	return s.sentinel || strings.HasPrefix(s.name, "sentinel-") || s.subs.Has(pubsub.Channel, helloChannel)
}

// dismissClients sends the connected clients to look for the new primary.
func (e *Engine) dismissClients() {
	e.releaseBlocked()
	var dismissed []*session
	for s := range e.sessions.all {
		if s.origin != fromClient || s.replica != nil || s.isSentinel() {
			continue
		}
		s.dismissed = true
		if dismissed = append(dismissed, s); s.subs.Any() {
			s.closeAfterReply()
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
