package zset

import (
	"bytes"

	"picket/server/internal/value/packed"
)

// In the packed form, each member is followed by its score, in order.
const stride = 2

// packScore writes a whole number that fits in three bytes as just those, and
// any other score as the eight bytes of its float. As in Redis, -0 comes back as 0.
func packScore(buf *[8]byte, score float64) []byte {
	const limit = 1 << 23
	if whole := int32(score); -limit <= score && score < limit && float64(whole) == score {
		buf[0], buf[1], buf[2] = byte(whole), byte(whole>>8), byte(whole>>16)
		return buf[:3]
	}
	*buf = scoreBytes(score)
	return buf[:]
}

func unpackScore(b []byte) float64 {
	if len(b) == 3 {
		return float64(int32(b[0]) | int32(b[1])<<8 | int32(int8(b[2]))<<16)
	}
	return scoreFrom(b)
}

func (z *ZSet) itemAt(pos int) (member []byte, score float64, next int) {
	member, next = z.list.Entry(pos)
	encoded, next := z.list.Entry(next)
	return member, unpackScore(encoded), next
}

// insertPacked adds a member that is known to be absent, and returns its
// position. The search starts at hint, if the member belongs after that item.
func (z *ZSet) insertPacked(hint int, member []byte, score float64) int {
	pos := hint
	for pos < z.list.End() {
		other, otherScore, next := z.itemAt(pos)
		if otherScore > score || otherScore == score && bytes.Compare(other, member) > 0 {
			break
		}
		pos = next
	}
	if pos == hint && hint != packed.Start {
		return z.insertPacked(packed.Start, member, score)
	}
	var buf [8]byte
	z.list.Splice(pos, pos, 1, member, packScore(&buf, score))
	return pos
}

// countPacked returns how many members in a row, from the first, satisfy inPrefix.
func (z *ZSet) countPacked(inPrefix func(member []byte, score float64) bool) int {
	count := 0
	for pos := packed.Start; pos < z.list.End(); count++ {
		member, score, next := z.itemAt(pos)
		if !inPrefix(member, score) {
			break
		}
		pos = next
	}
	return count
}

func (z *ZSet) ascendPacked(from, to int, yield func([]byte, float64) bool) {
	pos := z.list.Skip(packed.Start, from*stride)
	for range to - from {
		member, score, next := z.itemAt(pos)
		if !yield(member, score) {
			return
		}
		pos = next
	}
}

func (z *ZSet) descendPacked(from, to int, yield func([]byte, float64) bool) {
	const usualEntries = 128
	positions := z.list.AppendPositions(make([]int32, 0, usualEntries), stride)
	for rank := to - 1; rank >= from; rank-- {
		if member, score, _ := z.itemAt(int(positions[rank])); !yield(member, score) {
			return
		}
	}
}
