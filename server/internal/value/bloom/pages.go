package bloom

import "slices"

const (
	pageSize = 16 << 10
	// pageOverhead is a page's place in the two lists.
	pageOverhead = 25
)

var zeroPage [pageSize]byte

// pages is an array of bytes whose parts are made, or copied from a clone's, when they are first written.
type pages struct {
	size  int
	data  [][]byte // nil for a page of zeros
	owned []bool
}

func newPages(size int) pages {
	n := (size + pageSize - 1) / pageSize
	return pages{size, make([][]byte, n), make([]bool, n)}
}

func (p *pages) clone() pages {
	clear(p.owned)
	return pages{p.size, slices.Clone(p.data), make([]bool, len(p.owned))}
}

func (p *pages) get(bit uint64) bool {
	page := p.data[bit/8/pageSize]
	return page != nil && page[bit/8%pageSize]>>(bit%8)&1 != 0
}

func (p *pages) set(bit uint64) {
	if !p.get(bit) {
		p.writable(int(bit / 8 / pageSize))[bit/8%pageSize] |= 1 << (bit % 8)
	}
}

func (p *pages) readable(i int) []byte {
	if p.data[i] == nil {
		return zeroPage[:min(pageSize, p.size-i*pageSize)]
	}
	return p.data[i]
}

func (p *pages) writable(i int) []byte {
	if !p.owned[i] {
		p.data[i], p.owned[i] = slices.Clone(p.readable(i)), true
	}
	return p.data[i]
}

func (p *pages) all(yield func([]byte) bool) {
	for i := range p.data {
		if !yield(p.readable(i)) {
			return
		}
	}
}

func (p *pages) appendRange(out []byte, from, to int) []byte {
	for from < to {
		part := p.readable(from / pageSize)[from%pageSize:]
		part = part[:min(len(part), to-from)]
		out, from = append(out, part...), from+len(part)
	}
	return out
}

func (p *pages) write(at int, data []byte) {
	for len(data) > 0 {
		n := copy(p.writable(at / pageSize)[at%pageSize:], data)
		at, data = at+n, data[n:]
	}
}

// extend adds bytes to pages that have only been extended.
func (p *pages) extend(data []byte) {
	for len(data) > 0 {
		if p.size%pageSize == 0 {
			p.data, p.owned = append(p.data, nil), append(p.owned, true)
		}
		page, n := &p.data[len(p.data)-1], min(len(data), pageSize-p.size%pageSize)
		if len(*page) > 0 {
			*page = append(make([]byte, 0, len(*page)+n), *page...) // append alone could take more than a page
		}
		*page, data, p.size = append(*page, data[:n]...), data[n:], p.size+n
	}
}
