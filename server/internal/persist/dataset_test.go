package persist

import (
	"bufio"
	"bytes"
	"fmt"
	"testing"

	_ "github.com/onsi/ginkgo/v2" // for the flags that `make soak` gives every package

	"picket/rdb"
	"picket/server/internal/keyspace"
)

func BenchmarkLoadSnapshot(b *testing.B) {
	const keys = 1_000_000
	var file bytes.Buffer
	w := rdb.NewWriter(&file, rdb.WriterOptions{})
	w.SizeHint(0, keys, 0)
	for i := range keys {
		name := fmt.Appendf(nil, "key:%012d", i)
		w.Key(rdb.Key{Name: name})
		w.String(name)
	}
	_ = w.Close()
	for b.Loop() {
		l := &snapshotLoader{Dataset: Dataset{Keys: keyspace.New(1)}, credible: keys}
		if err := l.readRecords(b.Context(), bufio.NewReaderSize(bytes.NewReader(file.Bytes()), loadBuffer)); err != nil {
			b.Fatal(err)
		}
		l.Keys.FlushAll()
	}
}
