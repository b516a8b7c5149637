// Package frame lays byte strings end to end so that they can be walked from either side.
//
// A frame is the payload's length as a varint, the payload, and the same varint with its bytes reversed.
// Frames are only ever read from memory that this package wrote, so nothing here validates them.
package frame

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	more      = 0x80 // set on every byte of a varint but the last
	digitBits = 7
)

// VarintSize is the number of bytes that binary.AppendUvarint writes for n.
func VarintSize(n uint64) int {
	return (bits.Len64(n|1) + digitBits - 1) / digitBits
}

// Size is the length of the frame around a payload of n bytes.
func Size(n int) int {
	return n + 2*VarintSize(uint64(n))
}

// Append adds a whole frame to dst.
func Append(dst, payload []byte) []byte {
	return Close(append(Open(dst, len(payload)), payload...), len(payload))
}

// Open starts a frame. The caller appends n bytes and calls Close.
func Open(dst []byte, n int) []byte {
	return binary.AppendUvarint(dst, uint64(n))
}

// Close ends a frame whose payload is n bytes long.
func Close(dst []byte, n int) []byte {
	if n < more {
		return append(dst, byte(n))
	}
	start := len(dst)
	dst = binary.AppendUvarint(dst, uint64(n))
	slices.Reverse(dst[start:])
	return dst
}

// First returns the payload of the first frame in run, and the frames after it.
func First(run []byte) (payload, rest []byte) {
	n, width := int(run[0]), 1
	if n >= more {
		long, w := binary.Uvarint(run)
		n, width = int(long), w
	}
	end := width + n
	return run[width:end:end], run[end+width:]
}

// Last returns the payload of the last frame in run, and the frames before it.
func Last(run []byte) (payload, rest []byte) {
	n, width := 0, 0
	for {
		b := run[len(run)-1-width]
		n |= int(b&^more) << (digitBits * width)
		width++
		if b < more {
			break
		}
	}
	end := len(run) - width
	return run[end-n : end : end], run[:end-n-width]
}
