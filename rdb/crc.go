package rdb

import "encoding/binary"

// jones is the reflected polynomial of Redis's CRC-64. The standard library
// rebuilds its slicing tables on every call for a polynomial that it does not know.
const jones = 0x95ac9329ac4bc9b5

// crcTables[k][b] is the checksum of byte b followed by k zero bytes.
var crcTables = func() *[16][256]uint64 {
	var t [16][256]uint64
	for b := range t[0] {
		crc := uint64(b)
		for range 8 {
			crc = crc>>1 ^ jones*(crc&1)
		}
		t[0][b] = crc
	}
	for k := 1; k < len(t); k++ {
		for b, crc := range t[k-1] {
			t[k][b] = t[0][byte(crc)] ^ crc>>8
		}
	}
	return &t
}()

func updateCRC(crc uint64, p []byte) uint64 {
	t := crcTables
	for ; len(p) >= 16; p = p[16:] {
		a := crc ^ binary.LittleEndian.Uint64(p)
		crc = t[7][p[8]] ^ t[6][p[9]] ^ t[5][p[10]] ^ t[4][p[11]] ^
			t[3][p[12]] ^ t[2][p[13]] ^ t[1][p[14]] ^ t[0][p[15]] ^
			(t[15][byte(a)] ^ t[14][byte(a>>8)] ^ t[13][byte(a>>16)] ^ t[12][byte(a>>24)]) ^
			(t[11][byte(a>>32)] ^ t[10][byte(a>>40)] ^ t[9][byte(a>>48)] ^ t[8][a>>56])
	}
	for _, b := range p {
		crc = t[0][byte(crc)^b] ^ crc>>8
	}
	return crc
}
