package set

import (
	"encoding/binary"
	"math"
	"sort"

	"picket/server/internal/value/packed"
)

// The packed forms. In the first three, the body is sorted integers of one
// width; in the last, one entry for each member.
const (
	formInt16 byte = iota
	formInt32
	formInt64
	formStrings
)

func widthOf(form byte) int { return 2 << form }

func formFor(n int64) byte {
	switch {
	case math.MinInt16 <= n && n <= math.MaxInt16:
		return formInt16
	case math.MinInt32 <= n && n <= math.MaxInt32:
		return formInt32
	}
	return formInt64
}

func intAt(list *packed.List, i int) int64 {
	b := list.Bytes()[packed.Start+i*widthOf(list.Form()):]
	switch list.Form() {
	case formInt16:
		return int64(int16(binary.LittleEndian.Uint16(b)))
	case formInt32:
		return int64(int32(binary.LittleEndian.Uint32(b)))
	}
	return int64(binary.LittleEndian.Uint64(b))
}

// findInt returns where n is, or where it would go.
func findInt(list *packed.List, n int64) (i int, found bool) {
	count := list.Count()
	i = sort.Search(count, func(i int) bool { return intAt(list, i) >= n })
	return i, i < count && intAt(list, i) == n
}

func insertInt(list *packed.List, i int, n int64) {
	if form := formFor(n); form > list.Form() {
		old := list.Reform(form)
		for j := range old.Count() {
			insertInt(list, j, intAt(&old, j))
		}
	}
	width := widthOf(list.Form())
	pos := packed.Start + i*width
	var buf [8]byte
	binary.LittleEndian.PutUint64(buf[:], uint64(n))
	copy(list.Gap(pos, pos, 1, width), buf[:])
}

func removeInt(list *packed.List, i int) {
	width := widthOf(list.Form())
	pos := packed.Start + i*width
	list.Gap(pos, pos+width, -1, 0)
}
