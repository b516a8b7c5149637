package packed

import (
	"errors"
	"hash/maphash"
)

// ErrDuplicate is why a collection that names a member twice cannot be loaded.
var ErrDuplicate = errors.New("a member appears twice")

const filterBits = 1 << 13

var filterSeed = maphash.MakeSeed()

// Filter spares a loader most of its searches for duplicates, which would make
// filling a List quadratic.
type Filter [filterBits / 64]uint64

// Add notes a key, and returns true only if it has certainly not been seen.
func (f *Filter) Add(key []byte) bool {
	bit := maphash.Bytes(filterSeed, key) % filterBits
	word, mask := &f[bit/64], uint64(1)<<(bit%64)
	fresh := *word&mask == 0
	*word |= mask
	return fresh
}
