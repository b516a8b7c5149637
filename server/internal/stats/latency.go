package stats

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/server/internal/command"
)

// spike is the worst latency of an event in one second.
type spike struct{ unixTime, millis int64 }

type latencyEvent struct {
	spikes []spike
	worst  int64
}

// Latency keeps the spikes of named events.
type Latency struct {
	// Threshold is latency-monitor-threshold.
	Threshold time.Duration
	events    map[string]*latencyEvent
}

const keptSpikes = 160

// Sample records that an event took so long, if that reaches latency-monitor-threshold.
func (l *Latency) Sample(name string, took time.Duration, unixTime int64) {
	if limit := l.Threshold; limit == 0 || took < limit {
		return
	}
	if l.events == nil {
		l.events = map[string]*latencyEvent{}
	}
	if l.events[name] == nil {
		l.events[name] = &latencyEvent{}
	}
	ev, now := l.events[name], spike{unixTime, took.Milliseconds()}
	ev.worst = max(ev.worst, now.millis)
	if n := len(ev.spikes); n > 0 && ev.spikes[n-1].unixTime == now.unixTime {
		ev.spikes[n-1].millis = max(ev.spikes[n-1].millis, now.millis)
		return
	}
	ev.spikes = append(ev.spikes[max(len(ev.spikes)+1-keptSpikes, 0):], now)
}

func (l *Latency) latest(c *command.Call) {
	c.Out.Array(len(l.events))
	for _, name := range slices.Sorted(maps.Keys(l.events)) {
		ev := l.events[name]
		last := ev.spikes[len(ev.spikes)-1]
		c.Out.Array(4)
		c.Out.BulkString(name)
		c.Out.Int(last.unixTime)
		c.Out.Int(last.millis)
		c.Out.Int(ev.worst)
	}
}

func (l *Latency) history(c *command.Call) {
	var spikes []spike
	if ev := l.events[string(c.Args[2])]; ev != nil {
		spikes = ev.spikes
	}
	c.Out.Array(len(spikes))
	for _, s := range spikes {
		c.Out.Array(2)
		c.Out.Int(s.unixTime)
		c.Out.Int(s.millis)
	}
}

func (l *Latency) reset(c *command.Call) {
	before := len(l.events)
	if len(c.Args) == 2 {
		clear(l.events)
	}
	for _, name := range c.Args[2:] {
		delete(l.events, string(name))
	}
	c.Out.Int(int64(before - len(l.events)))
}

func (l *Latency) graph(c *command.Call) {
	const width = 50
	ev := l.events[string(c.Args[2])]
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

func (l *Latency) doctor(c *command.Call) {
	text := ""
	for _, name := range slices.Sorted(maps.Keys(l.events)) {
		text += fmt.Sprintf("%s: %d spikes, the worst of %d ms.\n", name, len(l.events[name].spikes), l.events[name].worst)
	}
	switch {
	case text != "":
		text += "SLOWLOG GET names the slow commands.\n"
	case l.Threshold == 0:
		text = "Latency is not being monitored. Switch that on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
	default:
		text = "Nothing has taken as long as latency-monitor-threshold.\n"
	}
	c.Out.Verbatim("txt", text)
}

func writeHistograms(c *command.Call, histograms iter.Seq2[string, *Histogram]) {
	mark, n := c.Out.Begin(), 0
	for name, h := range histograms {
		root, _, _ := strings.Cut(name, "|")
		named := func(arg []byte) bool {
			return strings.EqualFold(string(arg), name) || strings.EqualFold(string(arg), root)
		}
		if len(c.Args) == 2 || slices.ContainsFunc(c.Args[2:], named) {
			c.Out.BulkString(name)
			h.write(c.Out)
			n++
		}
	}
	c.Out.End(mark, resp.Map, n)
}

// Command describes LATENCY.
func (l *Latency) Command(histograms iter.Seq2[string, *Histogram]) *command.Spec {
	const admin = command.Admin | command.NoScript | command.Loading | command.Stale
	histogram := func(c *command.Call) { writeHistograms(c, histograms) }
	return command.Container("latency", "Shows latency spikes and distributions.",
		&command.Spec{Name: "latest", Arity: 2, Flags: admin, Run: l.latest, Summary: "Returns the last and the worst spike of each event."},
		&command.Spec{Name: "history", Arity: 3, Flags: admin, Run: l.history, Summary: "Returns an event's spikes."},
		&command.Spec{Name: "reset", Arity: -2, Flags: admin, Run: l.reset, Summary: "Forgets the spikes of some events, or of all."},
		&command.Spec{Name: "graph", Arity: 3, Flags: admin, Run: l.graph, Summary: "Draws an event's spikes.", Differences: "The drawing differs."},
		&command.Spec{Name: "doctor", Arity: 2, Flags: admin, Run: l.doctor, Summary: "Sums up the spikes in words.", Differences: "The text differs."},
		&command.Spec{Name: "histogram", Arity: -2, Flags: admin, Run: histogram, Summary: "Returns the distribution of commands' run times."},
	)
}
