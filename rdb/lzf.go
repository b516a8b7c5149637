package rdb

import "encoding/binary"

// An LZF stream is a series of literal runs and back references:
//
//	000LLLLL                     L+1 literal bytes follow
//	LLLddddd dddddddd            copy L+2 bytes from d+1 back
//	111ddddd LLLLLLLL dddddddd   copy L+9 bytes from d+1 back
const (
	lzfMaxLiteral  = 32
	lzfMaxDistance = 1 << 13
	lzfMaxMatch    = 264
	lzfLongMatch   = 7
	// lzfMaxRatio bounds what input can expand to: three bytes give one longest match.
	lzfMaxRatio = lzfMaxMatch / 3
	lzfHashBits = 13
)

// lzfExpand fills dst from src, and reports whether src is valid and gives exactly that much.
func lzfExpand(dst, src []byte) bool {
	out := 0
	for len(src) > 0 {
		control := int(src[0])
		src = src[1:]
		if control < lzfMaxLiteral {
			n := control + 1
			if n > len(src) || n > len(dst)-out {
				return false
			}
			out += copy(dst[out:], src[:n])
			src = src[n:]
			continue
		}
		n := control >> 5
		if n == lzfLongMatch && len(src) > 0 {
			n += int(src[0])
			src = src[1:]
		}
		if len(src) == 0 {
			return false
		}
		from, end := out-(control&0x1f<<8|int(src[0]))-1, out+n+2
		src = src[1:]
		if from < 0 || end > len(dst) {
			return false
		}
		for out < end { // a match may overlap its own output
			out += copy(dst[out:end], dst[from:out])
		}
	}
	return out == len(dst)
}

// lzfMeasure returns what src expands to, without expanding it.
func lzfMeasure(src []byte) (size uint64, valid bool) {
	at := 0
	for at+1 < len(src) { // no run or reference is shorter than two bytes
		control := int(src[at])
		if control < lzfMaxLiteral {
			size, at = size+uint64(control)+1, at+control+2
			continue
		}
		n := control >> 5
		if n == lzfLongMatch {
			at++
			n += int(src[at])
		}
		if at += 2; at > len(src) || uint64(control&0x1f<<8|int(src[at-1])) >= size {
			return 0, false
		}
		size += uint64(n) + 2
	}
	return size, at == len(src)
}

// lzfCompressor remembers where each hash of four bytes was last seen. Entries
// left by earlier inputs are harmless, since every candidate is compared.
type lzfCompressor struct {
	seen [1 << lzfHashBits]uint32
}

// compress appends the compressed form of src to dst, and gives up once that exceeds limit bytes.
func (c *lzfCompressor) compress(dst, src []byte, limit int) ([]byte, bool) {
	const probe = 4
	literal := 0 // src[literal:i] is not yet written
	for i := 0; i+probe <= len(src); {
		word := binary.LittleEndian.Uint32(src[i:])
		slot := &c.seen[word*2654435761>>(32-lzfHashBits)]
		from := int(*slot)
		*slot = uint32(i)
		if from >= i || i-from > lzfMaxDistance || binary.LittleEndian.Uint32(src[from:]) != word {
			i += 1 + min((i-literal)>>6, 16) // hurry through data that does not repeat
			continue
		}
		n := probe
		for longest := min(lzfMaxMatch, len(src)-i); n < longest && src[from+n] == src[i+n]; {
			n++
		}
		dst = appendMatch(appendLiterals(dst, src[literal:i]), i-from, n)
		if len(dst) > limit {
			return dst, false
		}
		i += n
		literal = i
	}
	if len(dst)+len(src)-literal > limit {
		return dst, false
	}
	dst = appendLiterals(dst, src[literal:])
	return dst, len(dst) <= limit
}

func appendLiterals(dst, literals []byte) []byte {
	for len(literals) > 0 {
		n := min(len(literals), lzfMaxLiteral)
		dst = append(append(dst, byte(n-1)), literals[:n]...)
		literals = literals[n:]
	}
	return dst
}

func appendMatch(dst []byte, distance, length int) []byte {
	d, n := distance-1, length-2
	if n < lzfLongMatch {
		return append(dst, byte(n<<5|d>>8), byte(d))
	}
	return append(dst, byte(lzfLongMatch<<5|d>>8), byte(n-lzfLongMatch), byte(d))
}
