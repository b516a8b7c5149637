package streams

import (
	"math"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/stream"
)

const unlimited = math.MaxInt64

// openToRead returns a key's stream, or nil if there is no such key. If ok is false, WRONGTYPE has been written.
func openToRead(c *command.Call, key []byte) (s *stream.Stream, ok bool) {
	v, ok := c.Read(key, keyspace.Stream)
	s, _ = v.Object.(*stream.Stream)
	return s, ok
}

// openToWrite is openToRead for a stream, or any of its groups, that may be changed.
func openToWrite(c *command.Call, key []byte) (s *stream.Stream, ok bool) {
	v, ok := c.Write(key, keyspace.Stream)
	s, _ = v.Object.(*stream.Stream)
	return s, ok
}

func create(c *command.Call, key []byte) *stream.Stream {
	s := new(stream.Stream)
	c.Put(key, keyspace.Value{Type: keyspace.Stream, Object: s})
	return s
}

// noted reports a change to anything but a stream's entries. As in Redis, that does not disturb WATCH or client caches.
func noted(c *command.Call, key []byte, event string) {
	c.Changes++
	c.Notify(key, command.StreamEvents, event)
}

func replyMessage(c *command.Call, m stream.Message) {
	c.Out.Array(2)
	replyContents(c, m)
}

func replyContents(c *command.Call, m stream.Message) {
	replyID(c, m.ID)
	c.Out.Array(2 * m.Fields)
	for range m.Fields {
		name, value := m.Next()
		c.Out.Bulk(name)
		c.Out.Bulk(value)
	}
}

// listing writes an array whose length is known only at its end.
type listing struct {
	mark     resp.Mark
	n, limit int64
}

func beginListing(c *command.Call, limit int64) listing {
	return listing{mark: c.Out.Begin(), limit: limit}
}

// full counts an element that has been written, and reports whether it was the last one allowed.
func (l *listing) full() bool {
	l.n++
	return l.n >= l.limit
}

func (l *listing) end(c *command.Call) { c.Out.End(l.mark, resp.Array, int(l.n)) }

func replyRange(c *command.Call, s *stream.Stream, start, end stream.ID, limit int64) {
	out := beginListing(c, limit)
	for m := range s.Range(start, end) {
		if replyMessage(c, m); out.full() {
			break
		}
	}
	out.end(c)
}

func replyReverseRange(c *command.Call, s *stream.Stream, start, end stream.ID, limit int64) {
	out := beginListing(c, limit)
	for m := range s.ReverseRange(start, end) {
		if replyMessage(c, m); out.full() {
			break
		}
	}
	out.end(c)
}

func xrange(c *command.Call)    { queryRange(c, c.Args[2], c.Args[3], replyRange) }
func xrevrange(c *command.Call) { queryRange(c, c.Args[3], c.Args[2], replyReverseRange) }

func queryRange(c *command.Call, startArg, endArg []byte, reply func(*command.Call, *stream.Stream, stream.ID, stream.ID, int64)) {
	start, end, ok := parseRange(c, startArg, endArg)
	if !ok {
		return
	}
	limit := int64(unlimited)
	for args := c.Args[4:]; len(args) > 0; args = args[2:] {
		if len(args) < 2 || !command.Is(args[0], "COUNT") {
			c.Out.Error(command.ErrSyntax)
			return
		}
		if limit, ok = c.Int(args[1]); !ok {
			return
		}
	}
	switch s, ok := openToRead(c, c.Args[1]); {
	case !ok:
	case s == nil:
		c.Out.Array(0)
	case limit <= 0:
		c.Out.NullArray()
	default:
		reply(c, s, start, end, limit)
	}
}

func xlen(c *command.Call) {
	switch s, ok := openToRead(c, c.Args[1]); {
	case s != nil:
		c.Out.Int(int64(s.Len()))
	case ok:
		c.Out.Int(0)
	}
}

func xdel(c *command.Call) {
	s, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	var deleted int64
	if s != nil {
		if !checkIDs(c, c.Args[2:]) {
			return
		}
		for _, arg := range c.Args[2:] {
			if id, _ := scanID(arg, 0); s.Delete(id) {
				deleted++
			}
		}
	}
	if deleted > 0 {
		c.Changed(c.Args[1], command.StreamEvents, "xdel")
	}
	c.Out.Int(deleted)
}

// counters is the arguments of XSETID.
type counters struct {
	lastID, maxDeletedID stream.ID
	entriesAdded         int64
}

func parseCounters(c *command.Call) (n counters, ok bool) {
	n.entriesAdded = stream.Unknown
	n.lastID, ok = parseID(c, c.Args[2])
	for args := c.Args[3:]; ok && len(args) > 0; args = args[2:] {
		switch paired := len(args) > 1; {
		case paired && command.Is(args[0], "ENTRIESADDED"):
			n.entriesAdded, ok = c.IntBetween(args[1], 0, math.MaxInt64, "ERR entries_added must be positive")
		case paired && command.Is(args[0], "MAXDELETEDID"):
			if n.maxDeletedID, ok = parseID(c, args[1]); ok && n.lastID.Less(n.maxDeletedID) {
				c.Out.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
				return n, false
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return n, false
		}
	}
	return n, ok
}

// refusal is the error for counters that contradict s, or "".
func (n counters) refusal(c *command.Call, s *stream.Stream) string {
	if s == nil {
		return command.ErrNoSuchKey
	}
	switch newest, _ := s.Last(); {
	case n.lastID.Less(s.MaxDeletedID) && c.Expiry != command.KeepExpired: // a Redis 7.0 primary allows it
		return "ERR The ID specified in XSETID is smaller than current max_deleted_entry_id"
	case n.lastID.Less(newest.ID):
		return "ERR The ID specified in XSETID is smaller than the target stream top item"
	case n.entriesAdded != stream.Unknown && n.entriesAdded < int64(s.Len()):
		return "ERR The entries_added specified in XSETID is smaller than the target stream length"
	}
	return ""
}

func xsetid(c *command.Call) {
	n, ok := parseCounters(c)
	if !ok {
		return
	}
	s, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	if refusal := n.refusal(c, s); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	s.SetLastID(n.lastID)
	if n.entriesAdded != stream.Unknown {
		s.EntriesAdded = n.entriesAdded
	}
	if !n.maxDeletedID.IsZero() {
		s.MaxDeletedID = n.maxDeletedID
	}
	noted(c, c.Args[1], "xsetid")
	c.Out.OK()
}
