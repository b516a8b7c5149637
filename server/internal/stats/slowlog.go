package stats

import (
	"fmt"
	"math"
	"slices"
	"time"

	"picket/server/internal/command"
)

// Slow is a command that took long, and who sent it.
type Slow struct {
	UnixTime   int64
	Took       time.Duration
	Addr, Name string

	id   int64
	args []string
}

// Slowlog is the latest slow commands.
type Slowlog struct {
	// entries are oldest first.
	entries []Slow
	nextID  int64
}

const (
	slowMaxArgs   = 32
	slowMaxString = 128
)

// Add notes a call of cmd, and keeps at most maxLen.
func (l *Slowlog) Add(entry Slow, cmd *command.Spec, args [][]byte, maxLen int) {
	entry.id = l.nextID
	for i, arg := range cmd.Redacted(args[:min(len(args), slowMaxArgs)]) {
		text := string(arg[:min(len(arg), slowMaxString)])
		switch {
		case i == slowMaxArgs-1 && len(args) > slowMaxArgs:
			text = fmt.Sprintf("... (%d more arguments)", len(args)-i)
		case len(arg) > slowMaxString:
			text += fmt.Sprintf("... (%d more bytes)", len(arg)-slowMaxString)
		}
		entry.args = append(entry.args, text)
	}
	l.nextID++
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(len(l.entries)-maxLen, 0):]
}

func (l *Slowlog) get(c *command.Call) {
	entries, count := l.entries, int64(10)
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
		c.Out.Int(entry.UnixTime)
		c.Out.Int(entry.Took.Microseconds())
		c.Out.Strings(entry.args...)
		c.Out.BulkString(entry.Addr)
		c.Out.BulkString(entry.Name)
	}
}

// Command describes SLOWLOG.
func (l *Slowlog) Command() *command.Spec {
	const admin = command.Admin | command.Loading | command.Stale
	return command.Container("slowlog", "Shows the slowest recent commands.",
		&command.Spec{Name: "get", Arity: -2, Flags: admin, Run: l.get, Summary: "Returns the latest entries."},
		&command.Spec{Name: "len", Arity: 2, Flags: admin, Summary: "Counts the entries.", Run: func(c *command.Call) { c.Out.Int(int64(len(l.entries))) }},
		&command.Spec{Name: "reset", Arity: 2, Flags: admin, Summary: "Drops the entries.", Run: func(c *command.Call) {
			l.entries = nil
			c.Out.OK()
		}},
	)
}
