package rdb

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
)

// FuzzReader checks that no input panics or allocates beyond what it could
// expand to, and that whatever is accepted survives being written again.
func FuzzReader(f *testing.F) {
	f.Add(encode(WriterOptions{Compress: true, NoChecksum: true}, sample()...))
	for _, file := range newerFiles {
		f.Add(file)
	}
	public, _ := filepath.Glob("../../shared/rdb/*.rdb")
	for _, path := range public {
		if file, err := os.ReadFile(path); err == nil && len(file) < 4096 {
			f.Add(file)
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		used := allocatedBy(func() {
			if r, err := NewReader(bufio.NewReader(bytes.NewReader(file))); err == nil {
				for err == nil {
					_, err = r.Next()
				}
			}
		})
		if limit := uint64(1<<20 + 200*lzfMaxRatio*len(file)); used > limit {
			t.Fatalf("%d bytes of input allocated %d", len(file), used)
		}
		values, err := decode(file)
		values = slices.DeleteFunc(values, func(v value) bool { return v.Kind == Bloom }) // the model holds no bits
		if values = keysOf(values); err != nil || len(values) == 0 {
			return
		}
		again, err := decode(encode(WriterOptions{Version: VersionProducers, Compress: true}, values...))
		if err != nil || !reflect.DeepEqual(again, values) {
			t.Fatalf("wrote %v, read %v, %v", values, again, err)
		}
	})
}

func FuzzLZF(f *testing.F) {
	f.Add([]byte("abcabcabcabcabcabcabcabc"))
	f.Fuzz(func(t *testing.T, data []byte) {
		lzfExpand(make([]byte, 64), data)
		packed, _ := new(lzfCompressor).compress(nil, data, 2*len(data)+1)
		if out := make([]byte, len(data)); !lzfExpand(out, packed) || !bytes.Equal(out, data) {
			t.Fatalf("%q came back as %q", data, out)
		}
	})
}

const benchmarkKeys = 100_000

func writeSmallKeys(out io.Writer, names [][]byte) {
	w := NewWriter(out, WriterOptions{Compress: true})
	for _, name := range names {
		w.Key(Key{Name: name})
		w.String(name)
	}
	_ = w.Close()
}

func BenchmarkSmallKeys(b *testing.B) {
	names := make([][]byte, benchmarkKeys)
	for i := range names {
		names[i] = fmt.Appendf(nil, "key:%012d", i)
	}
	var file bytes.Buffer
	writeSmallKeys(&file, names)
	b.Run("write", func(b *testing.B) {
		b.SetBytes(int64(file.Len()))
		for b.Loop() {
			writeSmallKeys(io.Discard, names)
		}
	})
	b.Run("read", func(b *testing.B) {
		b.SetBytes(int64(file.Len()))
		for b.Loop() {
			r, err := NewReader(bufio.NewReaderSize(bytes.NewReader(file.Bytes()), 256<<10))
			for err == nil {
				_, err = r.Next()
			}
		}
	})
}
