package bloom

import (
	"encoding/binary"
	"errors"

	"picket/rdb"
)

// A filter is dumped as a header, in little-endian order, and then chunks of its layers' bytes, one layer after another.
type (
	dumpedFilter struct {
		Items                      uint64
		Layers, Options, Expansion uint32
	}
	dumpedLayer struct {
		Bytes, Bits, Items     uint64
		ErrorRate, BitsPerItem float64
		Hashes                 uint32
		Capacity               uint64
		Log2Bits               uint8
	}
)

// maxChunk keeps one step of a dump short.
const maxChunk = 1 << 20

// The reasons for which a chunk is refused.
var (
	ErrOffset  = errors.New("invalid offset - no link found")
	ErrOverrun = errors.New("invalid chunk - Too big for current filter")
)

// Header describes the filter to FromHeader.
func (f *Filter) Header() []byte {
	// Append fails only for a type whose size is not fixed.
	out, _ := binary.Append(nil, binary.LittleEndian, dumpedFilter{f.items, uint32(len(f.layers)), uint32(f.options), uint32(f.expansion)})
	for _, l := range f.meta().Layers {
		out, _ = binary.Append(out, binary.LittleEndian,
			dumpedLayer{l.Bytes, l.Bits, l.Items, l.ErrorRate, l.BitsPerItem, uint32(l.Hashes), l.Capacity, uint8(l.Log2Bits)})
	}
	return out
}

// FromHeader returns a filter that waits for its chunks.
func FromHeader(header []byte) (*Filter, error) {
	var d dumpedFilter
	n, err := binary.Decode(header, binary.LittleEndian, &d)
	if err != nil || d.Layers > maxHalvings || len(header)-n != int(d.Layers)*binary.Size(dumpedLayer{}) {
		return nil, ErrInvalid
	}
	layers := make([]dumpedLayer, d.Layers)
	if _, err := binary.Decode(header[n:], binary.LittleEndian, layers); err != nil {
		return nil, ErrInvalid
	}
	meta := &rdb.BloomMeta{Items: d.Items, Options: uint64(d.Options), Expansion: uint64(d.Expansion)}
	for _, l := range layers {
		meta.Layers = append(meta.Layers, rdb.BloomLayer{
			Capacity: l.Capacity, Items: l.Items, ErrorRate: l.ErrorRate, BitsPerItem: l.BitsPerItem,
			Hashes: uint64(l.Hashes), Bits: l.Bits, Bytes: l.Bytes, Log2Bits: uint64(l.Log2Bits),
		})
	}
	return fromMeta(meta)
}

// locate returns nil for an offset outside all layers.
func (f *Filter) locate(offset int64) (bits *pages, at int) {
	for i := 0; i < len(f.layers) && offset >= 0; i++ {
		if bits = &f.layers[i].bits; offset < int64(bits.size) {
			return bits, int(offset)
		}
		offset -= int64(bits.size)
	}
	return nil, 0
}

// AppendChunk appends some of the bytes from offset on, or none at the end.
func (f *Filter) AppendChunk(out []byte, offset int64) []byte {
	if bits, at := f.locate(offset); bits != nil {
		return bits.appendRange(out, at, min(at+maxChunk, bits.size))
	}
	return out
}

// LoadChunk puts a chunk back at its offset.
func (f *Filter) LoadChunk(offset int64, chunk []byte) error {
	bits, at := f.locate(offset)
	switch {
	case bits == nil:
		return ErrOffset
	case len(chunk) > bits.size-at:
		return ErrOverrun
	}
	bits.write(at, chunk)
	return nil
}
