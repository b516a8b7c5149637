package keys

import (
	"strings"

	"picket/server/internal/command"
)

// conditions are the options NX, XX, GT and LT.
type conditions struct{ ifNone, ifSet, ifLater, ifSooner bool }

func parseConditions(c *command.Call) (when conditions, ok bool) {
	for _, arg := range c.Args[3:] {
		switch {
		case command.Is(arg, "NX"):
			when.ifNone = true
		case command.Is(arg, "XX"):
			when.ifSet = true
		case command.Is(arg, "GT"):
			when.ifLater = true
		case command.Is(arg, "LT"):
			when.ifSooner = true
		default:
			c.Out.Error("ERR Unsupported option " + strings.TrimRight(string(arg), "\r\n"))
			return when, false
		}
	}
	switch {
	case when.ifNone && (when.ifSet || when.ifLater || when.ifSooner):
		c.Out.Error("ERR NX and XX, GT or LT options at the same time are not compatible")
	case when.ifLater && when.ifSooner:
		c.Out.Error("ERR GT and LT options at the same time are not compatible")
	default:
		return when, true
	}
	return when, false
}

// allow takes a key with no deadline to expire later than any other.
func (when conditions) allow(current, next int64) bool {
	if current == 0 {
		return !when.ifSet && !when.ifLater
	}
	return !when.ifNone && (!when.ifLater || next > current) && (!when.ifSooner || next < current)
}

func expire(form command.TimeForm) func(*command.Call) {
	return func(c *command.Call) {
		when, ok := parseConditions(c)
		if !ok {
			return
		}
		n, ok := c.Int(c.Args[2])
		if !ok {
			return
		}
		deadline, ok := c.Deadline(n, form)
		if !ok {
			return
		}
		if v := c.Current(c.Args[1]); !v.Exists() || !when.allow(v.Deadline, deadline) {
			c.Out.Int(0)
			return
		}
		c.ExpireAt(c.Args[1], deadline)
		c.Out.Int(1)
	}
}

func persist(c *command.Call) {
	key := c.Args[1]
	if c.Current(key).Deadline == 0 {
		c.Out.Int(0)
		return
	}
	c.SetDeadline(key, 0)
	c.Changed(key, command.GenericEvents, "persist")
	c.Out.Int(1)
}

func ttl(form command.TimeForm) func(*command.Call) {
	const noKey, noDeadline = -2, -1
	return func(c *command.Call) {
		v := c.Inspect(c.Args[1])
		n := v.Deadline
		if !form.Absolute {
			n = max(n-c.Now, 0)
		}
		switch {
		case !v.Exists():
			c.Out.Int(noKey)
		case v.Deadline == 0:
			c.Out.Int(noDeadline)
		case form.Millis:
			c.Out.Int(n)
		default:
			c.Out.Int(int64((uint64(n) + 500) / 1000))
		}
	}
}
