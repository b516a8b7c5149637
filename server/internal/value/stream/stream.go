// Package stream holds the stream type: entries in pointer-free, copy-on-write nodes, and consumer groups
// whose pending lists are chunked the same way.
package stream

import (
	"iter"
	"slices"
	"sort"

	"picket/server/internal/keyspace"
	"picket/server/internal/value/frame"
)

const (
	streamBytes = 112
	// maxNodeBytes bounds a node whatever the settings say, since a write may have to copy one.
	maxNodeBytes = 64 << 10
)

// NodeLimits are stream-node-max-bytes and stream-node-max-entries. Zero means no limit.
type NodeLimits struct{ Bytes, Entries int }

// Stream is a log of entries in ID order. The zero value is an empty stream.
type Stream struct {
	// LastID is the greatest ID ever added, or set by XSETID. No entry is greater.
	LastID ID
	// MaxDeletedID is the greatest ID removed by Delete. Trimming does not count.
	MaxDeletedID ID
	// EntriesAdded counts entries over the stream's whole life.
	EntriesAdded int64

	nodes  []node
	length int
	groups []*Group // by name
	held   int      // bytes of nodes and groups

	producers *Producers
}

// Len is the number of entries.
func (s *Stream) Len() int { return s.length }

// Nodes is the number of nodes that hold the entries.
func (s *Stream) Nodes() int { return len(s.nodes) }

// MemoryUsage is the number of bytes held.
func (s *Stream) MemoryUsage() int {
	if s.producers != nil {
		return streamBytes + s.held + s.producers.held
	}
	return streamBytes + s.held
}

// Encoding is the name that OBJECT ENCODING gives to a stream.
func (s *Stream) Encoding() string { return "stream" }

// Clone is Copy, for the keyspace.
func (s *Stream) Clone() keyspace.Object { return s.Copy() }

// Copy returns an independent stream that shares s's chunks until either side writes to them.
func (s *Stream) Copy() *Stream {
	for i := range s.nodes {
		s.nodes[i].shared = true
	}
	clone := *s
	clone.nodes = slices.Clone(s.nodes)
	clone.groups = make([]*Group, len(s.groups))
	for i, g := range s.groups {
		clone.groups[i] = g.copyFor(&clone)
	}
	if s.producers != nil {
		clone.producers = s.producers.clone()
	}
	return &clone
}

// Bare returns a stream that has s's groups and producers, and has never had an entry. It is for reading only.
func (s *Stream) Bare() *Stream { return &Stream{groups: s.groups, producers: s.producers} }

// Add appends an entry. id is greater than LastID, and pairs holds at least one name and value.
func (s *Stream) Add(id ID, pairs [][]byte, limits NodeLimits) {
	if s.needsNode(id, pairs, limits) {
		s.startNode(id, pairs)
	}
	n := &s.nodes[len(s.nodes)-1]
	s.own(n)
	before := cap(n.buf)
	n.add(id, pairs)
	s.held += cap(n.buf) - before
	s.length++
	s.EntriesAdded++
	s.LastID = id
	if s.producers != nil {
		s.producers.sweep(id.Ms)
	}
}

func (s *Stream) needsNode(id ID, pairs [][]byte, limits NodeLimits) bool {
	if len(s.nodes) == 0 {
		return true
	}
	n := &s.nodes[len(s.nodes)-1]
	size := len(n.buf)
	for _, p := range pairs {
		size += len(p)
	}
	return size >= maxNodeBytes || limits.Bytes > 0 && size >= limits.Bytes ||
		limits.Entries > 0 && n.added >= limits.Entries ||
		id.Ms < n.baseMs // XSETID went back past entries that have been deleted
}

// startNode closes the last node and opens one sized like it.
func (s *Stream) startNode(id ID, pairs [][]byte) {
	capacity := 0
	if len(s.nodes) > 0 {
		full := &s.nodes[len(s.nodes)-1]
		if full.added > 1 {
			capacity = min(len(full.buf)+len(full.buf)/16, maxNodeBytes)
		}
		if cap(full.buf)-len(full.buf) > cap(full.buf)/4 {
			s.reallocate(full)
		}
	}
	n := newNode(id, pairs, capacity)
	s.nodes = append(s.nodes, n)
	s.held += nodeBytes + cap(n.buf)
}

func (s *Stream) own(n *node) {
	if n.shared {
		s.reallocate(n)
	}
}

func (s *Stream) reallocate(n *node) {
	buf := slices.Clone(n.buf)
	s.held += cap(buf) - cap(n.buf)
	n.buf, n.shared = buf, false
}

func (s *Stream) removeNode(i int) {
	s.held -= nodeBytes + cap(s.nodes[i].buf)
	s.length -= s.nodes[i].live
	s.nodes = removeAt(s.nodes, i)
}

// removeAt closes up position i, moving the shorter side, so that removal at the front takes constant time.
func removeAt[T any](items []T, i int) []T {
	switch {
	case len(items) == 1:
		return nil
	case i >= len(items)/2:
		return slices.Delete(items, i, i+1)
	}
	copy(items[1:], items[:i])
	clear(items[:1])
	return items[1:]
}

// nodeFor is the position of the first node that may hold id or anything greater.
func (s *Stream) nodeFor(id ID) int {
	return sort.Search(len(s.nodes), func(i int) bool { return !s.nodes[i].last.Less(id) })
}

// Delete removes one entry and reports whether it existed.
func (s *Stream) Delete(id ID) bool {
	i := s.nodeFor(id)
	if i == len(s.nodes) {
		return false
	}
	n := &s.nodes[i]
	for run := n.buf[n.lo:]; len(run) > 0; {
		payload, rest := frame.First(run)
		if found, _ := n.id(payload); found == id {
			s.cut(i, len(n.buf)-len(run), len(n.buf)-len(rest))
			if s.MaxDeletedID.Less(id) {
				s.MaxDeletedID = id
			}
			return true
		}
		run = rest
	}
	return false
}

// cut removes the entry at buf[from:to] of node i.
func (s *Stream) cut(i, from, to int) {
	n := &s.nodes[i]
	n.live--
	s.length--
	switch {
	case n.live == 0:
		s.removeNode(i)
	case from == n.lo:
		n.lo = to
	default:
		s.own(n)
		n.buf = append(n.buf[:from], n.buf[to:]...)
	}
}

// SetLastID moves LastID to id, which no entry exceeds.
func (s *Stream) SetLastID(id ID) {
	s.LastID = id
	// Nodes remember deleted entries, which must not stay ahead of the entries to come.
	for i := len(s.nodes) - 1; i >= 0 && id.Less(s.nodes[i].last); i-- {
		s.nodes[i].last = id
	}
}

// Range yields the entries from start to end, both included.
func (s *Stream) Range(start, end ID) iter.Seq[Message] {
	return func(yield func(Message) bool) { s.forward(start, end, yield) }
}

// ReverseRange yields the entries of Range, newest first.
func (s *Stream) ReverseRange(start, end ID) iter.Seq[Message] {
	return func(yield func(Message) bool) { s.backward(start, end, yield) }
}

func (s *Stream) forward(start, end ID, yield func(Message) bool) {
	for i := s.nodeFor(start); i < len(s.nodes); i++ {
		n := &s.nodes[i]
		for run := n.buf[n.lo:]; len(run) > 0; {
			var payload []byte
			payload, run = frame.First(run)
			id, body := n.id(payload)
			if end.Less(id) || !id.Less(start) && !yield(n.entry(id, body)) {
				return
			}
		}
	}
}

func (s *Stream) backward(start, end ID, yield func(Message) bool) {
	for i := min(s.nodeFor(end), len(s.nodes)-1); i >= 0; i-- {
		n := &s.nodes[i]
		for run := n.buf[n.lo:]; len(run) > 0; {
			var payload []byte
			payload, run = frame.Last(run)
			id, body := n.id(payload)
			if id.Less(start) || !end.Less(id) && !yield(n.entry(id, body)) {
				return
			}
		}
	}
}

// Get returns the entry with the given ID.
func (s *Stream) Get(id ID) (Message, bool) {
	for e := range s.Range(id, id) {
		return e, true
	}
	return Message{}, false
}

// First returns the oldest entry. For an empty stream its ID is zero.
func (s *Stream) First() (Message, bool) {
	for e := range s.Range(ID{}, MaxID) {
		return e, true
	}
	return Message{}, false
}

// Last returns the newest entry. For an empty stream its ID is zero.
func (s *Stream) Last() (Message, bool) {
	for e := range s.ReverseRange(ID{}, MaxID) {
		return e, true
	}
	return Message{}, false
}

// Trim says which of the oldest entries to remove: those beyond MaxLen, or with ByID those below MinID.
type Trim struct {
	ByID   bool
	MaxLen int64
	MinID  ID
	// Approximate removes only whole nodes, and no more than Limit entries unless Limit is zero.
	Approximate bool
	Limit       int64
}

// Trim removes old entries and returns how many.
func (s *Stream) Trim(t Trim) int {
	before := s.length
	for len(s.nodes) > 0 && (t.ByID || int64(s.length) > t.MaxLen) {
		n := &s.nodes[0]
		if t.Limit > 0 && int64(before-s.length+n.live) > t.Limit {
			break
		}
		if t.ByID && n.last.Less(t.MinID) || !t.ByID && int64(s.length-n.live) >= t.MaxLen {
			s.removeNode(0)
			continue
		}
		if !t.Approximate {
			s.trimWithin(n, t)
		}
		break
	}
	return before - s.length
}

func (s *Stream) trimWithin(n *node, t Trim) {
	for n.live > 0 {
		payload, rest := frame.First(n.buf[n.lo:])
		if id, _ := n.id(payload); t.ByID && !id.Less(t.MinID) || !t.ByID && int64(s.length) <= t.MaxLen {
			return
		}
		n.lo = len(n.buf) - len(rest)
		n.live--
		s.length--
	}
}
