package streams

import (
	"math"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// What reads and claims do to a group depends on the clock, so it is logged as the outcome:
// XGROUP CREATECONSUMER, a forced XCLAIM, XACK and XGROUP SETID.

// member is a consumer at work in a group.
type member struct {
	source
	consumer *stream.Consumer
}

func groupOf(s *stream.Stream, name []byte) *stream.Group {
	if s == nil {
		return nil
	}
	return s.Group(name)
}

func noKeyOrGroup(key, group []byte) string {
	return "NOGROUP No such key '" + string(key) + "' or consumer group '" + string(group) + "'"
}

// openGroup finds the key and group that are the command's first two arguments, or replies with an error.
func openGroup(c *command.Call, open func(*command.Call, []byte) (*stream.Stream, bool)) (s source, ok bool) {
	s.key = c.Args[1]
	if s.stream, ok = open(c, s.key); !ok {
		return s, false
	}
	if s.group = groupOf(s.stream, c.Args[2]); s.group == nil {
		c.Out.Error(noKeyOrGroup(s.key, c.Args[2]))
	}
	return s, s.group != nil
}

// join notes that the named consumer has been seen, and creates it if need be.
func (s source) join(c *command.Call, name []byte) member {
	consumer, created := s.group.EnsureConsumer(name, c.Now)
	if created {
		noted(c, s.key, "xgroup-createconsumer")
		c.Emit("XGROUP").Word("CREATECONSUMER").Arg(s.key).Word(s.group.Name).Arg(name).End()
	}
	consumer.SeenTime = c.Now
	return member{s, consumer}
}

// pendingFrom returns the first pending entry from id on: of the group, or of owner if that is not nil.
func (s source) pendingFrom(id stream.ID, owner *stream.Consumer) (stream.Delivery, bool) {
	for d := range s.group.PendingFrom(id, owner) {
		return d, true
	}
	return stream.Delivery{}, false
}

func (s source) pendingAfter(id stream.ID, owner *stream.Consumer) (stream.Delivery, bool) {
	if next, ok := id.Next(); ok {
		return s.pendingFrom(next, owner)
	}
	return stream.Delivery{}, false
}

func (s source) logPosition(c *command.Call) {
	c.Changes++
	effect := c.Emit("XGROUP").Word("SETID").Arg(s.key).Word(s.group.Name)
	// A counter that overflowed is as good as unknown, and would be refused.
	withID(effect, s.group.LastID).Word("ENTRIESREAD").Int(max(s.group.EntriesRead, stream.Unknown)).End()
}

// forget drops a pending entry, and reports whether there was one.
func (s source) forget(c *command.Call, id stream.ID) bool {
	if !s.group.Ack(id) {
		return false
	}
	c.Changes++
	withID(c.Emit("XACK").Arg(s.key).Word(s.group.Name), id).End()
	return true
}

// oneMore counts a delivery. It never overflows, because replicas would ignore a negative RETRYCOUNT.
func oneMore(deliveries int64) int64 { return min(deliveries, math.MaxInt64-1) + 1 }

// assign makes an existing message pending for the consumer.
func (m member) assign(c *command.Call, id stream.ID, time, count int64) {
	m.group.Deliver(stream.Delivery{ID: id, Consumer: m.consumer, Time: time, Count: count})
	endClaim(withID(m.beginClaim(c), id), time, count)
}

func (m member) beginClaim(c *command.Call) *command.Effect {
	c.Changes++
	return c.Emit("XCLAIM").Arg(m.key).Word(m.group.Name).Word(m.consumer.Name).Int(0)
}

func endClaim(e *command.Effect, time, count int64) {
	e.Word("TIME").Int(time).Word("RETRYCOUNT").Int(count).Word("FORCE").Word("JUSTID").End()
}
