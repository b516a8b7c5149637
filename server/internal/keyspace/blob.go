package keyspace

import "picket/internal/bulk"

// blob holds Bytes that are too large for a slab. They lie apart from the record,
// so that a new name, database or deadline does not move them. Callers see Bytes, not an Object.
type blob struct {
	// bytes lie in buffer, and may grow to its end. They must not change while that is shared,
	// as with a snapshot, another key, a reply or the request that brought them.
	bytes  []byte
	buffer *bulk.Buffer
	// records counts those that have the blob: two in the middle of a RENAME.
	records int
}

func (b *blob) Clone() Object    { return &blob{bytes: b.bytes, buffer: b.buffer.Hold()} }
func (b *blob) MemoryUsage() int { return len(b.buffer.Bytes()) }
func (b *blob) Encoding() string { return "raw" }

// fits reports whether n bytes may be written in place, without much waste.
func (b *blob) fits(n int) bool {
	return b.buffer != nil && !b.buffer.Shared() && n <= cap(b.bytes) && b.MemoryUsage()-n <= b.MemoryUsage()/4
}

// resize keeps what fits, pads with zeros, and leaves the bytes fit for writing. It returns the buffer that it has left, if any.
func (b *blob) resize(n int) (left *bulk.Buffer) {
	old := b.bytes
	if b.fits(n) {
		b.bytes = old[:n]
		clear(b.bytes[min(len(old), n):])
		return nil
	}
	left = b.buffer
	if n > len(old) {
		b.buffer = bulk.Zeroed(n + n/8)
	} else {
		b.buffer = bulk.Get(max(n, 1), bulk.Slack(n))
	}
	b.bytes = b.buffer.Bytes()[:n]
	copy(b.bytes, old)
	return left
}

func (v *Value) setObject(o Object) {
	if b, ok := o.(*blob); ok {
		v.Bytes = b.bytes[:len(b.bytes):len(b.bytes)]
	} else {
		v.Object = o
	}
}

// blobFor returns a blob of data. That stays where it is, if it fills the Arrival. Otherwise
// it is copied, into the blob of the record which it replaces if that will do.
func (t *Table) blobFor(replaced record, data []byte) *blob {
	if arrival := t.space.Arrival; arrival.IsFilledBy(data) {
		return &blob{bytes: arrival.From(data)[:len(data)], buffer: arrival.Hold()}
	}
	if b := t.blobOf(replaced); b != nil && b.fits(len(data)) {
		b.bytes = append(b.bytes[:0], data...)
		return b
	}
	buffer := bulk.Copy(data)
	return &blob{bytes: buffer.Bytes()[:len(data)], buffer: buffer}
}

func (t *Table) blobOf(r record) (b *blob) {
	if r != nil && r.isObject() {
		b, _ = t.objectOf(r).(*blob)
	}
	return b
}

// Buffer returns where a key's Bytes lie if they are large, and otherwise nil. Whoever holds that may go on reading them.
func (t *Table) Buffer(key []byte) *bulk.Buffer {
	if b := t.blobOf(t.find(key, hashOf(key)).record); b != nil {
		return b.buffer
	}
	return nil
}

func (t *Table) resizeBlob(r record, n int) []byte {
	b := t.blobOf(r)
	if left := b.resize(n); left != nil {
		t.objects.blobs.retire(&blob{buffer: left})
	}
	t.objects.touch(r.handle())
	t.changed()
	return b.bytes[:n:n]
}

// blobTally gives up the buffers of blobs that no record has any more. That waits until
// the command has ended, since another goroutine may fill a released buffer at once.
type blobTally struct{ retired []*blob }

func (t *blobTally) retire(b *blob) { t.retired = append(t.retired, b) }

func (t *blobTally) added(o Object) {
	if b, ok := o.(*blob); ok {
		b.records++
	}
}

func (t *blobTally) removed(o Object) {
	if b, ok := o.(*blob); ok {
		b.records--
		t.retire(b)
	}
}

func (t *blobTally) settle() {
	for i, b := range t.retired {
		if t.retired[i] = nil; b.records == 0 && b.buffer != nil {
			b.buffer.Release()
			*b = blob{}
		}
	}
	t.retired = t.retired[:0]
}
