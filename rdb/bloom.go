package rdb

import (
	"errors"
	"iter"
)

// A Bloom filter is saved as a value of the module that Redis has for it.
const (
	bloomModule         = "MBbloom--"
	bloomVersionOptions = 2 // the first with options
	bloomVersion        = 4 // the first with an expansion
)

// The bits of BloomMeta.Options.
const (
	// BloomExactSize is for layers whose sizes are not rounded up to a power of two.
	BloomExactSize = 1
	// BloomHash64 is for the 64-bit hash. A Reader treats filters without it as Foreign.
	BloomHash64 = 4
	// BloomFixed is for a filter that adds no layers.
	BloomFixed = 8
)

// BloomMeta is everything in a Bloom filter but its bits.
type BloomMeta struct {
	Items, Options, Expansion uint64
	Layers                    []BloomLayer
}

// BloomLayer describes one array of bits.
type BloomLayer struct {
	Capacity, Items        uint64
	ErrorRate, BitsPerItem float64
	Hashes, Bits, Bytes    uint64
	// Log2Bits is 0 unless the size was rounded up to a power of two.
	Log2Bits uint64
}

type bloomReader struct {
	meta   BloomMeta
	layers uint64
	read   bool
}

// beginBloom reads whole items only, and reports whether the rest can be understood.
func (r *Reader) beginBloom(version int) bool {
	if version < bloomVersionOptions || version > bloomVersion {
		return false
	}
	s, b := &r.src, &r.bloom
	*b = bloomReader{}
	b.meta.Items, b.layers, b.meta.Options, b.meta.Expansion = s.taggedUint(), s.taggedUint(), s.taggedUint(), 2
	if version == bloomVersion {
		b.meta.Expansion = s.taggedUint()
	}
	return b.meta.Options&BloomHash64 != 0
}

// Bloom reads the current filter, and passes each layer's bytes to use, in order and in parts
// that are valid only during the call. Call it at most once a filter.
func (r *Reader) Bloom(use func(layer int, part []byte)) (*BloomMeta, error) {
	s := &r.src
	if r.record.Kind != Bloom || r.bloom.read {
		return nil, errors.New("rdb: Bloom called with no filter to read")
	}
	r.bloom.read = true
	meta := r.bloom.meta
	for n := r.bloom.layers; n > 0 && s.err == nil; n-- {
		l := BloomLayer{Capacity: s.taggedUint(), ErrorRate: s.taggedDouble(), Hashes: s.taggedUint(), BitsPerItem: s.taggedDouble()}
		l.Bits, l.Log2Bits = s.taggedUint(), s.taggedUint()
		s.expectTag(tagString)
		s.parts(&r.value, func(part []byte) {
			l.Bytes += uint64(len(part))
			use(len(meta.Layers), part)
		})
		l.Items = s.taggedUint()
		meta.Layers = append(meta.Layers, l)
	}
	if s.expectTag(tagEnd); s.err != nil {
		return nil, s.err
	}
	return &meta, nil
}

// Bloom writes a Bloom filter. parts yields as many bytes of a layer as meta declares.
func (w *Writer) Bloom(meta *BloomMeta, parts func(layer int) iter.Seq[[]byte]) {
	w.beginValue(typeModule)
	w.length(uint64(newModuleID(bloomModule, bloomVersion)))
	w.taggedUint(meta.Items)
	w.taggedUint(uint64(len(meta.Layers)))
	w.taggedUint(meta.Options)
	w.taggedUint(meta.Expansion)
	for i, l := range meta.Layers {
		w.taggedUint(l.Capacity)
		w.taggedDouble(l.ErrorRate)
		w.taggedUint(l.Hashes)
		w.taggedDouble(l.BitsPerItem)
		w.taggedUint(l.Bits)
		w.taggedUint(l.Log2Bits)
		w.length(tagString)
		w.length(l.Bytes)
		owed := l.Bytes
		for part := range parts(i) {
			w.raw(part)
			owed -= uint64(len(part))
		}
		if owed != 0 {
			w.misuse("a Bloom filter's layer did not get the number of bytes that it declared")
		}
		w.taggedUint(l.Items)
	}
	w.length(tagEnd)
}
