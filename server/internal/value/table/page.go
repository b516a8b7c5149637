package table

import (
	"encoding/binary"
	"slices"
	"unsafe"
)

const (
	pageEntries = 128

	// An entry whose key and value exceed maxInline gets an allocation of its own,
	// which bounds the cost of copying a page and keeps offsets within a ref.
	maxInline   = 200
	maxPageData = 1 << 15

	// An inline record is the two lengths, a byte each, then the key and the value.
	recordHeader = 2

	pageHeaderSize = int(unsafe.Sizeof(page{}))
	sliceSize      = int(unsafe.Sizeof([]byte(nil)))
)

// ref locates an entry: noEntry, one more than an offset in data, or
// outsideFlag plus an index in outside.
type ref uint16

const (
	noEntry     ref = 0
	outsideFlag ref = 1 << 15
)

// page holds pageEntries consecutive entries.
type page struct {
	data []byte
	// outside holds the long entries: the key's length as a uvarint, the key, the
	// value. They are never written again, so clones share them. Holes are nil.
	outside      [][]byte
	outsideBytes int
	live         int // bytes of data that refs point to
	owner        Owner
	refs         [pageEntries]ref
}

func (p *page) size() int {
	return pageHeaderSize + cap(p.data) + cap(p.outside)*sliceSize + p.outsideBytes
}

func (p *page) at(i int) (key, value []byte) {
	r := p.refs[i]
	if r&outsideFlag != 0 {
		record := p.outside[r&^outsideFlag]
		keyLen, n := binary.Uvarint(record)
		keyEnd := n + int(keyLen)
		return record[n:keyEnd:keyEnd], slices.Clip(record[keyEnd:])
	}
	record := p.data[r-1:]
	keyEnd := recordHeader + int(record[0])
	end := keyEnd + int(record[1])
	return record[recordHeader:keyEnd:keyEnd], record[keyEnd:end:end]
}

// inline returns entry i's record, or nil if it is absent or outside.
func (p *page) inline(i int) []byte {
	r := p.refs[i]
	if r == noEntry || r&outsideFlag != 0 {
		return nil
	}
	record := p.data[r-1:]
	return record[:recordHeader+int(record[0])+int(record[1])]
}

// release forgets entry i, leaving its bytes readable for the caller.
func (p *page) release(i int) {
	if r := p.refs[i]; r&outsideFlag != 0 {
		p.outsideBytes -= cap(p.outside[r&^outsideFlag])
		p.outside[r&^outsideFlag] = nil
		if p.outsideBytes == 0 {
			p.outside = nil
		}
	} else {
		p.live -= len(p.inline(i))
	}
	p.refs[i] = noEntry
}

// put sets entry i. The key may be the entry's present key.
func (p *page) put(i int, key, value []byte) {
	if len(key)+len(value) > maxInline {
		record := slices.Grow([]byte(nil), binary.MaxVarintLen32+len(key)+len(value))
		record = binary.AppendUvarint(record, uint64(len(key)))
		p.putOutside(i, append(append(record, key...), value...))
		return
	}
	size := recordHeader + len(key) + len(value)
	record := p.inline(i)
	if size <= len(record) {
		p.live -= len(record) - size
	} else {
		p.release(i)
		if len(p.data)+size > min(cap(p.data), maxPageData-1) {
			p.repack(size)
		}
		p.refs[i] = ref(len(p.data) + 1)
		p.data = p.data[:len(p.data)+size]
		p.live += size
		record = p.data[len(p.data)-size:]
	}
	record[0], record[1] = byte(len(key)), byte(len(value))
	copy(record[recordHeader:], key)
	copy(record[recordHeader+len(key):], value)
}

func (p *page) putOutside(i int, record []byte) {
	p.release(i)
	hole := slices.IndexFunc(p.outside, func(r []byte) bool { return r == nil })
	if hole < 0 {
		hole = len(p.outside)
		p.outside = append(p.outside, nil)
	}
	p.outside[hole] = record
	p.outsideBytes += cap(record)
	p.refs[i] = outsideFlag | ref(hole)
}

// repack moves the live records to a new buffer with room for extra bytes and
// a quarter more, which keeps the copying constant per byte written.
func (p *page) repack(extra int) {
	need := p.live + extra
	data := slices.Grow([]byte(nil), need+need/4)
	for i := range p.refs {
		if record := p.inline(i); record != nil {
			p.refs[i] = ref(len(data) + 1)
			data = append(data, record...)
		}
	}
	p.data = data
}

// trim gives memory back once most of the buffer is unused.
func (p *page) trim() {
	if cap(p.data) > 2*p.live+maxInline {
		p.repack(0)
	}
}

func (t *Table) addPage() {
	p := &page{owner: t.owner}
	if len(t.pages) > 1 {
		// Entries tend to be alike, so the last page tells what this one will need.
		p.data = slices.Grow(p.data, t.pages[len(t.pages)-1].live)
	}
	t.pages = append(t.pages, p)
	t.chunkBytes += p.size()
}

// edit returns the page of entry id, ready to be written. Its size is left out
// of the table's until the caller adds it back.
func (t *Table) edit(id int) *page {
	p := t.pages[id/pageEntries]
	t.chunkBytes -= p.size()
	if p.owner == t.owner {
		return p
	}
	own := *p
	own.owner, own.data, own.outside = t.owner, slices.Clone(p.data), slices.Clone(p.outside)
	t.pages[id/pageEntries] = &own
	return &own
}

func (t *Table) write(id int, key, value []byte) {
	p := t.edit(id)
	live := p.live
	p.put(id%pageEntries, key, value)
	if p.live < live {
		p.trim()
	}
	t.chunkBytes += p.size()
}

// move copies entry from over entry to; a long entry moves by reference.
func (t *Table) move(from, to int) {
	source := t.pages[from/pageEntries]
	r := source.refs[from%pageEntries]
	if r&outsideFlag == 0 {
		key, value := t.At(from)
		t.write(to, key, value)
		return
	}
	p := t.edit(to)
	p.putOutside(to%pageEntries, source.outside[r&^outsideFlag])
	p.trim()
	t.chunkBytes += p.size()
}

func (t *Table) dropLast() {
	t.count--
	if t.count%pageEntries != 0 {
		p := t.edit(t.count)
		p.release(t.count % pageEntries)
		if len(t.pages) == 1 { // any later page is about to be refilled or dropped
			p.trim()
		}
		t.chunkBytes += p.size()
		return
	}
	last := len(t.pages) - 1
	t.chunkBytes -= t.pages[last].size()
	t.pages[last] = nil
	t.pages = t.pages[:last]
	if last < cap(t.pages)/4 {
		t.pages = slices.Clone(t.pages)
	}
}
