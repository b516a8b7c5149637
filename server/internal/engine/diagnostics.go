package engine

import (
	"fmt"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/stats"
)

func (e *Engine) diagnosticCommands() []*command.Spec {
	const admin = command.Admin | command.NoScript | command.Loading | command.Stale
	return command.InGroup("server",
		&command.Spec{Name: "monitor", Arity: 1, Flags: admin, Run: e.monitor, Summary: "Shows every command as it runs."},
		e.slowlog.Command(),
		e.latency.Command(e.histograms),
	)
}

func (e *Engine) monitor(c *command.Call) {
	s := e.current
	switch {
	case !e.mayBlock():
		c.Out.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
	case !s.monitor && !s.isReplica():
		s.monitor, e.monitors = true, append(e.monitors, s)
		c.Out.OK()
	}
}

// feedMonitors shows a command that is about to run. EXEC shows itself, after its commands.
func (e *Engine) feedMonitors(s *session, cmd *entry, c *command.Call) {
	source := s.Addr
	switch {
	case cmd.Flags.Has(command.Admin) || cmd.Flags.Has(command.RunsQueue) || s.origin == fromAOF:
		return
	case s.wait != nil: // it was shown when it blocked
		return
	case c.InScript:
		source = "lua"
	case s.Unix:
		source = "unix:" + strings.TrimSuffix(s.Addr, ":0")
	}
	db := c.DB
	if cmd.DBAfter != nil {
		db = cmd.DBAfter(c)
	}
	e.showMonitors(db, source, cmd.Redacted(c.Args))
}

func (e *Engine) showMonitors(db int, source string, args [][]byte) {
	micros := (e.clock.wallAtStart + e.clock.now).Microseconds()
	line := fmt.Appendf(nil, "%d.%06d [%d %s]", micros/1e6, micros%1e6, db, source)
	for _, arg := range args {
		line = resp.AppendQuoted(append(line, ' '), arg)
	}
	text := string(line)
	for _, m := range e.monitors {
		m.Push(func(w *resp.Writer) { w.Simple(text) })
	}
}

// histograms yields the run times of each command that has some, by its full name.
func (e *Engine) histograms(yield func(string, *stats.Histogram) bool) {
	for _, cmd := range e.commands.all {
		if h := cmd.stats.Latencies; h != nil && !yield(cmd.name, h) {
			return
		}
	}
}

func (e *Engine) sampleLatency(event string, took time.Duration) {
	e.latency.Sample(event, took, e.clock.unixTime())
}

func (e *Engine) resetCommandStats() {
	for _, cmd := range e.commands.all {
		cmd.stats = stats.Command{}
	}
}
