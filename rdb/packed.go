package rdb

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
)

// packing is one of the ways in which Redis has stored many items in one string.
type packing uint8

const (
	unpacked packing = iota
	ziplist
	listpack
	intset
	zipmap
)

func (p packing) String() string {
	return [...]string{"value", "ziplist", "listpack", "intset", "zipmap"}[p]
}

const (
	packedEnd      = 0xff
	packedLong     = 0xfe // in a ziplist or zipmap: a four-byte length follows
	ziplistHeader  = 10
	listpackHeader = 6
	intsetHeader   = 8
	countUnknown   = math.MaxUint16
)

// item is a string or an integer from a packed node.
type item struct {
	bytes []byte
	n     int64
	isInt bool
}

func intItem(n int64) item { return item{n: n, isInt: true} }

// text returns the item as a string, using *buf for an integer.
func (it item) text(buf *[]byte) []byte {
	if !it.isInt {
		return it.bytes
	}
	*buf = strconv.AppendInt((*buf)[:0], it.n, 10)
	return *buf
}

// cursor walks a packed node. After a problem it is empty and returns zeros.
type cursor struct {
	packing  packing
	rest     []byte // unread items, without the end marker
	declared int    // items that the header promises, or -1
	read     int
	width    int // of an intset's integers
	problem  string
}

func (c *cursor) fail(why string) {
	if c.problem == "" {
		c.problem = "invalid " + c.packing.String() + ": " + why
	}
	c.rest = nil
}

func (c *cursor) open(p packing, node []byte) {
	*c = cursor{packing: p, rest: node, declared: -1}
	switch p {
	case intset:
		header := c.take(intsetHeader)
		c.width = int(binary.LittleEndian.Uint32(header))
		c.declared = int(binary.LittleEndian.Uint32(header[4:]))
		if c.width != 2 && c.width != 4 && c.width != 8 {
			c.fail("wrong integer width")
		}
		return
	case zipmap:
		if pairs := c.take(1)[0]; pairs < packedLong {
			c.declared = 2 * int(pairs)
		}
	case ziplist:
		c.readHeader(ziplistHeader, len(node))
	case listpack:
		c.readHeader(listpackHeader, len(node))
		c.declared = -1 // Redis loads a listpack without checking its count
	}
	if last := len(c.rest) - 1; last >= 0 && c.rest[last] == packedEnd {
		c.rest = c.rest[:last]
	} else {
		c.fail("no end marker")
	}
}

func (c *cursor) readHeader(size, total int) {
	header := c.take(size)
	if int(binary.LittleEndian.Uint32(header)) != total {
		c.fail("wrong total size")
	}
	if n := binary.LittleEndian.Uint16(header[size-2:]); n != countUnknown {
		c.declared = int(n)
	}
}

// more reports whether an item is left. At the end it checks the header's count.
func (c *cursor) more() bool {
	if len(c.rest) == 0 && c.declared >= 0 && c.read != c.declared {
		c.fail("wrong number of items")
	}
	return len(c.rest) > 0
}

// take returns n bytes; past the end it returns zeros, at most len(zeros) of them.
func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.fail("an item runs past the end")
		return zeros[:min(n, len(zeros))]
	}
	b := c.rest[:n:n]
	c.rest = c.rest[n:]
	return b
}

// signed reads a little-endian integer of the given width in bytes.
func (c *cursor) signed(width int) item {
	var n uint64
	for i, b := range c.take(width) {
		n |= uint64(b) << (8 * i)
	}
	unused := 64 - 8*width
	return intItem(int64(n<<unused) >> unused)
}

func (c *cursor) next() item {
	c.read++
	switch c.packing {
	case listpack:
		return c.nextInListpack()
	case ziplist:
		return c.nextInZiplist()
	case intset:
		return c.signed(min(c.width, 8))
	default:
		return c.nextInZipmap()
	}
}

func (c *cursor) nextInt() int64 {
	it := c.next()
	if it.isInt {
		return it.n
	}
	n, err := strconv.ParseInt(string(it.bytes), 10, 64)
	if err != nil {
		c.fail("a string stands where a number belongs")
	}
	return n
}

func (c *cursor) nextCount() int64 {
	n := c.nextInt()
	if n < 0 {
		c.fail("a negative count")
		return 0
	}
	return n
}

// Listpack item headers. The first four keep part of the number or length in their low bits.
const (
	lpString6  = 0x80
	lpInt13    = 0xc0
	lpString12 = 0xe0
	lpString32 = 0xf0
	lpInt16    = 0xf1
	lpInt24    = 0xf2
	lpInt32    = 0xf3
	lpInt64    = 0xf4
)

func (c *cursor) nextInListpack() (it item) {
	before := len(c.rest)
	switch first := c.take(1)[0]; {
	case first < lpString6:
		it = intItem(int64(first))
	case first < lpInt13:
		it.bytes = c.take(int(first - lpString6))
	case first < lpString12:
		n := int16(first-lpInt13)<<8 | int16(c.take(1)[0])
		it = intItem(int64(n << 3 >> 3))
	case first < lpString32:
		it.bytes = c.take(int(first-lpString12)<<8 | int(c.take(1)[0]))
	case first == lpString32:
		it.bytes = c.take(int(binary.LittleEndian.Uint32(c.take(4))))
	case first <= lpInt32:
		it = c.signed(int(first-lpInt16) + 2)
	case first == lpInt64:
		it = c.signed(8)
	default:
		c.fail("unknown item header")
	}
	size := before - len(c.rest)
	back := backLengthSize(size)
	// Redis 8.8 to 8.10 do not move early, which shows in a first byte that is not zero.
	if back > 2 && size+1 == 1<<(7*(back-1)) && len(c.rest) > 0 && c.rest[0] != 0 {
		back--
	}
	c.take(back)
	return it
}

// backLengthSize is the size of the length that follows a listpack item of n
// bytes. It holds seven bits a byte, but from two bytes on Redis moves to the
// next size one value early: 16383 takes three.
func backLengthSize(n int) int {
	if n <= math.MaxInt8 {
		return 1
	}
	return (bits.Len(uint(n+1)) + 6) / 7
}

// Ziplist item headers.
const (
	zlString14  = 0x40
	zlString32  = 0x80
	zlInt16     = 0xc0
	zlInt32     = 0xd0
	zlInt64     = 0xe0
	zlInt24     = 0xf0
	zlSmallest  = 0xf1 // 0 to 12 are held in the header itself
	zlSmallLast = 0xfd
	zlInt8      = 0xfe
)

func (c *cursor) nextInZiplist() item {
	if c.take(1)[0] == packedLong { // the size of the item before
		c.take(4)
	}
	switch first := c.take(1)[0]; {
	case first < zlString14:
		return item{bytes: c.take(int(first))}
	case first < zlString32:
		return item{bytes: c.take(int(first-zlString14)<<8 | int(c.take(1)[0]))}
	case first < zlInt16:
		return item{bytes: c.take(int(binary.BigEndian.Uint32(c.take(4))))}
	case first == zlInt8:
		return c.signed(1)
	case first == zlInt16:
		return c.signed(2)
	case first == zlInt24:
		return c.signed(3)
	case first == zlInt32:
		return c.signed(4)
	case first == zlInt64:
		return c.signed(8)
	case zlSmallest <= first && first <= zlSmallLast:
		return intItem(int64(first - zlSmallest))
	}
	c.fail("unknown item header")
	return item{}
}

func (c *cursor) nextInZipmap() item {
	n := int(c.take(1)[0])
	if n == packedLong {
		n = int(binary.LittleEndian.Uint32(c.take(4)))
	}
	if isField := c.read%2 == 1; isField {
		return item{bytes: c.take(n)}
	}
	padding := int(c.take(1)[0])
	value := c.take(n)
	c.take(padding)
	return item{bytes: value}
}

// listpackBuilder makes the listpack of a stream node.
type listpackBuilder struct {
	buf   []byte
	items int

	lastBackLength int // size of the length that ends the newest item
}

func (b *listpackBuilder) reset() {
	b.buf, b.items = append(b.buf[:0], zeros[:listpackHeader]...), 0
}

func (b *listpackBuilder) addInt(n int64) {
	start := len(b.buf)
	switch {
	case 0 <= n && n < lpString6:
		b.buf = append(b.buf, byte(n))
	case n == int64(int16(n)):
		b.buf = binary.LittleEndian.AppendUint16(append(b.buf, lpInt16), uint16(n))
	case n == int64(int32(n)):
		b.buf = binary.LittleEndian.AppendUint32(append(b.buf, lpInt32), uint32(n))
	default:
		b.buf = binary.LittleEndian.AppendUint64(append(b.buf, lpInt64), uint64(n))
	}
	b.endItem(start)
}

func (b *listpackBuilder) addString(s []byte) {
	start := len(b.buf)
	switch n := len(s); {
	case n < 1<<6:
		b.buf = append(b.buf, lpString6|byte(n))
	case n < 1<<12:
		b.buf = append(b.buf, lpString12|byte(n>>8), byte(n))
	default:
		b.buf = binary.LittleEndian.AppendUint32(append(b.buf, lpString32), uint32(n))
	}
	b.buf = append(b.buf, s...)
	b.endItem(start)
}

// endItem adds the item's length, to be read backwards: all but its first byte have the top bit set.
func (b *listpackBuilder) endItem(start int) {
	n := len(b.buf) - start
	b.lastBackLength = backLengthSize(n)
	shift := 7 * (b.lastBackLength - 1)
	b.buf = append(b.buf, byte(n>>shift))
	for shift -= 7; shift >= 0; shift -= 7 {
		b.buf = append(b.buf, byte(n>>shift)|0x80)
	}
	b.items++
}

func (b *listpackBuilder) finish() []byte {
	b.buf = append(b.buf, packedEnd)
	binary.LittleEndian.PutUint32(b.buf, uint32(len(b.buf)))
	binary.LittleEndian.PutUint16(b.buf[4:], uint16(min(b.items, countUnknown)))
	return b.buf
}
