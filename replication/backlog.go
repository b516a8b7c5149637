package replication

// Backlog is a ring of the latest bytes of the stream. Its memory grows as it first fills.
type Backlog struct {
	// ring holds the bytes up to end; the oldest is at head. Invariant: head is 0 until len(ring) reaches size.
	ring []byte
	head int
	size int
	end  Offset
}

// NewBacklog returns an empty backlog of at most size bytes, for a node at offset end.
func NewBacklog(size int, end Offset) *Backlog { return &Backlog{size: size, end: end} }

// End returns the offset of the last byte.
func (b *Backlog) End() Offset { return b.end }

// Len returns the number of bytes kept.
func (b *Backlog) Len() int { return len(b.ring) }

// Append adds bytes, and forgets the oldest to make room.
func (b *Backlog) Append(p []byte) {
	b.end += Offset(len(p))
	p = p[max(len(p)-b.size, 0):]
	if room := min(b.size-len(b.ring), len(p)); room > 0 {
		if need := len(b.ring) + room; need > cap(b.ring) {
			// A ring that outgrows its first size gets all of it, which the system backs as it is touched.
			// A huge one grows in steps, since the system may refuse its whole size.
			const first, atOnce = 16 << 10, 1 << 30
			capacity := min(b.size, max(atOnce, 2*need))
			if need <= first {
				capacity = min(first, b.size)
			}
			b.ring = append(make([]byte, 0, capacity), b.ring...)
		}
		b.ring, p = append(b.ring, p[:room]...), p[room:]
	}
	for len(p) > 0 {
		n := copy(b.ring[b.head:], p)
		b.head, p = (b.head+n)%b.size, p[n:]
	}
}

// Covers reports whether a node at offset can be brought up to date from the backlog.
func (b *Backlog) Covers(offset Offset) bool {
	return b.end-Offset(len(b.ring)) <= offset && offset <= b.end
}

// AppendAfter appends to dst the bytes that a node at offset lacks. The backlog must cover offset.
func (b *Backlog) AppendAfter(dst []byte, offset Offset) []byte {
	n := int(b.end - offset)
	if n > b.head {
		dst = append(dst, b.ring[len(b.ring)-(n-b.head):]...)
		n = b.head
	}
	return append(dst, b.ring[b.head-n:b.head]...)
}

// Resize changes the size, and keeps the latest bytes that fit.
func (b *Backlog) Resize(size int) {
	if size == b.size {
		return
	}
	kept := b.AppendAfter(nil, b.end-Offset(min(len(b.ring), size)))
	*b = Backlog{ring: kept, size: size, end: b.end}
}
