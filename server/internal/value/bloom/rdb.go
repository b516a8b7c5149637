package bloom

import (
	"errors"
	"fmt"
	"iter"

	"picket/rdb"
)

// ErrInvalid is for a description of a filter that no server would have made.
var ErrInvalid = errors.New("received bad data")

func (f *Filter) meta() *rdb.BloomMeta {
	meta := &rdb.BloomMeta{Items: f.items, Options: f.options, Expansion: f.expansion}
	for i := range f.layers {
		meta.Layers = append(meta.Layers, f.layers[i].BloomLayer)
	}
	return meta
}

// fromMeta returns a filter with no bits set.
func fromMeta(meta *rdb.BloomMeta) (*Filter, error) {
	f := &Filter{items: meta.Items, options: meta.Options, expansion: meta.Expansion}
	if len(meta.Layers) == 0 || len(meta.Layers) > maxHalvings || f.items > maxCount || f.options&rdb.BloomHash64 == 0 ||
		max(f.options, f.expansion) >= 1<<32 || f.expansion == 0 && !f.Fixed() {
		return nil, ErrInvalid
	}
	for _, l := range meta.Layers {
		if l.Bytes > uint64(MaxBytes-f.bytes) {
			return nil, ErrTooLarge
		}
		sound := 0 < l.Bits && l.Bits <= 8*l.Bytes && (l.Log2Bits == 0 || l.Bits == 1<<l.Log2Bits) &&
			0 < l.Hashes && l.Hashes <= maxHalvings && 0 < l.ErrorRate && l.ErrorRate < 1 &&
			0 < l.Capacity && max(l.Capacity, l.Items) <= maxCount
		if !sound {
			return nil, ErrInvalid
		}
		f.Grow(Plan{l})
	}
	return f, nil
}

// Encode writes the filter.
func (f *Filter) Encode(w *rdb.Writer) {
	w.Bloom(f.meta(), func(i int) iter.Seq[[]byte] { return f.layers[i].bits.all })
}

// Decode reads the current filter.
func Decode(r *rdb.Reader) (*Filter, error) {
	bits, total := map[int]pages{}, 0
	meta, err := r.Bloom(func(layer int, part []byte) {
		if total += len(part); total <= MaxBytes && layer < maxHalvings { // beyond these it will be refused
			p := bits[layer]
			p.extend(part)
			bits[layer] = p
		}
	})
	if err != nil {
		return nil, err
	}
	f, err := fromMeta(meta)
	switch {
	case errors.Is(err, ErrTooLarge):
		return nil, fmt.Errorf("%w: %w", rdb.ErrUnsupported, err)
	case err != nil:
		return nil, fmt.Errorf("%w: a Bloom filter's sizes make no sense", rdb.ErrCorrupt)
	}
	for i := range f.layers {
		f.layers[i].bits = bits[i]
	}
	return f, nil
}
