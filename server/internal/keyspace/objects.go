package keyspace

import "picket/server/internal/slab"

// handle is how a record, which holds no pointers, names its Object.
type handle uint32

type objectEntry struct {
	object Object
	owner  slab.Ref
	// size is the object's share of objectSet.memory.
	size int
	// place is one more than the object's index in the schedule, or 0.
	place                 int32
	touched, deduplicates bool
}

// entryOverhead is the size of an objectEntry.
const entryOverhead = 40

type objectSet struct {
	entries []objectEntry
	unused  []handle
	memory  int
	// touched lists the objects that may have changed since settle.
	touched []handle
	// schedule is a binary heap of the objects that have elements with deadlines, the soonest first.
	schedule []appointment
	// deduplicating counts the entries that do.
	deduplicating int
	blobs         blobTally
}

func (s *objectSet) add(o Object) handle {
	h := handle(len(s.entries))
	if n := len(s.unused); n > 0 {
		h, s.unused = s.unused[n-1], s.unused[:n-1]
	} else {
		s.entries = append(s.entries, objectEntry{})
	}
	s.entries[h].object = o
	s.blobs.added(o)
	s.touch(h)
	return h
}

func (s *objectSet) remove(h handle) {
	s.memory -= s.entries[h].size
	s.blobs.removed(s.entries[h].object)
	s.reschedule(h, 0)
	s.noteDeduplication(&s.entries[h], false)
	s.entries[h] = objectEntry{touched: s.entries[h].touched}
	s.unused = append(s.unused, h)
}

func (s *objectSet) touch(h handle) {
	if e := &s.entries[h]; !e.touched {
		e.touched = true
		s.touched = append(s.touched, h)
	}
}

func (s *objectSet) settle() {
	for _, h := range s.touched {
		e := &s.entries[h]
		e.touched = false
		if e.object == nil {
			continue
		}
		size := e.object.MemoryUsage() + entryOverhead
		s.memory += size - e.size
		e.size = size
		switch o := e.object.(type) {
		case Expiring:
			s.reschedule(h, o.NextDeadline())
		case Deduplicating:
			s.noteDeduplication(e, o.Deduplicates())
		}
	}
	s.touched = s.touched[:0]
	s.blobs.settle()
}

func (s *objectSet) noteDeduplication(e *objectEntry, does bool) {
	if e.deduplicates {
		s.deduplicating--
	}
	if e.deduplicates = does; does {
		s.deduplicating++
	}
}
