// Package slots is what every part of cluster mode shares: the slot of a key, sets of slots, the
// table of their owners, and the messages in which nodes, sentinels and tools pass those on.
// docs/cluster.md describes the protocol.
package slots

import "bytes"

// Count is the number of slots.
const Count = 16384

// Slot is a number below Count.
type Slot uint16

// Of returns a key's slot. Only its hash tag counts, if it has one: the bytes between the first "{" and the next "}", unless there are none.
func Of(key []byte) Slot {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if n := bytes.IndexByte(key[open+1:], '}'); n > 0 {
			key = key[open+1:][:n]
		}
	}
	return Slot(checksum(key) % Count)
}

// crcTables[n][b] is the checksum of the byte b and then n zeros, so that eight bytes can be taken at once.
var crcTables = func() (t [8][256]uint16) {
	const polynomial = 0x1021
	for b := range 256 {
		crc := uint16(b) << 8
		for n := range t {
			for range 8 {
				crc = crc<<1 ^ polynomial*(crc>>15)
			}
			t[n][b] = crc
		}
	}
	return t
}()

// checksum is CRC-16/XMODEM.
func checksum(p []byte) (crc uint16) {
	t := &crcTables
	for ; len(p) >= 8; p = p[8:] {
		crc = t[7][p[0]^byte(crc>>8)] ^ t[6][p[1]^byte(crc)] ^ t[5][p[2]] ^ t[4][p[3]] ^ t[3][p[4]] ^ t[2][p[5]] ^ t[1][p[6]] ^ t[0][p[7]]
	}
	for _, b := range p {
		crc = crc<<8 ^ t[0][b^byte(crc>>8)]
	}
	return crc
}
