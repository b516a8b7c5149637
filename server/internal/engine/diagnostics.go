package engine

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"picket/internal/config"
	"picket/internal/resp"
	"picket/server/internal/command"
)

func (e *Engine) diagnosticCommands() []*command.Spec {
	const admin = command.Admin | command.Loading | command.Stale
	const direct = admin | command.NoScript
	return command.InGroup("server",
		&command.Spec{Name: "monitor", Arity: 1, Flags: direct, Run: e.monitor, Summary: "Shows every command as it runs."},
		container("slowlog", "Shows the slowest recent commands.",
			&command.Spec{Name: "get", Arity: -2, Flags: admin, Run: e.slowlogGet, Summary: "Returns the latest entries."},
			&command.Spec{Name: "len", Arity: 2, Flags: admin, Summary: "Counts the entries.", Run: func(c *command.Call) { c.Out.Int(int64(len(e.slowlog.entries))) }},
			&command.Spec{Name: "reset", Arity: 2, Flags: admin, Summary: "Drops the entries.", Run: func(c *command.Call) {
				e.slowlog.entries = nil
				c.Out.OK()
			}},
		),
		container("latency", "Shows latency spikes and distributions.",
			&command.Spec{Name: "latest", Arity: 2, Flags: direct, Run: e.latencyLatest, Summary: "Returns the last and the worst spike of each event."},
			&command.Spec{Name: "history", Arity: 3, Flags: direct, Run: e.latencyHistory, Summary: "Returns an event's spikes."},
			&command.Spec{Name: "reset", Arity: -2, Flags: direct, Run: e.latencyReset, Summary: "Forgets the spikes of some events, or of all."},
			&command.Spec{Name: "graph", Arity: 3, Flags: direct, Run: e.latencyGraph, Summary: "Draws an event's spikes.", Differences: "The drawing differs."},
			&command.Spec{Name: "doctor", Arity: 2, Flags: direct, Run: e.latencyDoctor, Summary: "Sums up the spikes in words.", Differences: "The text differs."},
			&command.Spec{Name: "histogram", Arity: -2, Flags: direct, Run: e.latencyHistogram, Summary: "Returns the distribution of commands' run times."},
		),
	)
}

// redacted returns args with passwords hidden, for MONITOR and SLOWLOG.
func redacted(cmd *entry, args [][]byte) [][]byte {
	shown := slices.Clone(args)
	hide := func(from, n int) {
		for i := from; i < min(from+n, len(args)); i++ {
			shown[i] = []byte("(redacted)")
		}
	}
	switch cmd.name {
	case "auth":
		hide(1, len(args))
	case "acl|setuser", "acl|getuser", "acl|deluser", "acl|dryrun":
		hide(2, len(args))
	case "hello", "migrate":
		for i, arg := range args {
			switch {
			case command.Is(arg, "AUTH2"), command.Is(arg, "AUTH") && cmd.name == "hello":
				hide(i+1, 2)
			case command.Is(arg, "AUTH"):
				hide(i+1, 1)
			}
		}
	case "config|set":
		for i := 2; i < len(args); i++ {
			if config.IsSecret(string(args[i])) {
				hide(i+1, 1)
			}
		}
	}
	return shown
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
	source := s.addr
	switch {
	case cmd.Flags.Has(command.Admin) || cmd.role&roleExec != 0 || s.origin == fromAOF:
		return
	case s.wait != nil: // it was shown when it blocked
		return
	case c.InScript:
		source = "lua"
	case s.unix:
		source = "unix:" + strings.TrimSuffix(s.addr, ":0")
	}
	e.showMonitors(e.databaseAfter(cmd, c), source, redacted(cmd, c.Args))
}

// databaseAfter returns the database that a command leaves selected, which is the one that Redis shows.
func (e *Engine) databaseAfter(cmd *entry, c *command.Call) int {
	switch cmd.name {
	case "reset":
		return 0
	case "select":
		if db, ok := resp.ParseInt(c.Args[1]); ok && db >= 0 && db < int64(e.keys.Databases()) {
			return int(db)
		}
	}
	return c.DB
}

func (e *Engine) showMonitors(db int, source string, args [][]byte) {
	micros := (e.clock.wallAtStart + e.clock.now).Microseconds()
	line := fmt.Appendf(nil, "%d.%06d [%d %s]", micros/1e6, micros%1e6, db, source)
	for _, arg := range args {
		line = resp.AppendQuoted(append(line, ' '), arg)
	}
	text := string(line)
	for _, m := range e.monitors {
		m.push(func(w *resp.Writer) { w.Simple(text) })
	}
}

type slowEntry struct {
	id, unixTime int64
	took         time.Duration
	args         []string
	addr, name   string
}

type slowlog struct {
	// entries are oldest first.
	entries []slowEntry
	nextID  int64
}

const (
	slowMaxArgs   = 32
	slowMaxString = 128
)

func (e *Engine) logSlow(s *session, cmd *entry, args [][]byte, took time.Duration) {
	entry := slowEntry{id: e.slowlog.nextID, unixTime: e.clock.unixMillis() / 1000, took: took, addr: s.addr, name: s.name}
	for i, arg := range redacted(cmd, args[:min(len(args), slowMaxArgs)]) {
		text := string(arg[:min(len(arg), slowMaxString)])
		switch {
		case i == slowMaxArgs-1 && len(args) > slowMaxArgs:
			text = fmt.Sprintf("... (%d more arguments)", len(args)-i)
		case len(arg) > slowMaxString:
			text += fmt.Sprintf("... (%d more bytes)", len(arg)-slowMaxString)
		}
		entry.args = append(entry.args, text)
	}
	l := &e.slowlog
	l.nextID++
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(len(l.entries)-e.cfg.SlowlogMaxLen, 0):]
}

func (e *Engine) slowlogGet(c *command.Call) {
	entries, count := e.slowlog.entries, int64(10)
	switch {
	case len(c.Args) > 3:
		c.SubcommandSyntax()
		return
	case len(c.Args) == 3:
		var ok bool
		if count, ok = c.IntIn(c.Args[2], -1, math.MaxInt64, "ERR count should be greater than or equal to -1"); !ok {
			return
		}
	}
	if count >= 0 {
		entries = entries[max(int64(len(entries))-count, 0):]
	}
	c.Out.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		c.Out.Array(6)
		c.Out.Int(entry.id)
		c.Out.Int(entry.unixTime)
		c.Out.Int(entry.took.Microseconds())
		c.Out.Strings(entry.args...)
		c.Out.BulkString(entry.addr)
		c.Out.BulkString(entry.name)
	}
}

// spike is the worst latency of an event in one second.
type spike struct{ unixTime, millis int64 }

type latencyEvent struct {
	spikes []spike
	worst  int64
}

type latencyEvents map[string]*latencyEvent

const keptSpikes = 160

// sampleLatency records that an event took so long, if that reaches latency-monitor-threshold.
func (e *Engine) sampleLatency(name string, took time.Duration) {
	if limit := e.cfg.LatencyMonitorThreshold; limit == 0 || took < limit {
		return
	}
	if e.latency == nil {
		e.latency = latencyEvents{}
	}
	if e.latency[name] == nil {
		e.latency[name] = &latencyEvent{}
	}
	ev, now := e.latency[name], spike{e.clock.unixMillis() / 1000, took.Milliseconds()}
	ev.worst = max(ev.worst, now.millis)
	if n := len(ev.spikes); n > 0 && ev.spikes[n-1].unixTime == now.unixTime {
		ev.spikes[n-1].millis = max(ev.spikes[n-1].millis, now.millis)
		return
	}
	ev.spikes = append(ev.spikes[max(len(ev.spikes)+1-keptSpikes, 0):], now)
}

func (e *Engine) latencyLatest(c *command.Call) {
	c.Out.Array(len(e.latency))
	for _, name := range slices.Sorted(maps.Keys(e.latency)) {
		ev := e.latency[name]
		last := ev.spikes[len(ev.spikes)-1]
		c.Out.Array(4)
		c.Out.BulkString(name)
		c.Out.Int(last.unixTime)
		c.Out.Int(last.millis)
		c.Out.Int(ev.worst)
	}
}

func (e *Engine) latencyHistory(c *command.Call) {
	var spikes []spike
	if ev := e.latency[string(c.Args[2])]; ev != nil {
		spikes = ev.spikes
	}
	c.Out.Array(len(spikes))
	for _, s := range spikes {
		c.Out.Array(2)
		c.Out.Int(s.unixTime)
		c.Out.Int(s.millis)
	}
}

func (e *Engine) latencyReset(c *command.Call) {
	before := len(e.latency)
	if len(c.Args) == 2 {
		clear(e.latency)
	}
	for _, name := range c.Args[2:] {
		delete(e.latency, string(name))
	}
	c.Out.Int(int64(before - len(e.latency)))
}

func (e *Engine) latencyGraph(c *command.Call) {
	const width = 50
	ev := e.latency[string(c.Args[2])]
	if ev == nil {
		c.Out.Error("ERR No samples available for event '" + string(c.Args[2]) + "'")
		return
	}
	text := fmt.Sprintf("%s - all time high %d ms\n", c.Args[2], ev.worst)
	for _, s := range ev.spikes {
		text += fmt.Sprintf("%6d s ago %6d ms %s\n", c.Now/1000-s.unixTime, s.millis, strings.Repeat("#", int(width*s.millis/ev.worst)))
	}
	c.Out.Verbatim("txt", text)
}

func (e *Engine) latencyDoctor(c *command.Call) {
	text := ""
	for _, name := range slices.Sorted(maps.Keys(e.latency)) {
		text += fmt.Sprintf("%s: %d spikes, the worst of %d ms.\n", name, len(e.latency[name].spikes), e.latency[name].worst)
	}
	switch {
	case text != "":
		text += "SLOWLOG GET names the slow commands.\n"
	case e.cfg.LatencyMonitorThreshold == 0:
		text = "Latency is not being monitored. Switch that on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
	default:
		text = "Nothing has taken as long as latency-monitor-threshold.\n"
	}
	c.Out.Verbatim("txt", text)
}

func (e *Engine) latencyHistogram(c *command.Call) {
	mark, n := c.Out.Begin(), 0
	for _, cmd := range e.commands.all {
		named := slices.ContainsFunc(c.Args[2:], func(arg []byte) bool {
			return strings.EqualFold(string(arg), cmd.name) || strings.EqualFold(string(arg), cmd.root().name)
		})
		if h := cmd.stats.latencies; h != nil && (named || len(c.Args) == 2) {
			c.Out.BulkString(cmd.name)
			h.write(c.Out)
			n++
		}
	}
	c.Out.End(mark, resp.Map, n)
}

// write gives the running total at each doubling from about a microsecond, where it grows.
func (h *histogram) write(w *resp.Writer) {
	w.Map(2)
	intField(w, "calls", h.total())
	w.BulkString("histogram_usec")
	mark, n := w.Begin(), 0
	var total, shown int64
	for bucket, count := range h {
		total += count
		if end := bucketEnd(bucket); end >= time.Microsecond && end&(end-1) == 0 && total > shown {
			w.Int(end.Microseconds())
			w.Int(total)
			shown = total
			n++
		}
	}
	w.End(mark, resp.Map, n)
}
