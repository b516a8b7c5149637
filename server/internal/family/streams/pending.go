package streams

import (
	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

func xack(c *command.Call) {
	s, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	acked := 0
	if g := groupOf(s, c.Args[2]); g != nil {
		if !checkIDs(c, c.Args[3:]) {
			return
		}
		for _, arg := range c.Args[3:] {
			if id, _ := scanID(arg, 0); g.Ack(id) {
				acked++
			}
		}
	}
	c.Changes += acked
	c.Out.Int(int64(acked))
}

// pendingQuery is the arguments of XPENDING's long form.
type pendingQuery struct {
	minIdle, count int64
	start, end     stream.ID
	consumer       [][]byte // its name, if one is given
}

func parsePendingQuery(c *command.Call) (q pendingQuery, ok bool) {
	const rangeArgs, maxArgs = 3, 6
	args := c.Args[3:]
	if len(args) >= rangeArgs && len(args) <= maxArgs && command.Is(args[0], "IDLE") {
		if q.minIdle, ok = c.Int(args[1]); !ok {
			return q, false
		}
		args = args[2:]
	}
	if len(args) < rangeArgs || len(args) > maxArgs {
		c.Out.Error(command.ErrSyntax)
		return q, false
	}
	q.consumer = args[rangeArgs:]
	if q.count, ok = c.Int(args[2]); ok {
		q.start, q.end, ok = parseRange(c, args[0], args[1])
	}
	return q, ok
}

func xpending(c *command.Call) {
	if len(c.Args) == 3 {
		if s, ok := openGroup(c, openToRead); ok {
			replyPendingSummary(c, s.group)
		}
	} else if q, ok := parsePendingQuery(c); ok {
		if s, ok := openGroup(c, openToRead); ok {
			q.reply(c, s.group)
		}
	}
}

func replyPendingSummary(c *command.Call, g *stream.Group) {
	c.Out.Array(4)
	c.Out.Int(int64(g.PendingLen()))
	if g.PendingLen() == 0 {
		c.Out.Null()
		c.Out.Null()
		c.Out.NullArray()
		return
	}
	first, last := g.PendingBounds()
	replyID(c, first)
	replyID(c, last)
	out := beginListing(c, unlimited)
	for _, consumer := range g.Members() {
		if consumer.PendingLen() > 0 {
			c.Out.Array(2)
			c.Out.BulkString(consumer.Name)
			c.Out.BulkInt(int64(consumer.PendingLen()))
			out.n++
		}
	}
	out.end(c)
}

func (q *pendingQuery) reply(c *command.Call, g *stream.Group) {
	var owner *stream.Consumer
	if len(q.consumer) > 0 {
		owner = g.Consumer(q.consumer[0])
	}
	if q.count <= 0 || len(q.consumer) > 0 && owner == nil {
		c.Out.Array(0)
		return
	}
	out := beginListing(c, q.count)
	for d := range g.PendingFrom(q.start, owner) {
		if q.end.Less(d.ID) {
			break
		}
		idle := max(c.Now-d.Time, 0)
		if d.Released() {
			idle = stream.Unknown
		} else if idle < q.minIdle {
			continue
		}
		c.Out.Array(4)
		replyID(c, d.ID)
		replyOwner(c, d)
		c.Out.Int(idle)
		if c.Out.Int(d.Count); out.full() {
			break
		}
	}
	out.end(c)
}
