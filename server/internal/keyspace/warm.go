package keyspace

import "picket/server/internal/slab"

// warmSegment loads a segment's records into the cache. The loads do not depend on each other, so their misses overlap.
func (t *Table) warmSegment(s *segment) {
	var sum byte
	for _, slot := range s.slots {
		if slot != 0 {
			sum += t.recordAt(slot)[0]
		}
	}
	t.sink = uint64(sum)
}

// WarmBatch is the most keys that Warm takes.
const WarmBatch = 32

// Warm starts to load the slots and records of keys that are about to be used, with overlapping cache misses.
func (t *Table) Warm(keys [][]byte) {
	if t.depth < 4 { // a table this small is in the cache already
		return
	}
	var hashes [WarmBatch]uint64
	var segments [WarmBatch]*[segmentSlots]uint64
	for i, key := range keys {
		hashes[i] = hashOf(key)
	}
	for i := range keys {
		segments[i] = t.segmentFor(hashes[i]).slots
	}
	for i := range keys {
		slab.PrefetchWord(&segments[i][hashes[i]&homeMask])
	}
	for i := range keys {
		slots := segments[i]
		for j := hashes[i] & homeMask; slots[j] != 0; j = (j + 1) & homeMask {
			if tagMatches(slots[j], hashes[i]) {
				r := t.recordAt(slots[j])
				slab.Prefetch(&r[0])
				slab.Prefetch(&r[min(len(r), 40)-1]) // a typical record may straddle two cache lines
				break
			}
		}
	}
}
