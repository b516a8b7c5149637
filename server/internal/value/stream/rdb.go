package stream

import (
	"fmt"

	"picket/rdb"
)

// Encode writes the stream and its groups.
func (s *Stream) Encode(w *rdb.Writer) {
	meta := &rdb.StreamMeta{
		LastID:       rdb.StreamID(s.LastID),
		MaxDeletedID: rdb.StreamID(s.MaxDeletedID),
		EntriesAdded: uint64(s.EntriesAdded),
	}
	for _, g := range s.groups {
		meta.Groups = append(meta.Groups, g.encode())
	}
	if s.Deduplicates() {
		meta.Producers = s.producers.encode()
	}
	var entry rdb.StreamEntry
	w.Stream(func(yield func(*rdb.StreamEntry) bool) {
		s.forward(ID{}, MaxID, func(m Message) bool {
			entry.ID, entry.Fields = rdb.StreamID(m.ID), entry.Fields[:0]
			for range m.Fields {
				name, value := m.Next()
				entry.Fields = append(entry.Fields, name, value)
			}
			return yield(&entry)
		})
	}, meta)
}

func (g *Group) encode() rdb.StreamGroup {
	out := rdb.StreamGroup{
		Name: []byte(g.Name), LastID: rdb.StreamID(g.LastID), EntriesRead: g.EntriesRead,
		Pending: make([]rdb.StreamPending, 0, g.pending.count),
	}
	positions := make([]int, len(g.slots))
	for i, c := range g.consumers {
		positions[c.slot] = i
		out.Consumers = append(out.Consumers, rdb.StreamConsumer{Name: []byte(c.Name), SeenTime: c.SeenTime, ActiveTime: c.ActiveTime})
	}
	g.pending.ascend(ID{}, func(id ID, r receipt) bool {
		out.Pending = append(out.Pending, rdb.StreamPending{
			ID: rdb.StreamID(id), Consumer: positions[r.slot], DeliveryTime: r.time, DeliveryCount: uint64(r.count),
		})
		return true
	})
	return out
}

// Decode reads the current stream.
func Decode(r *rdb.Reader, limits NodeLimits) (*Stream, error) {
	s := new(Stream)
	for e := range r.StreamEntries() {
		if len(e.Fields) == 0 {
			return nil, fmt.Errorf("%w: a stream entry has no fields", rdb.ErrCorrupt)
		}
		s.Add(ID(e.ID), e.Fields, limits)
	}
	meta, err := r.StreamMeta()
	if err != nil {
		return nil, err
	}
	s.LastID, s.MaxDeletedID, s.EntriesAdded = ID(meta.LastID), ID(meta.MaxDeletedID), int64(meta.EntriesAdded)
	if meta.Producers != nil {
		s.decodeProducers(meta.Producers)
	}
	for i := range meta.Groups {
		if err := s.decodeGroup(&meta.Groups[i]); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Stream) decodeGroup(in *rdb.StreamGroup) error {
	g := s.CreateGroup(in.Name, ID(in.LastID), in.EntriesRead)
	if g == nil {
		return fmt.Errorf("%w: a stream has two groups named %q", rdb.ErrCorrupt, in.Name)
	}
	consumers := make([]*Consumer, len(in.Consumers))
	for i, saved := range in.Consumers {
		c, created := g.EnsureConsumer(saved.Name, saved.SeenTime)
		if !created {
			return fmt.Errorf("%w: a group has two consumers named %q", rdb.ErrCorrupt, saved.Name)
		}
		c.ActiveTime, consumers[i] = saved.ActiveTime, c
	}
	for _, p := range in.Pending {
		g.Deliver(Delivery{ID: ID(p.ID), Consumer: consumers[p.Consumer], Time: p.DeliveryTime, Count: int64(p.DeliveryCount)})
	}
	return nil
}
