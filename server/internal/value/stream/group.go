package stream

import (
	"iter"
	"slices"
	"sort"
)

const (
	groupBytes      = 168
	consumerBytes   = 96
	receiptRowBytes = 40
	idRowBytes      = 16
)

// Unknown stands for a count of entries read that cannot be told, and for a consumer that was never active.
const Unknown = -1

// Group is a consumer group.
type Group struct {
	Name string
	// LastID is the last entry delivered.
	LastID ID
	// EntriesRead is the position of LastID among all entries ever added, or Unknown.
	EntriesRead int64

	stream *Stream
	// pending holds exactly the IDs in the consumers' own tables, each naming its consumer's slot.
	pending   table[receipt]
	consumers []*Consumer // by name
	slots     []*Consumer
	freeSlots []uint32
	held      int
	// oldest is no later than any pending entry's time.
	oldest int64
}

// Consumer is a member of a group. Times are Unix milliseconds.
type Consumer struct {
	Name       string
	SeenTime   int64 // last attempt to read or claim
	ActiveTime int64 // last success, or Unknown

	slot    uint32
	pending table[struct{}]
}

type receipt struct {
	time, count int64
	slot        uint32
}

// Delivery is an entry that was delivered and not yet acknowledged.
type Delivery struct {
	ID       ID
	Consumer *Consumer
	Time     int64
	Count    int64
}

// Groups returns the groups in name order. The caller does not change the slice.
func (s *Stream) Groups() []*Group { return s.groups }

func (s *Stream) findGroup(name []byte) (int, bool) {
	i := sort.Search(len(s.groups), func(i int) bool { return s.groups[i].Name >= string(name) })
	return i, i < len(s.groups) && s.groups[i].Name == string(name)
}

// Group returns the named group, or nil.
func (s *Stream) Group(name []byte) *Group {
	if i, ok := s.findGroup(name); ok {
		return s.groups[i]
	}
	return nil
}

// CreateGroup adds a group. It returns nil if the name is taken.
func (s *Stream) CreateGroup(name []byte, lastID ID, entriesRead int64) *Group {
	i, taken := s.findGroup(name)
	if taken {
		return nil
	}
	g := &Group{Name: string(name), LastID: lastID, EntriesRead: entriesRead, stream: s}
	s.groups = slices.Insert(s.groups, i, g)
	g.account(groupBytes + len(name))
	return g
}

// DestroyGroup removes a group and reports whether it existed.
func (s *Stream) DestroyGroup(name []byte) bool {
	i, ok := s.findGroup(name)
	if ok {
		s.held -= s.groups[i].held
		s.groups = slices.Delete(s.groups, i, i+1)
	}
	return ok
}

func (g *Group) account(bytes int) {
	g.held += bytes
	g.stream.held += bytes
}

func (g *Group) copyFor(s *Stream) *Group {
	clone := *g
	clone.stream = s
	clone.pending = g.pending.clone()
	clone.freeSlots = slices.Clone(g.freeSlots)
	clone.slots = make([]*Consumer, len(g.slots))
	clone.consumers = make([]*Consumer, len(g.consumers))
	for i, original := range g.consumers {
		c := *original
		c.pending = original.pending.clone()
		clone.consumers[i], clone.slots[c.slot] = &c, &c
	}
	return &clone
}

// Consumers returns the consumers in name order. The caller does not change the slice.
func (g *Group) Consumers() []*Consumer { return g.consumers }

func (g *Group) findConsumer(name []byte) (int, bool) {
	i := sort.Search(len(g.consumers), func(i int) bool { return g.consumers[i].Name >= string(name) })
	return i, i < len(g.consumers) && g.consumers[i].Name == string(name)
}

// Consumer returns the named consumer, or nil.
func (g *Group) Consumer(name []byte) *Consumer {
	if i, ok := g.findConsumer(name); ok {
		return g.consumers[i]
	}
	return nil
}

// EnsureConsumer returns the named consumer, creating it as seen now if need be.
func (g *Group) EnsureConsumer(name []byte, now int64) (c *Consumer, created bool) {
	i, ok := g.findConsumer(name)
	if ok {
		return g.consumers[i], false
	}
	c = &Consumer{Name: string(name), SeenTime: now, ActiveTime: Unknown}
	if last := len(g.freeSlots) - 1; last >= 0 {
		c.slot, g.freeSlots = g.freeSlots[last], g.freeSlots[:last]
		g.slots[c.slot] = c
	} else {
		c.slot = uint32(len(g.slots))
		g.slots = append(g.slots, c)
	}
	g.consumers = slices.Insert(g.consumers, i, c)
	g.account(consumerBytes + len(name))
	return c, true
}

// DeleteConsumer removes a consumer together with its pending entries.
func (g *Group) DeleteConsumer(c *Consumer) {
	before := g.pending.bytes(receiptRowBytes)
	c.pending.ascend(ID{}, func(id ID, _ struct{}) bool {
		g.pending.delete(id)
		return true
	})
	g.account(g.pending.bytes(receiptRowBytes) - before - c.pending.bytes(idRowBytes) - consumerBytes - len(c.Name))
	i, _ := g.findConsumer([]byte(c.Name))
	g.consumers = slices.Delete(g.consumers, i, i+1)
	g.slots[c.slot] = nil
	g.freeSlots = append(g.freeSlots, c.slot)
}

// PendingLen is the number of the group's pending entries.
func (g *Group) PendingLen() int { return g.pending.count }

// PendingLen is the number of the consumer's pending entries.
func (c *Consumer) PendingLen() int { return c.pending.count }

// PendingBounds returns the least and greatest pending ID, of which there is at least one.
func (g *Group) PendingBounds() (first, last ID) { return g.pending.bounds() }

func (g *Group) describe(id ID, d receipt) Delivery {
	return Delivery{ID: id, Consumer: g.slots[d.slot], Time: d.time, Count: d.count}
}

// Pending looks up one pending entry.
func (g *Group) Pending(id ID) (Delivery, bool) {
	if d, ok := g.pending.get(id); ok {
		return g.describe(id, d), true
	}
	return Delivery{}, false
}

// PendingFrom yields the pending entries from start on: the group's, or only owner's if that is not nil.
// The group does not change meanwhile.
func (g *Group) PendingFrom(start ID, owner *Consumer) iter.Seq[Delivery] {
	return func(yield func(Delivery) bool) { g.ascend(start, owner, yield) }
}

func (g *Group) ascend(start ID, owner *Consumer, yield func(Delivery) bool) {
	if owner == nil {
		g.pending.ascend(start, func(id ID, d receipt) bool { return yield(g.describe(id, d)) })
		return
	}
	owner.pending.ascend(start, func(id ID, _ struct{}) bool {
		p, _ := g.Pending(id)
		return yield(p)
	})
}

// Deliver records p, taking the entry from any consumer that had it.
func (g *Group) Deliver(p Delivery) {
	if old, ok := g.pending.get(p.ID); ok && old.slot != p.Consumer.slot {
		g.disown(g.slots[old.slot], p.ID)
	}
	g.oldest = min(g.oldest, p.Time)
	owned := &p.Consumer.pending
	before := g.pending.bytes(receiptRowBytes) + owned.bytes(idRowBytes)
	g.pending.put(p.ID, receipt{time: p.Time, count: p.Count, slot: p.Consumer.slot})
	owned.put(p.ID, struct{}{})
	g.account(g.pending.bytes(receiptRowBytes) + owned.bytes(idRowBytes) - before)
}

// Ack removes a pending entry and reports whether there was one.
func (g *Group) Ack(id ID) bool {
	before := g.pending.bytes(receiptRowBytes)
	d, ok := g.pending.delete(id)
	if ok {
		g.account(g.pending.bytes(receiptRowBytes) - before)
		g.disown(g.slots[d.slot], id)
	}
	return ok
}

func (g *Group) disown(c *Consumer, id ID) {
	before := c.pending.bytes(idRowBytes)
	c.pending.delete(id)
	g.account(c.pending.bytes(idRowBytes) - before)
}

// Advance moves the group past a newly delivered entry.
func (g *Group) Advance(id ID) {
	if g.EntriesRead != Unknown && !g.stream.hasGapFrom(id) {
		g.EntriesRead++
	} else if g.stream.EntriesAdded != 0 {
		g.EntriesRead = g.stream.Position(id)
	}
	g.LastID = id
}

// Lag is the number of entries that the group has yet to read, if that can be told.
func (g *Group) Lag() (int64, bool) {
	s := g.stream
	if s.EntriesAdded == 0 {
		return 0, true
	}
	if g.EntriesRead != Unknown && !s.hasGapFrom(g.LastID) {
		return s.EntriesAdded - g.EntriesRead, true
	}
	position := s.Position(g.LastID)
	return s.EntriesAdded - position, position != Unknown
}

// hasGapFrom reports whether an entry at or after id may have been deleted from among those that remain.
func (s *Stream) hasGapFrom(id ID) bool {
	if s.length == 0 || s.MaxDeletedID.IsZero() || s.MaxDeletedID.Less(id) {
		return false
	}
	first, _ := s.First()
	return !s.MaxDeletedID.Less(first.ID)
}

// Position is the number of entries ever added up to and including id. Without counting, it is known only at
// the ends of the stream; elsewhere it is Unknown.
func (s *Stream) Position(id ID) int64 {
	switch {
	case s.EntriesAdded == 0:
		return 0
	case s.LastID.Less(id):
		return Unknown
	case s.length == 0 || id == s.LastID:
		return s.EntriesAdded
	}
	first, _ := s.First()
	gone := s.EntriesAdded - int64(s.length)
	switch {
	case !s.MaxDeletedID.Less(first.ID) || first.ID.Less(id):
		return Unknown
	case id == first.ID:
		return gone + 1
	default:
		return gone
	}
}
