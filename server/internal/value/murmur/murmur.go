// Package murmur is the hash on which the saved forms of HyperLogLogs and Bloom filters depend.
package murmur

import "encoding/binary"

// Sum64A is Austin Appleby's MurmurHash64A.
func Sum64A(data []byte, seed uint64) uint64 {
	const multiplier, shift = 0xc6a4a7935bd1e995, 47
	scramble := func(x uint64) uint64 { return x ^ x>>shift }
	hash := seed ^ uint64(len(data))*multiplier
	for ; len(data) >= 8; data = data[8:] {
		hash = (hash ^ scramble(binary.LittleEndian.Uint64(data)*multiplier)*multiplier) * multiplier
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	return scramble(scramble(hash) * multiplier)
}
