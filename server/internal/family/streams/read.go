package streams

import (
	"slices"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/stream"
)

// reading is the arguments of XREAD or XREADGROUP.
type reading struct {
	limit, millis   int64
	blocks, noAck   bool
	grouped         bool
	group, consumer []byte
	keys, ids       [][]byte
}

// readKeys steps over the options as the handlers do, since a group or consumer may be named "streams".
func readKeys(args [][]byte, found []command.KeyRef) []command.KeyRef {
	for i := 1; i < len(args); i++ {
		switch {
		case command.Is(args[i], "GROUP"):
			i += 2
		case command.Is(args[i], "COUNT") || command.Is(args[i], "BLOCK"):
			i++
		case command.Is(args[i], "STREAMS"):
			for n := range (len(args) - i - 1) / 2 {
				found = append(found, command.KeyRef{Index: i + 1 + n, Access: command.Reads})
			}
			return found
		}
	}
	return found
}

func parseReading(c *command.Call, forGroup bool) (r reading, ok bool) {
	for args := c.Args[1:]; len(args) > 0 && r.keys == nil; {
		used := r.take(c, args, forGroup)
		if used == 0 {
			return r, false
		}
		args = args[used:]
	}
	if r.limit <= 0 {
		r.limit = unlimited
	}
	switch {
	case r.keys == nil:
		c.Out.Error(command.ErrSyntax)
	case forGroup && !r.grouped:
		c.Out.Error("ERR Missing GROUP option for XREADGROUP")
	default:
		return r, true
	}
	return r, false
}

// take reads the option at the start of args and returns the number of arguments used, or 0 after replying with an error.
func (r *reading) take(c *command.Call, args [][]byte, forGroup bool) (used int) {
	ok, groupOnly := true, ""
	switch more := len(args) - 1; {
	case more >= 1 && command.Is(args[0], "BLOCK"):
		r.millis, ok = c.TimeoutMillis(args[1])
		r.blocks, used = true, 2
	case more >= 1 && command.Is(args[0], "COUNT"):
		r.limit, ok = c.Int(args[1])
		used = 2
	case more >= 1 && command.Is(args[0], "STREAMS"):
		if more%2 != 0 {
			c.Out.Error(unbalanced(forGroup))
			return 0
		}
		r.keys, r.ids, used = args[1:1+more/2], args[1+more/2:], len(args)
	case more >= 2 && command.Is(args[0], "GROUP"):
		r.grouped, r.group, r.consumer, used, groupOnly = true, args[1], args[2], 3, "GROUP"
	case command.Is(args[0], "NOACK"):
		r.noAck, used, groupOnly = true, 1, "NOACK"
	default:
		c.Out.Error(command.ErrSyntax)
	}
	if groupOnly != "" && !forGroup {
		c.Out.Error("ERR The " + groupOnly + " option is only supported by XREADGROUP. You called XREAD instead.")
		return 0
	}
	if !ok {
		return 0
	}
	return used
}

func unbalanced(forGroup bool) string {
	if forGroup {
		return "ERR Unbalanced 'xreadgroup' list of streams: for each stream key an ID or '>' must be specified."
	}
	return "ERR Unbalanced 'xread' list of streams: for each stream key an ID or '$' must be specified."
}

// source is one of the streams read.
type source struct {
	key    []byte
	stream *stream.Stream // nil if the key does not exist
	group  *stream.Group
	// after is the ID to read beyond. For a group, MaxID stands for ">".
	after stream.ID
}

// usualSources is the number of streams that can be read without allocating.
const usualSources = 4

// hasAfter reports whether there is an entry beyond id.
func (s source) hasAfter(id stream.ID) bool {
	if s.stream == nil {
		return false
	}
	newest, _ := s.stream.Last()
	return id.Less(newest.ID)
}

// begin writes what precedes a stream's entries in the reply.
func (s source) begin(c *command.Call) {
	if !c.Out.RESP3 {
		c.Out.Array(2)
	}
	c.Out.Bulk(s.key)
}

// finish closes a reply that has entries of served streams. With none, it blocks or replies null.
func (r *reading) finish(c *command.Call, mark resp.Mark, served int) {
	switch {
	case served > 0 && c.Out.RESP3:
		c.Out.End(mark, resp.Map, served)
	case served > 0:
		c.Out.End(mark, resp.Array, served)
	case !r.blocks || !c.Block(command.Wait{Keys: r.keys, Type: keyspace.Stream, OnLoss: r.grouped, Millis: r.millis}):
		c.Out.NullArray()
	}
}

func openSource(c *command.Call, key, id []byte) (s source, ok bool) {
	s.key = key
	if s.stream, ok = openToRead(c, key); !ok {
		return s, false
	}
	switch string(id) {
	case ">":
		c.Out.Error("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
		return s, false
	case "$":
		if s.stream != nil {
			s.after = s.stream.LastID
		}
		return s, true
	}
	s.after, ok = parseID(c, id)
	return s, ok
}

func xread(c *command.Call) {
	r, ok := parseReading(c, false)
	if !ok {
		return
	}
	sources := make([]source, 0, usualSources)
	for i, key := range r.keys {
		s, ok := openSource(c, key, r.ids[i])
		if !ok {
			return
		}
		sources = append(sources, s)
	}
	mark, served := c.Out.Begin(), 0
	for _, s := range sources {
		if s.hasAfter(s.after) {
			s.begin(c)
			start, _ := s.after.Next()
			replyRange(c, s.stream, start, stream.MaxID, r.limit)
			served++
		}
	}
	if served == 0 && r.blocks && slices.ContainsFunc(r.ids, func(id []byte) bool { return string(id) == "$" }) {
		// When the command runs again, "$" must still mean the last ID as of now.
		c.Args = slices.Clone(c.Args)
		for i, s := range sources {
			c.Args[len(c.Args)-len(sources)+i] = s.after.Append(nil)
		}
	}
	r.finish(c, mark, served)
}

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
	mark, served := c.Out.Begin(), 0
	for _, s := range sources {
		m := s.join(c, r.consumer)
		switch {
		case s.after != stream.MaxID:
			s.begin(c)
			m.redeliver(c, r.limit)
			served++
		case s.hasAfter(s.group.LastID):
			s.begin(c)
			m.deliverNew(c, r.limit, r.noAck)
			served++
		}
	}
	r.finish(c, mark, served)
}

// deliverNew replies with entries that the group has not seen, of which there is at least one.
func (m member) deliverNew(c *command.Call, limit int64, noAck bool) {
	var claim *command.Effect
	if !noAck {
		claim = m.beginClaim(c)
	}
	start, _ := m.group.LastID.Next()
	out := beginListing(c, limit)
	for message := range m.stream.Range(start, stream.MaxID) {
		m.group.Advance(message.ID)
		if !noAck {
			m.group.Deliver(stream.Delivery{ID: message.ID, Consumer: m.consumer, Time: c.Now, Count: 1})
			withID(claim, message.ID)
		}
		if replyMessage(c, message); out.full() {
			break
		}
	}
	out.end(c)
	if !noAck {
		m.consumer.ActiveTime = c.Now
		endClaim(claim, c.Now, 1)
	}
	m.logPosition(c)
}

// redeliver replies with the consumer's own pending entries.
func (m member) redeliver(c *command.Call, limit int64) {
	out := beginListing(c, limit)
	for d, more := m.pendingAfter(m.after, m.consumer); more; d, more = m.pendingAfter(d.ID, m.consumer) {
		if message, exists := m.stream.Get(d.ID); exists {
			replyMessage(c, message)
			m.assign(c, d.ID, c.Now, oneMore(d.Count))
		} else {
			c.Out.Array(2)
			replyID(c, d.ID)
			c.Out.NullArray()
		}
		if out.full() {
			break
		}
	}
	out.end(c)
}
