package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestRDB(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "RDB")
}

// value is a record with everything that follows it, in a form that can be compared.
type value struct {
	Kind     Kind
	DB       int
	Name     string
	ExpireAt int64
	Text     string
	Elements []element
	Entries  []entry
	Meta     *StreamMeta
}

type element struct {
	Member, Value string
	Score         float64
	ExpireAt      int64
}

type entry struct {
	ID     StreamID
	Fields []string
}

func decode(file []byte) ([]value, error) {
	return decodeFrom(bufio.NewReader(bytes.NewReader(file)))
}

func decodeFrom(in *bufio.Reader) ([]value, error) {
	r, err := NewReader(in)
	if err != nil {
		return nil, err
	}
	return readAll(r)
}

func readAll(r *Reader) (values []value, err error) {
	for {
		rec, err := r.Next()
		if errors.Is(err, io.EOF) {
			return values, nil
		} else if err != nil {
			return values, err
		}
		v := value{Kind: rec.Kind, DB: rec.DB, Name: string(rec.Name), ExpireAt: rec.ExpireAt, Text: string(rec.Value)}
		for e := range r.Elements() {
			v.Elements = append(v.Elements, element{string(e.Member), string(e.Value), e.Score, e.ExpireAt})
		}
		if rec.Kind == Stream {
			for e := range r.StreamEntries() {
				next := entry{ID: e.ID}
				for _, f := range e.Fields {
					next.Fields = append(next.Fields, string(f))
				}
				v.Entries = append(v.Entries, next)
			}
			v.Meta, _ = r.StreamMeta()
		}
		values = append(values, v)
	}
}

func keysOf(values []value) []value {
	return slices.DeleteFunc(values, func(v value) bool { return !v.Kind.IsKey() })
}

func encode(opts WriterOptions, values ...value) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, opts)
	for _, v := range values {
		w.Key(Key{DB: v.DB, Name: []byte(v.Name), ExpireAt: v.ExpireAt})
		v.write(w)
	}
	if err := w.Close(); err != nil {
		panic(err)
	}
	return file.Bytes()
}

func (v value) write(w *Writer) {
	switch v.Kind {
	case String:
		w.String([]byte(v.Text))
	case List:
		w.BeginList(len(v.Elements))
	case Set:
		w.BeginSet(len(v.Elements))
	case SortedSet:
		w.BeginSortedSet(len(v.Elements))
	case Hash:
		var earliest int64
		for _, e := range v.Elements {
			if e.ExpireAt != 0 && (earliest == 0 || e.ExpireAt < earliest) {
				earliest = e.ExpireAt
			}
		}
		w.BeginHash(len(v.Elements), earliest)
	case Stream:
		w.Stream(v.streamEntries, v.Meta)
	}
	for _, e := range v.Elements {
		switch v.Kind {
		case SortedSet:
			w.Scored([]byte(e.Member), e.Score)
		case Hash:
			w.Field([]byte(e.Member), []byte(e.Value), e.ExpireAt)
		default:
			w.Member([]byte(e.Member))
		}
	}
}

func (v value) streamEntries(yield func(*StreamEntry) bool) {
	for _, e := range v.Entries {
		out := StreamEntry{ID: e.ID}
		for _, f := range e.Fields {
			out.Fields = append(out.Fields, []byte(f))
		}
		if !yield(&out) {
			return
		}
	}
}

// sample has every kind of key, with databases interleaved.
func sample() []value {
	return []value{
		{Kind: String, Name: "text", Text: "a text that repeats, a text that repeats, a text that repeats", ExpireAt: 4102444800000},
		{Kind: List, DB: 3, Name: "list", Elements: []element{{Member: "a"}, {Member: "-70000"}, {Member: ""}}},
		{Kind: Set, Name: "12", Elements: []element{{Member: "007"}}},
		{Kind: SortedSet, DB: 3, Name: "zset", Elements: []element{{Member: "m", Score: -1.5}}},
		{Kind: Hash, Name: "hash", Elements: []element{{Member: "f", Value: "v"}}},
		{
			Kind: Stream, Name: "stream",
			Entries: []entry{{StreamID{5, 9}, []string{"a", "1"}}, {StreamID{6, 0}, []string{"a", "2"}}, {StreamID{7, 0}, []string{"b", "", "c", "x"}}},
			Meta: &StreamMeta{LastID: StreamID{8, 0}, MaxDeletedID: StreamID{8, 0}, EntriesAdded: 4, Groups: []StreamGroup{{
				Name: []byte("g"), LastID: StreamID{6, 0}, EntriesRead: -1,
				Consumers: []StreamConsumer{{[]byte("c1"), 100, 100}, {[]byte("c2"), 200, 200}},
				Pending:   []StreamPending{{StreamID{5, 9}, 1, 150, 2}, {StreamID{6, 0}, 0, 90, 1}},
			}}},
		},
	}
}
