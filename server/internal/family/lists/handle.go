package lists

import (
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/list"
)

// handle is a key's list, in either form, for the length of a command. A missing key is an empty list.
// Whoever opens a handle releases it.
type handle struct {
	*list.List
	key      []byte
	deadline int64
}

func openToRead(c *command.Call, key []byte) (*list.List, bool) {
	v, ok := c.Read(key, keyspace.List)
	if !ok {
		return nil, false
	}
	return list.Open(v), true
}

func openToWrite(c *command.Call, key []byte) (handle, bool) {
	v, ok := c.Write(key, keyspace.List)
	if !ok {
		return handle{}, false
	}
	return handle{list.Open(v), key, v.Deadline}, true
}

// commit stores the list and reports the change. No element may be read afterwards.
func (h handle) commit(c *command.Call, event string) {
	switch {
	case h.Len() == 0:
		c.Delete(h.key)
		c.Changed(h.key, command.ListEvents, event)
		c.Notify(h.key, command.GenericEvents, "del")
		return
	case h.IsView() || h.ShouldPack(c.Limits.ListMaxSize):
		v := h.Value(c.Limits.ListMaxSize, &c.Scratch)
		v.Deadline = h.deadline
		c.Put(h.key, v)
	}
	c.Changed(h.key, command.ListEvents, event)
}

// side is how commands and events name one end of a list.
type side struct{ word, popCommand, pushCommand, popEvent, pushEvent string }

var (
	left  = side{"LEFT", "LPOP", "LPUSH", "lpop", "lpush"}
	right = side{"RIGHT", "RPOP", "RPUSH", "rpop", "rpush"}
)

func sideOf(end list.End) *side {
	if end == list.Head {
		return &left
	}
	return &right
}

func parseEnd(c *command.Call, arg []byte) (end list.End, ok bool) {
	switch {
	case command.Is(arg, left.word):
		return list.Head, true
	case command.Is(arg, right.word):
		return list.Tail, true
	}
	c.Out.Error(command.ErrSyntax)
	return end, false
}

func replyElements(c *command.Call, it list.Iterator, n int) {
	c.Out.Array(n)
	for range n {
		c.Out.Bulk(it.Next())
	}
}
