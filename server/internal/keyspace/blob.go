package keyspace

// goPage is the unit in which the Go heap holds large slices.
const goPage = 8 << 10

// blob holds Bytes that are too large for a slab. They lie apart from the record,
// so that a new name, database or deadline does not move them. Callers see Bytes, not an Object.
type blob struct {
	bytes []byte
	// shared means that a snapshot or another key may be reading the bytes, which must not change again.
	shared bool
}

func (b *blob) Clone() Object {
	b.shared = true
	return &blob{bytes: b.bytes, shared: true}
}

func (b *blob) MemoryUsage() int { return cap(b.bytes) }
func (b *blob) Encoding() string { return "raw" }

// fits reports whether n bytes may be written in place, without much waste.
func (b *blob) fits(n int) bool {
	return !b.shared && n <= cap(b.bytes) && cap(b.bytes)-n <= cap(b.bytes)/4
}

// resize keeps what fits, pads with zeros, and leaves the bytes fit for writing.
func (b *blob) resize(n int) {
	old := b.bytes
	if b.fits(n) {
		b.bytes = old[:n]
		clear(b.bytes[min(len(old), n):])
		return
	}
	room := n
	if n > len(old) {
		room += n / 8
	}
	b.bytes, b.shared = make([]byte, n, wholePages(room)), false
	copy(b.bytes, old)
}

func wholePages(n int) int { return (n + goPage - 1) &^ (goPage - 1) }

func (v *Value) setObject(o Object) {
	if b, ok := o.(*blob); ok {
		v.Bytes = b.bytes[:len(b.bytes):len(b.bytes)]
	} else {
		v.Object = o
	}
}

// blobFor copies data into a blob: that of the record which it replaces, if that will do.
func (t *Table) blobFor(replaced record, data []byte) *blob {
	if replaced != nil && replaced.isObject() {
		if b, ok := t.objectOf(replaced).(*blob); ok && b.fits(len(data)) {
			b.bytes = append(b.bytes[:0], data...)
			return b
		}
	}
	return &blob{bytes: append([]byte(nil), data...)} // unlike make, append does not clear first
}

func (t *Table) resizeBlob(r record, n int) []byte {
	b := t.objectOf(r).(*blob)
	b.resize(n)
	t.objects.touch(r.handle())
	t.changed()
	return b.bytes[:n:n]
}
