// Package bloom is a Bloom filter that grows by layers. Its hash, its sizes and
// its formats are those of Redis's, so that a filter can move between the two.
package bloom

import (
	"errors"
	"math"
	"slices"

	"picket/rdb"
	"picket/server/internal/keyspace"
)

const (
	// MaxBytes bounds the bits of all of a filter's layers.
	MaxBytes = 2 << 30
	// tightening is each layer's error rate as a share of the last one's, so that their sum stays under the rate asked for.
	tightening = 0.5
	// maxHalvings is more than a float64 allows, and so bounds both layers and hashes.
	maxHalvings = 1100
	// maxCount bounds capacities and counts of items, so that no sum over the layers overflows.
	maxCount = 1 << 48

	filterBytes = 64
	layerBytes  = 112
)

// The reasons for which a filter cannot be made or grow.
var (
	ErrFull     = errors.New("non scaling filter is full")
	ErrTooLarge = errors.New("the filter would take more than 2 GB")
	ErrLayers   = errors.New("the filter has too many sub-filters: create it with a larger capacity or expansion")
)

// Settings are what a filter is created with.
type Settings struct {
	ErrorRate float64
	Capacity  uint64
	// Expansion is each layer's capacity as a multiple of the last one's. It is not used if Fixed.
	Expansion uint64
	Fixed     bool
}

// Filter has at least one layer. Only the last one is added to.
type Filter struct {
	items, options, expansion uint64
	layers                    []layer
	// bytes is the sum of the layers' Bytes.
	bytes int
}

type layer struct {
	rdb.BloomLayer
	bits pages
}

// Plan is a layer that has yet to be made.
type Plan struct{ shape rdb.BloomLayer }

// Bytes returns the memory that the layer's bits will take.
func (p Plan) Bytes() int { return int(p.shape.Bytes) }

func plan(capacity, errorRate float64, held int) (Plan, error) {
	const ln2Squared = 0.480453013918201 // to as many digits as Redis has it
	if errorRate == 0 {
		return Plan{}, ErrLayers
	}
	perItem := -math.Log(errorRate) / ln2Squared
	words := max(math.Ceil(math.Floor(capacity*perItem)/64), 1)
	if 8*words > float64(MaxBytes-held) {
		return Plan{}, ErrTooLarge
	}
	return Plan{rdb.BloomLayer{
		Capacity: uint64(capacity), ErrorRate: errorRate, BitsPerItem: perItem,
		Hashes: uint64(math.Ceil(math.Ln2 * perItem)), Bits: 64 * uint64(words), Bytes: 8 * uint64(words),
	}}, nil
}

// New returns an empty filter. It takes next to no time or memory until items are added.
func New(s Settings) (*Filter, error) {
	f := &Filter{options: rdb.BloomExactSize | rdb.BloomHash64, expansion: s.Expansion}
	if s.Fixed {
		f.options |= rdb.BloomFixed
	} else {
		s.ErrorRate *= tightening
	}
	first, err := plan(float64(s.Capacity), max(s.ErrorRate, math.SmallestNonzeroFloat64), 0)
	if err != nil {
		return nil, err
	}
	f.Grow(first)
	return f, nil
}

func (f *Filter) last() *layer { return &f.layers[len(f.layers)-1] }

// Full reports whether the filter must Grow before the next Add.
func (f *Filter) Full() bool { return f.last().Items >= f.last().Capacity }

// NextLayer returns what the filter would grow by.
func (f *Filter) NextLayer() (Plan, error) {
	switch {
	case f.Fixed():
		return Plan{}, ErrFull
	case len(f.layers) >= maxHalvings:
		return Plan{}, ErrLayers
	}
	return plan(float64(f.last().Capacity)*float64(f.expansion), f.last().ErrorRate*tightening, f.bytes)
}

// Grow adds a layer.
func (f *Filter) Grow(p Plan) {
	f.layers = append(f.layers, layer{p.shape, newPages(p.Bytes())})
	f.bytes += p.Bytes()
}

// Has reports whether the item may have been added.
func (f *Filter) Has(item Item) bool {
	for i := len(f.layers) - 1; i >= 0; i-- { // the last is the largest
		if f.layers[i].has(item) {
			return true
		}
	}
	return false
}

func (l *layer) has(item Item) bool {
	for i := range l.Hashes {
		if !l.bits.get(item.position(i) % l.Bits) {
			return false
		}
	}
	return true
}

// Add adds an item that the filter does not have.
func (f *Filter) Add(item Item) {
	l := f.last()
	for i := range l.Hashes {
		l.bits.set(item.position(i) % l.Bits)
	}
	l.Items++
	f.items = min(f.items+1, maxCount) // a restored count may start there, and a higher one would not load
}

// Len returns the number of items added.
func (f *Filter) Len() int64 { return int64(f.items) }

// Layers returns the number of layers.
func (f *Filter) Layers() int { return len(f.layers) }

// Fixed reports whether the filter refuses to grow.
func (f *Filter) Fixed() bool { return f.options&rdb.BloomFixed != 0 }

// Expansion is as in Settings.
func (f *Filter) Expansion() int64 { return int64(f.expansion) }

// Capacity returns how many items the present layers are made for.
func (f *Filter) Capacity() (n int64) {
	for i := range f.layers {
		n += int64(f.layers[i].Capacity)
	}
	return n
}

// MemoryUsage counts bits that are not yet allocated too, so that adding an item needs no room.
func (f *Filter) MemoryUsage() int {
	return filterBytes + len(f.layers)*(layerBytes+pageOverhead) + f.bytes + f.bytes/pageSize*pageOverhead
}

// Encoding is what Redis calls every module's value.
func (f *Filter) Encoding() string { return "raw" }

// Clone implements keyspace.Object.
func (f *Filter) Clone() keyspace.Object {
	clone := *f
	clone.layers = slices.Clone(f.layers)
	for i := range f.layers {
		clone.layers[i].bits = f.layers[i].bits.clone()
	}
	return &clone
}
