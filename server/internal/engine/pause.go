package engine

import (
	"slices"
	"time"

	"picket/internal/conncmd"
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
	pausedForMigration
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
	e.cluster.Stir()
}

func (l pauseLevel) stops(flags command.Flags) bool {
	return l == allPaused || l == writesPaused && flags.Has(command.Write|command.MayReplicate)
}

// postpones blocks the current session, and returns true, if its command has to wait for a pause to end.
func (e *Engine) postpones(s *session, cmd *entry, flags command.Flags) bool {
	if e.pause.level == notPaused && e.repl.Serves() && !flags.Has(command.Exports|command.Blocking|command.Errand) || !e.mustWait(s, cmd, flags) {
		return false
	}
	e.postpone(s)
	return true
}

func (e *Engine) postpone(s *session) {
	e.startWait(&wait{}, 0)
	s.postponed = true
	e.pause.postponed = append(e.pause.postponed, s)
}

func (e *Engine) mustWait(s *session, cmd *entry, flags command.Flags) bool {
	p := &e.pause
	switch {
	case s.origin != fromClient:
		return p.levels[pausedByClient].stops(flags) && !flags.Has(command.Hello)
	case s.replica != nil && access(flags) == repl.NoData, flags.Has(command.Hello | command.Orders):
		return false
	case e.repl.Postpones(access(flags)), e.withholdsJobs(flags) && !s.queues(cmd):
		return true
	case e.errand != nil && flags.Has(command.Errand):
		return true
	case flags.Has(command.Exports):
		return slices.Max(p.levels[:pausedForExport]).stops(flags) || !s.queues(cmd) && e.delaysExport(s)
	}
	return p.level.stops(flags)
}

func (e *Engine) clientPause(c *command.Call) {
	p, ok := conncmd.ParsePause(c.Out, c.Args)
	if !ok {
		return
	}
	level := allPaused
	if p.WritesOnly {
		level = writesPaused
	}
	// A second pause can only lengthen or widen the first.
	e.pause.until = max(e.pause.until, e.clock.now+p.Length)
	e.setPause(pausedByClient, max(level, e.pause.levels[pausedByClient]))
	e.after(p.Length, func() {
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
