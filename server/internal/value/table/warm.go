package table

import "picket/server/internal/slab"

const (
	// WarmBatch is the most keys that Warm looks at.
	WarmBatch = 32
	// coldFrom is the number of entries from which a table is unlikely to be in the cache.
	coldFrom = 1 << 15
)

// Warm starts to load the slots of the first keys among every step-th argument, so that their cache misses overlap.
func (t *Table) Warm(args [][]byte, step int) {
	if t.count < coldFrom || len(args) <= step {
		return
	}
	var hashes [WarmBatch]uint32
	n := min((len(args)+step-1)/step, WarmBatch)
	for i := range n {
		hashes[i] = hashOf(args[i*step])
	}
	for _, hash := range hashes[:n] {
		g := t.segmentOf(hash)
		slab.PrefetchWord((*uint64)(&g.slots[g.home(hash)]))
	}
}

// WarmEntries is Warm for entries that are known by number.
func (t *Table) WarmEntries(ids []uint32) {
	if t.count < coldFrom {
		return
	}
	for _, id := range ids {
		p := t.pages[id/pageEntries]
		if r := p.refs[id%pageEntries]; r&outsideFlag == 0 {
			slab.Prefetch(&p.data[r-1])
		}
	}
}
