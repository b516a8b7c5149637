// Package tracking is CLIENT TRACKING: it tells clients when keys that they may have cached change.
package tracking

import (
	"maps"
	"slices"

	"picket/internal/conncmd"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// redirectChannel carries invalidations to a RESP2 client that they are redirected to.
const redirectChannel = "__redis__:invalidate"

// About what the maps take for a key, for each of its readers, and for a prefix.
const (
	keyOverhead    = 200
	readerOverhead = 16
	prefixOverhead = 128
)

// Conn is a connection that can be sent invalidations.
type Conn interface {
	// Speaks says in which ways it can be told.
	Speaks() (resp3, subscribed bool)
	// Push has write add a message, which leaves with the effects of the open unit.
	Push(write func(*resp.Writer))
}

// Client is one connection's part in a Table.
type Client struct {
	ID   int64
	Conn Conn
	// State is nil while tracking is off. Table.Set replaces it.
	State *conncmd.Tracking

	prefixMemory int
}

// Memory estimates what the client's prefixes take.
func (c *Client) Memory() int { return c.prefixMemory }

// Table knows which clients may have cached which keys, in any database.
type Table struct {
	// Find returns the connection that has an id, or nil.
	Find func(id int64) Conn

	clients map[int64]*Client
	// readers holds client ids, which outlive their clients harmlessly.
	readers  map[string]map[int64]struct{}
	prefixes map[string]*prefix
	// changed are the prefixes that have something to broadcast.
	changed []*prefix
	keyRefs []command.KeyRef
	// items counts the ids in readers, and keyBytes the length of its keys.
	items, keyBytes int
}

type prefix struct {
	clients []*Client
	// changed maps the keys changed in this unit to who changed them.
	changed map[string]*Client
}

// Clients counts those that have tracking on.
func (t *Table) Clients() int { return len(t.clients) }

// Counts returns the numbers of tracked keys, of their readers, and of prefixes.
func (t *Table) Counts() (keys, items, prefixes int) { return len(t.readers), t.items, len(t.prefixes) }

// Memory estimates the size of the table. Prefixes count toward their clients.
func (t *Table) Memory() int { return t.keyBytes + len(t.readers)*keyOverhead + t.items*readerOverhead }

func (t *Table) forgetReaders() {
	t.readers, t.items, t.keyBytes = map[string]map[int64]struct{}{}, 0, 0
}

// Set gives a client the state that conncmd.Track has returned. nil switches tracking off.
func (t *Table) Set(c *Client, next *conncmd.Tracking) {
	if next == nil {
		t.remove(c)
		return
	}
	if t.clients == nil {
		t.clients, t.prefixes = map[int64]*Client{}, map[string]*prefix{}
		t.forgetReaders()
	}
	added := next.Prefixes
	if c.State != nil {
		added = added[len(c.State.Prefixes):]
	}
	for _, text := range added {
		if t.prefixes[text] == nil {
			t.prefixes[text] = &prefix{}
		}
		t.prefixes[text].clients = append(t.prefixes[text].clients, c)
		c.prefixMemory += len(text) + prefixOverhead
	}
	t.clients[c.ID], c.State = c, next
}

func (t *Table) remove(c *Client) {
	if c.State == nil {
		return
	}
	for _, text := range c.State.Prefixes {
		p := t.prefixes[text]
		if p.clients = slices.DeleteFunc(p.clients, func(other *Client) bool { return other == c }); len(p.clients) == 0 {
			delete(t.prefixes, text)
		}
	}
	c.State, c.prefixMemory = nil, 0
	if delete(t.clients, c.ID); len(t.clients) == 0 {
		t.forgetReaders()
	}
}

// Read notes the keys of a reading command that a tracking client has run.
func (t *Table) Read(c *Client, cmd *command.Spec, args [][]byte) {
	if s := c.State; s.Broadcast || s.OptIn && !s.Exception || s.OptOut && s.Exception {
		return
	}
	t.keyRefs = cmd.AppendKeys(t.keyRefs[:0], args)
	for _, ref := range t.keyRefs {
		ids := t.readers[string(args[ref.Index])]
		if ids == nil {
			ids = map[int64]struct{}{}
			t.readers[string(args[ref.Index])] = ids
			t.keyBytes += len(args[ref.Index])
		}
		before := len(ids)
		ids[c.ID] = struct{}{}
		t.items += len(ids) - before
	}
}

// Touched invalidates a key that a client has changed, or nobody if by is nil.
func (t *Table) Touched(key []byte, by *Client) {
	for text, p := range t.prefixes {
		if len(key) < len(text) || string(key[:len(text)]) != text {
			continue
		}
		if p.changed == nil {
			p.changed = map[string]*Client{}
			t.changed = append(t.changed, p)
		}
		p.changed[string(key)] = by
	}
	if t.readers[string(key)] != nil {
		t.tellReaders(string(key), by)
	}
}

func (t *Table) tellReaders(key string, by *Client) {
	for id := range t.readers[key] {
		if c := t.clients[id]; c != nil && !c.State.Broadcast && (!c.State.NoLoop || c != by) {
			t.send(c, []string{key})
		}
	}
	t.items, t.keyBytes = t.items-len(t.readers[key]), t.keyBytes-len(key)
	delete(t.readers, key)
}

// TouchedAll tells every client to forget everything.
func (t *Table) TouchedAll() {
	for _, c := range t.clients {
		t.send(c, nil)
	}
	t.forgetReaders()
}

// HasBroadcasts reports whether Broadcast has anything to do.
func (t *Table) HasBroadcasts() bool { return len(t.changed) > 0 }

// Broadcast ends a unit. It sends each prefix's changed keys in one message.
func (t *Table) Broadcast() {
	for _, p := range t.changed {
		all := slices.Sorted(maps.Keys(p.changed))
		for _, c := range p.clients {
			keys := all
			if c.State.NoLoop {
				keys = slices.DeleteFunc(slices.Clone(all), func(key string) bool { return p.changed[key] == c })
			}
			if len(keys) > 0 {
				t.send(c, keys)
			}
		}
		p.changed = nil
	}
	t.changed = nil
}

// Trim takes a step toward at most maxKeys keys, unless that is 0, by invalidating some that have not changed.
func (t *Table) Trim(maxKeys int) {
	const perStep = 10_000
	excess := min(len(t.readers)-maxKeys, perStep)
	for key := range t.readers {
		if excess--; excess < 0 || maxKeys == 0 {
			return
		}
		t.tellReaders(key, nil)
	}
}

// send tells c of changed keys; nil means all keys.
func (t *Table) send(c *Client, keys []string) {
	to, redirect := c.Conn, c.State.Redirect
	if redirect != 0 {
		if to = t.Find(redirect); to == nil {
			c.breakRedirect()
			return
		}
	}
	if resp3, subscribed := to.Speaks(); !resp3 && (redirect == 0 || !subscribed) {
		return // RESP2 has no way to say it on this connection
	}
	to.Push(func(w *resp.Writer) {
		if w.RESP3 {
			w.Push(2)
			w.BulkString("invalidate")
		} else {
			w.Array(3)
			w.BulkString("message")
			w.BulkString(redirectChannel)
		}
		if keys == nil {
			w.Null()
		} else {
			w.Strings(keys...)
		}
	})
}

func (c *Client) breakRedirect() {
	c.State.RedirectBroken = true
	if resp3, _ := c.Conn.Speaks(); resp3 {
		c.Conn.Push(func(w *resp.Writer) {
			w.Push(2)
			w.BulkString("tracking-redir-broken")
			w.Int(c.State.Redirect)
		})
	}
}
