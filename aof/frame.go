package aof

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"
)

// Each group of commands is written as a frame: an annotation line, which Redis
// skips, and then the commands.
//
//	#PICKET:1 <crc> <length> <offset> [<replid>]\r\n
//
// The position is the one after the commands. The replid is given in a
// file's first frame and when it changes. The CRC-32C, in hexadecimal, covers
// the commands, the length and the whole position, stated or not.
const (
	framePrefix  = "#PICKET:"
	frameVersion = "1"
	// voidLetter overwrites the header's first letter, which makes it a mere comment.
	voidLetter   = "p"
	voidLetterAt = 1

	// headroom is kept free before a group's commands, for the annotations.
	headroom  = 192
	maxReplID = 40
	noFrame   = -1
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type frameHeader struct {
	crc      uint32
	length   int64
	position Position
}

// frameSummer owns the scratch bytes, which would otherwise be allocated for each frame.
type frameSummer struct{ scratch []byte }

func (s *frameSummer) sum(p Position, commands ...[]byte) (crc uint32, length int) {
	for _, piece := range commands {
		crc, length = crc32.Update(crc, castagnoli, piece), length+len(piece)
	}
	b := binary.LittleEndian.AppendUint64(s.scratch[:0], uint64(length))
	b = binary.LittleEndian.AppendUint64(b, uint64(p.Offset))
	s.scratch = append(b, p.ReplID...)
	return crc32.Update(crc, castagnoli, s.scratch), length
}

func (s *frameSummer) appendHeader(dst []byte, commands [][]byte, p Position, withHistory bool) []byte {
	p.ReplID = p.ReplID[:min(len(p.ReplID), maxReplID)]
	var crc [4]byte
	sum, length := s.sum(p, commands...)
	binary.BigEndian.PutUint32(crc[:], sum)
	dst = hex.AppendEncode(append(dst, framePrefix+frameVersion+" "...), crc[:])
	dst = strconv.AppendInt(append(dst, ' '), int64(length), 10)
	dst = strconv.AppendInt(append(dst, ' '), p.Offset, 10)
	if withHistory {
		dst = append(append(dst, ' '), p.ReplID...)
	}
	return append(dst, "\r\n"...)
}

// parseFrameHeader reads what follows the version. before gives the history if the header does not.
func parseFrameHeader(fields []byte, before Position) (h frameHeader, ok bool) {
	ok = true
	number := func(base, bits int) uint64 {
		var field []byte
		field, fields, _ = bytes.Cut(fields, []byte(" "))
		n, err := strconv.ParseUint(string(field), base, bits)
		ok = ok && err == nil
		return n
	}
	h.position = before
	h.crc, h.length, h.position.Offset = uint32(number(16, 32)), int64(number(10, 62)), int64(number(10, 63))
	if len(fields) > 0 {
		h.position.ReplID = string(fields)
	}
	return h, ok
}
