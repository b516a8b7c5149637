package stream

import (
	"maps"
	"slices"

	"picket/rdb"
)

// ProducerLimits say how long, and how many of each producer's, writes a stream remembers.
type ProducerLimits struct{ Seconds, PerProducer uint64 }

// The limits of a new stream, and the highest, as in Redis.
var (
	DefaultProducerLimits = ProducerLimits{100, 100}
	MaxProducerLimits     = ProducerLimits{86400, 10000}
)

const (
	producerBytes = 160
	writeBytes    = 80
)

// Producers remembers recent writes by the tokens that their producers gave them, so that a repeated one adds nothing.
// A write's age follows from its entry's ID, so a replica forgets what its primary does.
type Producers struct {
	ProducerLimits
	// Added counts the writes that had a token, and Duplicates those that were refused.
	Added, Duplicates int64

	byName       map[string]*producer
	writes, held int
	// sweepAt is when to look at all producers for writes to forget, in Unix milliseconds.
	sweepAt uint64
}

type producer struct {
	// tokens has the keys of ids, the oldest first.
	tokens []string
	ids    map[string]ID
	// shared means that a clone has this producer too, and that it must not change.
	shared bool
}

// Producers returns nil until a producer has written or limits have been set.
func (s *Stream) Producers() *Producers { return s.producers }

// ResetProducers forgets all writes, and sets the limits.
func (s *Stream) ResetProducers(limits ProducerLimits) {
	fresh := &Producers{ProducerLimits: limits, byName: map[string]*producer{}}
	if old := s.producers; old != nil {
		fresh.Added, fresh.Duplicates = old.Added, old.Duplicates
	}
	s.producers = fresh
}

// Deduplicates implements keyspace.Deduplicating.
func (s *Stream) Deduplicates() bool {
	return s.producers != nil && (s.producers.writes > 0 || s.producers.ProducerLimits != DefaultProducerLimits)
}

// Len returns the number of producers, and of their writes, that are remembered.
func (all *Producers) Len() (producers, writes int) { return len(all.byName), all.writes }

func (all *Producers) expired(id ID, now uint64) bool {
	return now > id.Ms && now-id.Ms > 1000*all.Seconds
}

// Written returns the entry that a producer's token has added, if that is still remembered.
func (s *Stream) Written(name, token []byte, now int64) (ID, bool) {
	if all := s.producers; all != nil && all.byName[string(name)] != nil {
		id, found := all.byName[string(name)].ids[string(token)]
		return id, found && !all.expired(id, uint64(now))
	}
	return ID{}, false
}

// Remember notes that a producer's token has added an entry.
func (s *Stream) Remember(name, token []byte, id ID) {
	if s.producers == nil {
		s.ResetProducers(DefaultProducerLimits)
	}
	all, key := s.producers, string(token)
	p := all.writable(string(name))
	if _, known := p.ids[key]; known { // and expired
		at := slices.Index(p.tokens, key)
		p.tokens = slices.Delete(p.tokens, at, at+1)
	} else {
		all.writes, all.held = all.writes+1, all.held+writeBytes+len(key)
	}
	p.tokens, p.ids[key] = append(p.tokens, key), id
	all.Added++
	for uint64(len(p.tokens)) > all.PerProducer {
		all.forgetOldest(p)
	}
}

func (all *Producers) writable(name string) *producer {
	switch p := all.byName[name]; {
	case p == nil:
		all.byName[name] = &producer{ids: map[string]ID{}}
		all.held += producerBytes + len(name)
	case p.shared:
		all.byName[name] = &producer{tokens: slices.Clone(p.tokens), ids: maps.Clone(p.ids)}
	}
	return all.byName[name]
}

func (all *Producers) forgetOldest(p *producer) {
	all.writes, all.held = all.writes-1, all.held-writeBytes-len(p.tokens[0])
	delete(p.ids, p.tokens[0])
	p.tokens[0], p.tokens = "", p.tokens[1:]
}

// sweep frees expired writes, at most once in their lifetime.
func (all *Producers) sweep(now uint64) {
	if now < all.sweepAt {
		return
	}
	all.sweepAt = now + 1000*all.Seconds
	for name, p := range all.byName {
		for len(p.tokens) > 0 && all.expired(p.ids[p.tokens[0]], now) {
			p = all.writable(name)
			all.forgetOldest(p)
		}
		if len(p.tokens) == 0 {
			delete(all.byName, name)
			all.held -= producerBytes + len(name)
		}
	}
}

func (all *Producers) clone() *Producers {
	for _, p := range all.byName {
		p.shared = true
	}
	clone := *all
	clone.byName = maps.Clone(all.byName)
	return &clone
}

func (all *Producers) encode() *rdb.StreamProducers {
	out := &rdb.StreamProducers{Seconds: all.Seconds, PerProducer: all.PerProducer, Added: uint64(all.Added), Duplicates: uint64(all.Duplicates)}
	for _, name := range slices.Sorted(maps.Keys(all.byName)) {
		p, saved := all.byName[name], rdb.StreamProducer{Name: []byte(name)}
		for _, token := range p.tokens {
			saved.Writes = append(saved.Writes, rdb.StreamWrite{Token: []byte(token), ID: rdb.StreamID(p.ids[token])})
		}
		out.Producers = append(out.Producers, saved)
	}
	return out
}

func (s *Stream) decodeProducers(in *rdb.StreamProducers) {
	s.ResetProducers(ProducerLimits{min(max(in.Seconds, 1), MaxProducerLimits.Seconds), min(max(in.PerProducer, 1), MaxProducerLimits.PerProducer)})
	for _, p := range in.Producers {
		for _, w := range p.Writes {
			s.Remember(p.Name, w.Token, ID(w.ID))
		}
	}
	s.producers.Added, s.producers.Duplicates = int64(in.Added), int64(in.Duplicates)
	if !s.Deduplicates() {
		s.producers = nil
	}
}
