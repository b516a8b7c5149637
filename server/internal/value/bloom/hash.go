package bloom

import "picket/server/internal/value/murmur"

// Item is an item's two hashes, from which all of its bits follow. Saved filters depend on them.
type Item struct{ start, step uint64 }

// Hash prepares an item for Has and Add.
func Hash(item []byte) Item {
	const seed = 0xc6a4a7935bd1e995
	start := murmur.Sum64A(item, seed)
	return Item{start, murmur.Sum64A(item, start)}
}

func (it Item) position(i uint64) uint64 { return it.start + i*it.step }
