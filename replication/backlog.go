package replication

import (
	"slices"

	"picket/internal/bulk"
)

// backlogBlock is the most that a Backlog allocates at once, so that one of any size never pauses its owner.
const backlogBlock = 64 << 10

// Backlog keeps the latest bytes of the stream. Its memory grows as it first fills, and is then reused.
type Backlog struct {
	// blocks end with the byte at end. The first may begin with forgotten bytes.
	blocks []block
	// held counts the bytes in blocks, and kept those that are not forgotten.
	held, kept int
	size       int
	end        Offset
}

// block is a run of the stream. It lies in a buffer that the Backlog holds, or else in an array of the Backlog's own.
type block struct {
	bytes []byte
	from  *bulk.Buffer
	// array is set on the last block that lies in it.
	array []byte
}

// NewBacklog returns an empty backlog of at most size bytes, for a node at offset end.
func NewBacklog(size int, end Offset) *Backlog { return &Backlog{size: size, end: end} }

// End returns the offset of the last byte.
func (b *Backlog) End() Offset { return b.end }

// Len returns the number of bytes kept.
func (b *Backlog) Len() int { return b.kept }

// Append adds bytes, and forgets the oldest to make room.
func (b *Backlog) Append(p []byte) {
	b.end += Offset(len(p))
	for p = p[max(len(p)-b.size, 0):]; len(p) > 0; {
		last := b.blockWithRoom()
		n := min(len(p), cap(*last)-len(*last))
		*last, p = append(*last, p[:n]...), p[n:]
		b.held, b.kept = b.held+n, min(b.kept+n, b.size)
	}
}

// AppendFrom is Append for bytes that may lie in a buffer. It holds that, and does not copy, if this takes little more memory.
func (b *Backlog) AppendFrom(p []byte, from *bulk.Buffer) {
	if !from.IsFilledBy(p) || len(p)/2 > b.size {
		b.Append(p)
		return
	}
	var after block // takes over the room that is left in the last array
	if n := len(b.blocks); n > 0 {
		last := &b.blocks[n-1]
		after, last.array = block{bytes: last.bytes[len(last.bytes):], array: last.array}, nil
	}
	b.blocks = append(b.blocks, block{bytes: p, from: from.Hold()}, after)
	b.end, b.held, b.kept = b.end+Offset(len(p)), b.held+len(p), min(b.kept+len(p), b.size)
	b.dropForgotten()
}

func (b *Backlog) blockWithRoom() *[]byte {
	if n := len(b.blocks); n == 0 || len(b.blocks[n-1].bytes) == cap(b.blocks[n-1].bytes) {
		array := b.dropForgotten()
		if size := min(b.size, backlogBlock); cap(array) != size {
			array = make([]byte, size)
		}
		b.blocks = append(b.blocks, block{bytes: array[:0], array: array})
	}
	return &b.blocks[len(b.blocks)-1].bytes
}

// dropForgotten removes the blocks that hold no kept byte, and returns an array that is free now, or nil.
func (b *Backlog) dropForgotten() (array []byte) {
	for len(b.blocks) > 0 && b.held-len(b.blocks[0].bytes) >= b.kept {
		first := b.blocks[0]
		b.blocks[0] = block{}
		b.blocks, b.held = b.blocks[1:], b.held-len(first.bytes)
		if first.from != nil {
			first.from.Release()
		} else if first.array != nil {
			array = first.array
		}
	}
	return array
}

// Covers reports whether a node at offset can be brought up to date from the backlog.
func (b *Backlog) Covers(offset Offset) bool {
	return b.end-Offset(b.kept) <= offset && offset <= b.end
}

// AppendAfter appends to dst the bytes that a node at offset lacks. The backlog must cover offset.
func (b *Backlog) AppendAfter(dst []byte, offset Offset) []byte {
	n := int(b.end - offset)
	dst = slices.Grow(dst, n)
	skip := b.held - n
	for _, block := range b.blocks {
		dst = append(dst, block.bytes[min(skip, len(block.bytes)):]...)
		skip = max(skip-len(block.bytes), 0)
	}
	return dst
}

// Resize changes the size, and keeps the latest bytes that fit.
func (b *Backlog) Resize(size int) {
	b.size, b.kept = size, min(b.kept, size)
	b.dropForgotten()
}
