package rdb

import (
	"encoding/binary"
	"fmt"
)

// A payload ends with its version and a checksum of everything before that.
const (
	payloadChecksumSize = 8
	payloadTrailerSize  = 2 + payloadChecksumSize
)

// NewPayloadWriter starts the reply of DUMP (one value, with no call of Key)
// or of FUNCTION DUMP (calls of Function). Finish it with Payload, not Close.
func NewPayloadWriter(compress bool) *Writer {
	w := &Writer{version: VersionBase}
	if compress {
		w.lzf = new(lzfCompressor)
	}
	return w
}

// Payload returns the finished payload, marked with the oldest version that can hold it.
func (w *Writer) Payload() ([]byte, error) {
	w.checkComplete()
	if w.err != nil {
		return nil, w.err
	}
	b := binary.LittleEndian.AppendUint16(w.buf, uint16(w.version))
	return binary.LittleEndian.AppendUint64(b, updateCRC(0, b)), nil
}

// NewPayloadReader checks the version and checksum of a payload given to
// RESTORE or FUNCTION RESTORE. Next then returns its value, as a record with
// no name, or its functions, and io.EOF after them.
func NewPayloadReader(payload []byte) (*Reader, error) {
	if len(payload) < payloadTrailerSize {
		return nil, fmt.Errorf("%w: the payload is too short", ErrCorrupt)
	}
	body, sum := len(payload)-payloadTrailerSize, len(payload)-payloadChecksumSize
	version := int(binary.LittleEndian.Uint16(payload[body:]))
	if !readable(version) {
		return nil, fmt.Errorf("%w: RDB version %d", ErrUnsupported, version)
	}
	if binary.LittleEndian.Uint64(payload[sum:]) != updateCRC(0, payload[:sum]) {
		return nil, ErrChecksum
	}
	return &Reader{src: source{window: payload[:body]}, version: version, payload: true}, nil
}
