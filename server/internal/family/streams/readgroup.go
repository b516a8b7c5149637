package streams

import (
	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

func (r *reading) openGroupSource(c *command.Call, key, id []byte) (s source, ok bool) {
	s.key = key
	if s.stream, ok = openToWrite(c, key); !ok {
		return s, false
	}
	if s.group = groupOf(s.stream, r.group); s.group == nil {
		c.Out.Error(noKeyOrGroup(key, r.group) + " in XREADGROUP with GROUP option")
		return s, false
	}
	switch string(id) {
	case "$":
		c.Out.Error("ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer " +
			"by specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.")
		return s, false
	case ">":
		s.after = stream.MaxID
		return s, true
	}
	s.after, ok = parseID(c, id)
	return s, ok
}

func xreadgroup(c *command.Call) {
	r, ok := parseReading(c, true)
	if !ok {
		return
	}
	sources := make([]source, 0, usualSources)
	for i, key := range r.keys {
		s, ok := r.openGroupSource(c, key, r.ids[i])
		if !ok {
			return
		}
		sources = append(sources, s)
	}
	var served int
	var recheck int64
	for _, s := range sources {
		if m := s.join(c, r.consumer); !r.spent(c) && r.serve(c, m) {
			served++
		} else if wait := r.untilClaimable(c, s.group); wait != 0 && (recheck == 0 || wait < recheck) {
			recheck = wait
		}
	}
	r.finish(c, served, recheck)
}

// untilClaimable returns the milliseconds for which CLAIM will find nothing in a group, or 0 for ever.
func (r *reading) untilClaimable(c *command.Call, g *stream.Group) int64 {
	if !r.claims || g.PendingLen() == 0 {
		return 0
	}
	return max(r.minIdle-max(c.Now-g.Oldest(), 0), 1)
}

// serve writes one stream's part of the reply, and reports whether there is one.
func (r *reading) serve(c *command.Call, m member) bool {
	if m.after != stream.MaxID {
		m.begin(c)
		r.redeliver(c, m)
		return true
	}
	var idle []stream.Delivery
	if r.claims {
		idle = m.claimable(c, r.minIdle, min(r.limit, r.entriesLeft))
	}
	hasNew := m.hasAfter(m.group.LastID)
	if len(idle) == 0 && !hasNew {
		return false
	}
	m.begin(c)
	out, full := beginListing(c, r.limit), false
	for i := 0; i < len(idle) && !full; i++ {
		message, _ := m.stream.Get(idle[i].ID)
		r.replyDelivered(c, message, max(c.Now-idle[i].Time, 0), idle[i].Count)
		m.assign(c, message.ID, c.Now, oneMore(idle[i].Count))
		m.consumer.ActiveTime, full = c.Now, r.full(c, &out)
	}
	if hasNew && !full {
		r.deliverNew(c, m, &out)
	}
	out.end(c)
	return true
}

// replyDelivered writes a message and, under CLAIM, what became of it before.
func (r *reading) replyDelivered(c *command.Call, message stream.Message, idle, deliveries int64) {
	if !r.claims {
		replyMessage(c, message)
		return
	}
	c.Out.Array(4)
	replyContents(c, message)
	c.Out.Int(idle)
	c.Out.Int(deliveries)
}

// deliverNew replies with entries that the group has not seen, of which there is at least one.
func (r *reading) deliverNew(c *command.Call, m member, out *listing) {
	var claim *command.Effect
	if !r.noAck {
		claim = m.beginClaim(c)
	}
	start, _ := m.group.LastID.Next()
	for message := range m.stream.Range(start, stream.MaxID) {
		m.group.Advance(message.ID)
		if !r.noAck {
			m.group.Deliver(stream.Delivery{ID: message.ID, Consumer: m.consumer, Time: c.Now, Count: 1})
			withID(claim, message.ID)
		}
		if r.replyDelivered(c, message, 0, 0); r.full(c, out) {
			break
		}
	}
	if !r.noAck {
		m.consumer.ActiveTime = c.Now
		endClaim(claim, c.Now, 1)
	}
	m.logPosition(c)
}

// redeliver replies with the consumer's own pending entries.
func (r *reading) redeliver(c *command.Call, m member) {
	out := beginListing(c, r.limit)
	for d, more := m.pendingAfter(m.after, m.consumer); more; d, more = m.pendingAfter(d.ID, m.consumer) {
		if message, exists := m.stream.Get(d.ID); exists {
			replyMessage(c, message)
			m.assign(c, d.ID, c.Now, oneMore(d.Count))
		} else {
			c.Out.Array(2)
			replyID(c, d.ID)
			c.Out.NullArray()
		}
		if r.full(c, &out) {
			break
		}
	}
	out.end(c)
}
