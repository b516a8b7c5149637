package engine

import (
	"slices"
	"time"

	"picket/internal/guard"
	"picket/internal/repl"
	"picket/server/internal/command"
)

// pauseReason is one of those who can pause clients, each on its own.
type pauseReason uint8

const (
	pausedByClient pauseReason = iota
	pausedForShutdown
	pausedForFailover
	pausedForDisk
	pausedForExport // the last, as the only one that does not stop an export
	pauseReasons
)

type pauseLevel uint8

const (
	notPaused pauseLevel = iota
	writesPaused
	allPaused
)

type pause struct {
	levels [pauseReasons]pauseLevel
	// level is the highest of them.
	level pauseLevel
	// until is when CLIENT PAUSE ends.
	until     time.Duration
	postponed []*session
	// exporter is the session that pausedForExport is for.
	exporter *session
}

func (e *Engine) setPause(reason pauseReason, level pauseLevel) {
	p := &e.pause
	before := p.level
	p.levels[reason], p.level = level, notPaused
	for _, l := range p.levels {
		p.level = max(p.level, l)
	}
	if p.level < before {
		e.resumePostponed()
	}
}

// resumePostponed has the postponed commands checked again.
func (e *Engine) resumePostponed() {
	for _, s := range e.pause.postponed {
		e.endWait(s)
	}
	e.pause.postponed = nil
}

func (l pauseLevel) stops(flags command.Flags) bool {
	return l == allPaused || l == writesPaused && flags.Has(command.Write|command.MayReplicate)
}

// postpones blocks the current session, and returns true, if its command has to wait for a pause to end.
func (e *Engine) postpones(s *session, cmd *entry, args [][]byte, flags command.Flags) bool {
	if e.pause.level == notPaused && e.repl.Serves() && !flags.Has(exportsData) || !e.mustWait(s, cmd, args, flags) {
		return false
	}
	e.startWait(&wait{}, 0)
	e.pause.postponed = append(e.pause.postponed, s)
	return true
}

func (e *Engine) mustWait(s *session, cmd *entry, args [][]byte, flags command.Flags) bool {
	p := &e.pause
	switch {
	case s.origin != fromClient:
		return p.levels[pausedByClient].stops(flags) && !isHello(cmd, args)
	case s.replica != nil && access(cmd, args, flags) == repl.NoData, isHello(cmd, args), cmd.name == guardCommand:
		return false
	case e.repl.Verdict(access(cmd, args, flags)) == guard.Hold:
		return true
	case flags.Has(exportsData):
		return slices.Max(p.levels[:pausedForExport]).stops(flags) || !s.queues(cmd) && e.delaysExport(s)
	}
	return p.level.stops(flags)
}

func (e *Engine) clientPause(c *command.Call) {
	level := allPaused
	switch {
	case len(c.Args) > 4:
		c.SubcommandSyntax()
		return
	case len(c.Args) == 3 || command.Is(c.Args[3], "ALL"):
	case command.Is(c.Args[3], "WRITE"):
		level = writesPaused
	default:
		c.Out.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
		return
	}
	n, ok := c.TimeoutMillis(c.Args[2])
	if !ok {
		return
	}
	// A second pause can only lengthen or widen the first.
	e.pause.until = max(e.pause.until, e.clock.now+millis(n))
	e.setPause(pausedByClient, max(level, e.pause.levels[pausedByClient]))
	e.after(millis(n), func() {
		if e.clock.now >= e.pause.until {
			e.setPause(pausedByClient, notPaused)
		}
	})
	c.Out.OK()
}

func (e *Engine) clientUnpause(c *command.Call) {
	e.pause.until = 0
	e.setPause(pausedByClient, notPaused)
	c.Out.OK()
}
