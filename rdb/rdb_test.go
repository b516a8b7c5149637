package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// unchecked makes a file with no checksum from a body.
func unchecked(header, body string) []byte {
	return []byte(header + body + "\xff" + strings.Repeat("\x00", 8))
}

func randomText(rng *rand.Rand) string {
	switch rng.IntN(5) {
	case 0:
		return strconv.FormatInt(rng.Int64()>>rng.IntN(64)*int64(1-2*rng.IntN(2)), 10)
	case 1:
		return []string{"", "-0", "00", "+1", "-", "2147483648", "-2147483648", "1 "}[rng.IntN(8)]
	}
	b := make([]byte, rng.IntN(1<<rng.IntN(15)))
	alphabet := 1 << rng.IntN(9)
	for i := range b {
		b[i] = byte(rng.IntN(alphabet))
	}
	return string(b)
}

func randomValue(rng *rand.Rand) value {
	v := value{Kind: String + Kind(rng.IntN(6)), DB: rng.IntN(3), Name: randomText(rng), ExpireAt: rng.Int64N(2) * rng.Int64N(1<<45)}
	if v.Kind == String {
		v.Text = randomText(rng)
		return v
	}
	var id StreamID
	for range rng.IntN(1 << rng.IntN(9)) {
		e := element{Member: randomText(rng)}
		switch v.Kind {
		case SortedSet:
			e.Score = []float64{rng.NormFloat64(), math.Inf(1), math.Inf(-1), 3}[rng.IntN(4)]
		case Hash:
			e.Value, e.ExpireAt = randomText(rng), rng.Int64N(2)*rng.Int64N(1<<45)
		case Stream:
			id = StreamID{id.Ms + 1 + rng.Uint64N(1<<rng.IntN(55)), rng.Uint64() >> rng.IntN(64)}
			v.Entries = append(v.Entries, entry{id, []string{strconv.Itoa(rng.IntN(2)), e.Member}})
			continue
		}
		v.Elements = append(v.Elements, e)
	}
	if v.Kind == Stream {
		v.Meta = &StreamMeta{LastID: id, EntriesAdded: uint64(len(v.Entries))}
	}
	return v
}

func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

var _ = Describe("A file", func() {
	It("has the checksum that Redis documents", func() {
		Expect(updateCRC(0, []byte("123456789"))).To(Equal(uint64(0xe9c6d914c4b8d9ca)))
		long := []byte(strings.Repeat("0123456789abcdefg", 9))
		var bytewise uint64
		for i := range long {
			bytewise = updateCRC(bytewise, long[i:i+1])
		}
		Expect(updateCRC(0, long)).To(Equal(bytewise))
	})

	It("gives back random values, compressed or not, through any size of buffer", func() {
		rng := rand.New(rand.NewPCG(testkit.Seed(), 0))
		for round := range 40 {
			var values []value
			for range 10 {
				values = append(values, randomValue(rng))
			}
			file := encode(WriterOptions{Version: VersionFieldExpiry, Compress: round%2 == 0}, values...)
			Expect(decodeFrom(bufio.NewReaderSize(bytes.NewReader(file), 16<<rng.IntN(12)))).To(Equal(values))
		}
	})

	It("is version 10 unless told otherwise, which cannot hold field deadlines", func() {
		Expect(string(encode(WriterOptions{}))).To(HavePrefix("REDIS0010"))
		w := NewWriter(io.Discard, WriterOptions{})
		w.BeginHash(0, 5)
		Expect(w.Close()).To(MatchError(ContainSubstring("VersionFieldExpiry")))
	})

	It("is refused by the writer if a collection is short of elements", func() {
		w := NewWriter(io.Discard, WriterOptions{})
		w.BeginList(2)
		w.Member(nil)
		Expect(w.Close()).To(MatchError(ContainSubstring("number of elements")))
	})

	It("keeps properties, functions, size hints and eviction clocks", func() {
		var file bytes.Buffer
		w := NewWriter(&file, WriterOptions{})
		w.Aux("repl-offset", "42")
		w.Function([]byte("source"))
		w.SizeHint(2, 7, 1)
		key := Key{DB: 2, Name: []byte("k"), IdleSeconds: 9, HasIdle: true, Freq: 4, HasFreq: true}
		w.Key(key)
		w.String([]byte("v"))
		Expect(w.Close()).To(Succeed())

		r, err := NewReader(bufio.NewReader(&file))
		Expect(err).NotTo(HaveOccurred())
		Expect(r.Next()).To(Equal(&Record{Kind: Aux, Key: Key{Name: []byte("repl-offset")}, Value: []byte("42")}))
		Expect(r.Next()).To(Equal(&Record{Kind: Function, Value: []byte("source")}))
		Expect(r.Next()).To(Equal(&Record{Kind: SizeHint, Key: Key{DB: 2}, Keys: 7, Expires: 1}))
		Expect(r.Next()).To(Equal(&Record{Kind: String, Key: key, Value: []byte("v")}))
	})

	It("is read without taking, or waiting for, the bytes after it", func() {
		file := encode(WriterOptions{Compress: true}, sample()...)
		in := bufio.NewReader(bytes.NewReader(append(bytes.Clone(file), "*1\r\n"...)))
		Expect(decodeFrom(in)).To(Equal(sample()))
		Expect(io.ReadAll(in)).To(BeEquivalentTo("*1\r\n"))

		beyond := strings.NewReader("x")
		Expect(decodeFrom(bufio.NewReader(iotest.OneByteReader(io.MultiReader(bytes.NewReader(file), beyond))))).To(Equal(sample()))
		Expect(beyond.Len()).To(Equal(1))
	})

	It("skips the values that the caller does not read", func() {
		r, err := NewReader(bufio.NewReader(bytes.NewReader(encode(WriterOptions{}, sample()...))))
		Expect(err).NotTo(HaveOccurred())
		for _, v := range sample() {
			Expect(r.Next()).To(HaveField("Kind", v.Kind))
		}
		Expect(r.Next()).Error().To(MatchError(io.EOF))
	})

	It("is refused when cut anywhere, or when any bit is flipped", func() {
		file := encode(WriterOptions{Compress: true}, sample()...)
		for size := headerSize; size < len(file); size++ {
			_, err := decode(file[:size])
			Expect(err).To(MatchError(io.ErrUnexpectedEOF))
		}
		for bit := 8 * headerSize; bit < 8*len(file); bit++ {
			damaged := bytes.Clone(file)
			damaged[bit/8] ^= 1 << (bit % 8)
			_, err := decode(damaged)
			Expect(err).To(HaveOccurred(), "bit %d", bit)
		}
	})

	DescribeTable("names what it cannot read",
		func(file []byte, kind error, words string) {
			_, err := decode(file)
			Expect(err).To(And(MatchError(kind), MatchError(ContainSubstring(words))))
		},
		Entry("a newer Redis", unchecked("REDIS0018", ""), ErrUnsupported, "version 18"),
		Entry("a newer Valkey", unchecked("VALKEY082", ""), ErrUnsupported, "version 82"),
		Entry("a module's key", unchecked("REDIS0010", "\x07\x03doc\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"), ErrUnsupported, `key "doc" has the module type "ReJSON-RL"`),
		Entry("a module's own data", unchecked("REDIS0010", "\xf7\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x02\x01\x02\x07\x00"), ErrUnsupported, "ReJSON-RL"),
		Entry("another kind of file", []byte("port 6379\n"), ErrCorrupt, "not with an RDB header"),
		Entry("a score that is not a number", unchecked("REDIS0006", "\x03\x01z\x01\x01m\xfd"), ErrCorrupt, "not a number"),
	)

	DescribeTable("allocates nothing for a length that no bytes back",
		func(body string) {
			Expect(allocatedBy(func() {
				_, err := decode(unchecked("REDIS0010", body))
				Expect(err).To(HaveOccurred())
			})).To(BeNumerically("<", 1<<20))
		},
		Entry("a string", "\x00\x01k\x80\x7f\xff\xff\xff"),
		Entry("a compressed string", "\x00\x01k\xc3\x02\x80\x7f\xff\xff\xff\x00a"),
		Entry("a list", "\x01\x01k\x81\x7f\xff\xff\xff\xff\xff\xff\xff"),
		Entry("a stream's groups", "\x0f\x01k\x00\x00\x00\x00\x80\x7f\xff\xff\xff"),
	)

	DescribeTable("reads encodings that no current server writes",
		func(header, body string, want value) {
			Expect(decode(unchecked(header, body))).To(Equal([]value{want}))
		},
		Entry("expiry in seconds", "REDIS0001", "\xfd\x02\x00\x00\x00\x00\x01k\x01v", value{Kind: String, Name: "k", Text: "v", ExpireAt: 2000}),
		Entry("a ziplist of integers", "REDIS0006",
			"\x0a\x01k\x1b\x1b\x00\x00\x00\x14\x00\x00\x00\x04\x00"+"\x00\xfd"+"\x02\xfe\x80"+"\x03\xf0\xff\xff\xff"+"\x05\xd0\x00\x00\x00\x80"+"\xff",
			value{Kind: List, Name: "k", Elements: []element{{Member: "12"}, {Member: "-128"}, {Member: "-1"}, {Member: "-2147483648"}}}),
		Entry("a 64-bit intset", "REDIS0006", "\x0b\x01k\x10\x08\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80",
			value{Kind: Set, Name: "k", Elements: []element{{Member: "-9223372036854775808"}}}),
		Entry("a zipmap with padding", "REDIS0002", "\x09\x01k\x09\x01\x01f\x01\x02v..\xff",
			value{Kind: Hash, Name: "k", Elements: []element{{Member: "f", Value: "v"}}}),
		Entry("field deadlines of the 7.4 candidates", "REDIS0012", "\xf4\x01\x01\x00\x16\x01k\x01\x09\x01f\x01v",
			value{Kind: Hash, Name: "k", Elements: []element{{Member: "f", Value: "v", ExpireAt: 9}}}),
		Entry("a stream of Redis 5", "REDIS0009", "\x0f\x01k\x00\x00\x03\x00\x01\x01g\x03\x00\x00\x00",
			value{Kind: Stream, Name: "k", Meta: &StreamMeta{LastID: StreamID{3, 0}, Groups: []StreamGroup{{Name: []byte("g"), LastID: StreamID{3, 0}}}}}),
	)

	It("is written and read with no allocation per key", func() {
		var file bytes.Buffer
		file.Grow(1 << 20)
		name, text := []byte("key"), []byte("a value that is long enough to be compressed")
		Expect(testing.AllocsPerRun(1, func() {
			file.Reset()
			w := NewWriter(&file, WriterOptions{Compress: true})
			for range 5000 {
				w.Key(Key{Name: name})
				w.BeginHash(1, 0)
				w.Field(name, text, 0)
			}
			_ = w.Close()
			r, _ := NewReader(bufio.NewReader(&file))
			for _, err := r.Next(); err == nil; _, err = r.Next() {
				for range r.Elements() {
				}
			}
		})).To(BeNumerically("<", 100))
	})
})

var _ = Describe("A payload", func() {
	dump := func(v value) []byte {
		w := NewPayloadWriter(true)
		v.write(w)
		payload, err := w.Payload()
		Expect(err).NotTo(HaveOccurred())
		return payload
	}
	version := func(payload []byte) int {
		return int(binary.LittleEndian.Uint16(payload[len(payload)-payloadTrailerSize:]))
	}

	It("holds each kind of value", func() {
		for _, v := range sample() {
			v.DB, v.Name, v.ExpireAt = 0, "", 0
			r, err := NewPayloadReader(dump(v))
			Expect(err).NotTo(HaveOccurred())
			Expect(readAll(r)).To(Equal([]value{v}))
		}
	})

	It("has a later version only for field deadlines", func() {
		Expect(version(dump(value{Kind: Hash, Elements: []element{{}}}))).To(Equal(10))
		Expect(version(dump(value{Kind: Hash, Elements: []element{{ExpireAt: 1}}}))).To(Equal(12))
	})

	It("is refused if short, damaged or too new", func() {
		payload := dump(value{Kind: String, Text: "v"})
		Expect(NewPayloadReader(payload[:5])).Error().To(MatchError(ErrCorrupt))
		payload[2]++
		Expect(NewPayloadReader(payload)).Error().To(MatchError(ErrChecksum))
		payload[3] = 18
		Expect(NewPayloadReader(payload)).Error().To(MatchError(ErrUnsupported))
	})
})
