package frames

import "sync"

// An idle session keeps small buffers. Larger ones are shared, so that large values make no garbage.
const (
	keptBytes   = 8 << 10
	pooledBytes = 4 << 20
)

var largeBuffers sync.Pool

// Extend is append.
func Extend(buf, data []byte) []byte {
	if size := len(buf) + len(data); size > cap(buf) && size > keptBytes && cap(buf) <= keptBytes {
		if large, ok := largeBuffers.Get().(*[]byte); ok {
			buf = append(*large, buf...)
		}
	}
	return append(buf, data...)
}

// Discard drops the first n bytes.
func Discard(buf []byte, n int) []byte {
	if n < len(buf) || cap(buf) <= keptBytes {
		return buf[:copy(buf, buf[n:])]
	}
	if cap(buf) <= pooledBytes {
		largeBuffers.Put(new(buf[:0]))
	}
	return nil
}
