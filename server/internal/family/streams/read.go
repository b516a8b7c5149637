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
	claims          bool
	minIdle         int64
	// entriesLeft and maxBytes limit the whole reply, which starts at start.
	entriesLeft, maxBytes int64
	start                 resp.Mark
}

// spent reports whether the reply has reached MAXCOUNT or MAXSIZE.
func (r *reading) spent(c *command.Call) bool {
	return r.entriesLeft == 0 || int64(c.Out.Begin()-r.start) >= r.maxBytes
}

// full counts an entry that has been written, and reports whether it is the last one from its stream.
func (r *reading) full(c *command.Call, out *listing) bool {
	r.entriesLeft--
	return out.full() || r.spent(c)
}

// readKeys steps over the options as the handlers do, since a group or consumer may be named "streams".
func readKeys(args [][]byte, found []command.KeyRef) []command.KeyRef {
	for i := 1; i < len(args); i++ {
		switch {
		case command.Is(args[i], "GROUP"):
			i += 2
		case command.Is(args[i], "COUNT") || command.Is(args[i], "BLOCK") || command.Is(args[i], "CLAIM") ||
			command.Is(args[i], "MAXCOUNT") || command.Is(args[i], "MAXSIZE"):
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
	r = reading{entriesLeft: unlimited, maxBytes: unlimited, start: c.Out.Begin()}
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
	case more >= 1 && command.Is(args[0], "MAXCOUNT"):
		r.entriesLeft, ok = c.IntBetween(args[1], 1, unlimited, "ERR MAXCOUNT must be a positive integer")
		used = 2
	case more >= 1 && command.Is(args[0], "MAXSIZE"):
		r.maxBytes, ok = c.IntBetween(args[1], 1, unlimited, "ERR MAXSIZE must be a positive integer")
		used = 2
	case more >= 1 && command.Is(args[0], "CLAIM"):
		r.claims, used, groupOnly = true, 2, "CLAIM"
		if forGroup {
			r.minIdle, ok = c.IntIn(args[1], 0, unlimited, "ERR min-idle-time must be a positive integer")
		}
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
func (r *reading) finish(c *command.Call, served int, recheckMillis int64) {
	switch {
	case served > 0 && c.Out.RESP3:
		c.Out.End(r.start, resp.Map, served)
	case served > 0:
		c.Out.End(r.start, resp.Array, served)
	case !r.blocks || !c.Block(command.Wait{Keys: r.keys, Type: keyspace.Stream, OnLoss: r.grouped, Millis: r.millis, RecheckMillis: recheckMillis}):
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
	case "$", "+":
		if s.stream != nil {
			s.after = s.stream.LastID
			if newest, exists := s.stream.Last(); exists && id[0] == '+' {
				s.after, _ = newest.ID.Prev()
			}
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
	served := 0
	for _, s := range sources {
		if s.hasAfter(s.after) && !r.spent(c) {
			s.begin(c)
			start, _ := s.after.Next()
			out := beginListing(c, r.limit)
			for message := range s.stream.Range(start, stream.MaxID) {
				if replyMessage(c, message); r.full(c, &out) {
					break
				}
			}
			out.end(c)
			served++
		}
	}
	if served == 0 && r.blocks && slices.ContainsFunc(r.ids, func(id []byte) bool { return string(id) == "$" || string(id) == "+" }) {
		// When the command runs again, these must still mean the last ID as of now.
		c.Args = slices.Clone(c.Args)
		for i, s := range sources {
			c.Args[len(c.Args)-len(sources)+i] = s.after.Append(nil)
		}
	}
	r.finish(c, served, 0)
}
