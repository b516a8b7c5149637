package keyspace

import "picket/server/internal/slab"

// handle is how a record, which holds no pointers, names its Object.
type handle uint32

type objectEntry struct {
	object Object
	owner  slab.Ref
	// size is the object's share of objectSet.memory.
	size    int
	touched bool
}

// entryOverhead is the size of an objectEntry.
const entryOverhead = 40

type objectSet struct {
	entries []objectEntry
	unused  []handle
	memory  int
	// touched lists the objects that may have changed since settle.
	touched []handle
	// expiring holds the objects that have elements with deadlines.
	expiring map[handle]Expiring
}

func (s *objectSet) add(o Object) handle {
	h := handle(len(s.entries))
	if n := len(s.unused); n > 0 {
		h, s.unused = s.unused[n-1], s.unused[:n-1]
	} else {
		s.entries = append(s.entries, objectEntry{})
	}
	s.entries[h].object = o
	s.touch(h)
	return h
}

func (s *objectSet) remove(h handle) {
	s.memory -= s.entries[h].size
	s.entries[h] = objectEntry{touched: s.entries[h].touched}
	delete(s.expiring, h)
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
		if timed, ok := e.object.(Expiring); ok && timed.NextDeadline() != 0 {
			if s.expiring == nil {
				s.expiring = map[handle]Expiring{}
			}
			s.expiring[h] = timed
		} else if len(s.expiring) > 0 {
			delete(s.expiring, h)
		}
	}
	s.touched = s.touched[:0]
}
