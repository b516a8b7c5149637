package streams

import (
	"math"
	"slices"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// release is the arguments of XNACK.
type release struct {
	silent, fatal, force bool
	retryCount           int64 // negative if not given
}

func (r *release) take(args [][]byte) (used int) {
	switch {
	case command.Is(args[0], "FORCE"):
		r.force = true
		return 1
	case command.Is(args[0], "RETRYCOUNT") && len(args) > 1:
		if n, ok := resp.ParseInt(args[1]); ok && n >= 0 {
			r.retryCount = n
			return 2
		}
	}
	return 0
}

func (r *release) deliveries(old int64) int64 {
	switch {
	case r.retryCount >= 0:
		return r.retryCount
	case r.fatal:
		return math.MaxInt64
	case r.silent:
		return max(old, 1) - 1
	}
	return old
}

// xnack gives entries to stream.Releaser, as delivered at time 0. That can be logged and saved for any server.
func xnack(c *command.Call) {
	r := release{silent: command.Is(c.Args[3], "SILENT"), fatal: command.Is(c.Args[3], "FATAL"), retryCount: -1}
	if !r.silent && !r.fatal && !command.Is(c.Args[3], "FAIL") {
		c.Out.Error("ERR mode must be SILENT, FAIL, or FATAL")
		return
	}
	ids, ok := parseIDsAndOptions(c, c.Args[4:], r.take)
	if !ok {
		return
	}
	s, ok := openGroup(c, openToWrite)
	if !ok {
		return
	}
	var released int64
	for _, arg := range ids {
		id, _ := scanID(arg, 0)
		_, exists := s.stream.Get(id)
		switch d, pending := s.group.Pending(id); {
		case exists && (pending || r.force):
			holder, _ := s.group.EnsureConsumer([]byte(stream.Releaser), c.Now)
			member{s, holder}.assign(c, id, 0, r.deliveries(d.Count))
			released++
		case s.forget(c, id): // nobody could claim it
			released++
		}
	}
	c.Host.Signal(c.DB, s.key)
	c.Out.Int(released)
}

// replyOwner writes the name of a pending entry's consumer.
func replyOwner(c *command.Call, d stream.Delivery) {
	if d.Released() {
		c.Out.BulkString("")
	} else {
		c.Out.BulkString(d.Consumer.Name)
	}
}

// claimable returns the entries that XREADGROUP's CLAIM takes. If it meets one whose message is gone, it drops all such.
func (m member) claimable(c *command.Call, minIdle, limit int64) []stream.Delivery {
	gone := func(d stream.Delivery) bool {
		_, exists := m.stream.Get(d.ID)
		return !exists
	}
	latest := max(c.Now-minIdle, 0)
	if due := m.group.DeliveredBy(latest, limit); !slices.ContainsFunc(due, gone) {
		return due
	}
	for _, d := range m.group.DeliveredBy(latest, unlimited) {
		if gone(d) {
			m.forget(c, d.ID)
		}
	}
	return m.group.DeliveredBy(latest, limit)
}
