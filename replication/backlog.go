package replication

import "slices"

// backlogBlock is the most that a Backlog allocates at once, so that one of any size never pauses its owner.
const backlogBlock = 64 << 10

// Backlog keeps the latest bytes of the stream. Its memory grows as it first fills, and is then reused.
type Backlog struct {
	// blocks end with the byte at end. All but the last are full, and the first may begin with forgotten bytes.
	blocks [][]byte
	// held counts the bytes in blocks, and kept those that are not forgotten.
	held, kept int
	size       int
	end        Offset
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

func (b *Backlog) blockWithRoom() *[]byte {
	if n := len(b.blocks); n == 0 || len(b.blocks[n-1]) == cap(b.blocks[n-1]) {
		block := b.dropForgotten()
		if size := min(b.size, backlogBlock); cap(block) != size {
			block = make([]byte, size)
		}
		b.blocks = append(b.blocks, block[:0])
	}
	return &b.blocks[len(b.blocks)-1]
}

// dropForgotten removes the blocks that hold no kept byte, and returns one of them, or nil.
func (b *Backlog) dropForgotten() (block []byte) {
	for len(b.blocks) > 0 && b.held-len(b.blocks[0]) >= b.kept {
		block, b.blocks[0] = b.blocks[0], nil
		b.blocks, b.held = b.blocks[1:], b.held-len(block)
	}
	return block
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
		dst = append(dst, block[min(skip, len(block)):]...)
		skip = max(skip-len(block), 0)
	}
	return dst
}

// Resize changes the size, and keeps the latest bytes that fit.
func (b *Backlog) Resize(size int) {
	b.size, b.kept = size, min(b.kept, size)
	b.dropForgotten()
}
