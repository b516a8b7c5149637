package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// These files are built by hand, from descriptions of the formats.

func text(s string) string {
	w := new(Writer)
	w.length(uint64(len(s)))
	return string(w.buf) + s
}

func packedOf(items ...string) string {
	var b listpackBuilder
	b.reset()
	for _, it := range items {
		b.addString([]byte(it))
	}
	return text(string(b.finish()))
}

func module(name string, version int) string {
	return string(binary.BigEndian.AppendUint64([]byte{length64}, uint64(newModuleID(name, version))))
}

func rawID(ms uint64) string { return string(appendStreamID(nil, StreamID{Ms: ms})) }

const (
	eightBytes = "\x00\x00\x00\x00\x00\x00\x00\x00"
	plainKey   = "\x00\x01k\x01v"
)

var (
	// oneEntry is the nodes of a stream with the entry 5-0, under a header that counts three.
	oneEntry = "\x01" + text(rawID(5)) + packedOf("3", "0", "1", "f", "0", "2", "0", "0", "v", "4")

	releasedFile = unchecked("REDIS0014", "\x1b\x01s"+oneEntry+"\x01"+"\x05\x00"+"\x05\x00"+"\x00\x00"+"\x01"+
		"\x01\x01g\x05\x00\x01"+"\x01"+rawID(5)+eightBytes+"\x07"+"\x00"+"\x01"+rawID(5)+
		"\x3c\x0a"+"\x01\x01p\x01\x01t\x05\x00"+"\x01\x02"+plainKey)

	templateFile = unchecked("REDIS0015", "\xf2\x07\x02\x01a\x01b"+
		"\x1d\x011"+"\x00"+packedOf("a", "b")+packedOf("0", "x", "y")+
		"\x1e\x012"+packedOf("7", "x", "y")+
		"\x1f\x013"+"\x01\x02\x01a\x01b"+"\x01x\x01y"+
		"\x20\x014"+"\x07\x01x\x01y")

	foreignFile = unchecked("REDIS0017",
		"\xf7"+module("ft_index0", 24)+"\x02\x01"+"\x02\x01\x05"+text("books\x00")+"\x00"+
			"\xfe\x02\xfc\x01\x00\x00\x00\x00\x00\x00\x00"+
			"\x07\x03doc"+module("ReJSON-RL", 3)+"\x05\x02{}\x03abcd\x04"+eightBytes+"\x01\x05\x00"+
			"\x07\x03old"+module("MBbloom--", 4)+"\x02\x00\x02\x01\x02\x01\x02\x02\x05\x01x\x00"+
			"\x1c\x03arr"+"\x02\x01\x09"+"\x00\x00\x01a"+"\x09\x01"+eightBytes+
			"\x21\x03map"+"\x09\x02ab"+
			"\x23\x03set"+eightBytes+"\x01\x01\x01m"+
			plainKey+
			"\xf3\x01abcd\x02\x09\x00"+"\x00\x04meta\x01v")

	newerFiles = [][]byte{releasedFile, templateFile, foreignFile}
)

var _ = Describe("A newer server's file", func() {
	plain := value{Kind: String, Name: "k", Text: "v"}

	DescribeTable("is read",
		func(header, before string) {
			Expect(decode(unchecked(header, before+plainKey))).To(Equal([]value{plain}))
		},
		Entry("from Redis 8.6", "REDIS0013", ""),
		Entry("from Redis 8.8", "REDIS0014", ""),
		Entry("from Valkey 9", "VALKEY080", ""),
		Entry("past the records of modules that are not used", "REDIS0012",
			"\xf7"+module("scdtype00", 2)+"\x02\x01\x02\x00\x00"+"\xf7"+module("GearsType", 1)+"\x02\x02\x00"),
	)

	It("has released entries and producers in its streams", func() {
		want := value{Kind: Stream, Name: "s", Entries: []entry{{StreamID{5, 0}, []string{"f", "v"}}}, Meta: &StreamMeta{
			LastID: StreamID{5, 0}, EntriesAdded: 1,
			Groups: []StreamGroup{{
				Name: []byte("g"), LastID: StreamID{5, 0}, EntriesRead: 1,
				Consumers: []StreamConsumer{{Name: []byte(ReleasedConsumer)}}, Pending: []StreamPending{{ID: StreamID{5, 0}, DeliveryCount: 7}},
			}},
			Producers: &StreamProducers{60, 10, []StreamProducer{{[]byte("p"), []StreamWrite{{[]byte("t"), StreamID{5, 0}}}}}, 1, 2},
		}}
		Expect(decode(releasedFile)).To(Equal([]value{want, plain}))
		Expect(decode(encode(WriterOptions{Version: VersionProducers}, want))).To(Equal([]value{want}))
	})

	It("has hashes whose field names are in a template", func() {
		Expect(decode(templateFile)).To(And(HaveLen(4), HaveEach(HaveField("Elements", []element{{Member: "a", Value: "x"}, {Member: "b", Value: "y"}}))))
		for _, values := range [][]string{{"7", "x"}, {"7", "x", "y", "z"}, {"8", "x", "y"}} {
			_, err := decode(unchecked("REDIS0015", "\xf2\x07\x02\x01a\x01b\x1e\x01k"+packedOf(values...)))
			Expect(err).To(MatchError(ErrCorrupt))
		}
	})

	It("may end a listpack's item of 16383 bytes in either of two ways", func() {
		member := strings.Repeat("m", 16378)
		long := packedOf(member, "next")[5:]
		short := []byte(strings.Replace(long, "m\x00\xff\xff", "m\x7f\xff", 1))
		Expect(short).To(HaveLen(len(long) - 1))
		binary.LittleEndian.PutUint32(short, uint32(len(short)))
		for _, node := range []string{long, string(short)} {
			Expect(decode(unchecked("REDIS0014", "\x14\x01k"+text(node)))).To(Equal([]value{{Kind: Set, Name: "k", Elements: []element{{Member: member}, {Member: "next"}}}}))
		}
	})

	It("is refused at its first foreign data, or has all of it listed", func() {
		Expect(decode(foreignFile)).Error().To(And(MatchError(ErrUnsupported), MatchError(ContainSubstring("search index"))))

		r, err := NewReader(bufio.NewReaderSize(bytes.NewReader(foreignFile), 16))
		Expect(err).NotTo(HaveOccurred())
		var listed []string
		r.SkipForeign(func(f Foreign) { listed = append(listed, f.String()) })
		Expect(readAll(r)).To(Equal([]value{{Kind: String, DB: 2, Name: "k", Text: "v"}, {Kind: String, DB: 2, Name: "meta", Text: "v"}}))
		Expect(listed).To(HaveExactElements(
			HaveSuffix(`has the module type "ft_index0" (search index)`),
			`in database 2, key "doc" has the module type "ReJSON-RL" (JSON)`,
			ContainSubstring(`"old" has the module type "MBbloom--"`),
			HaveSuffix(`"arr" is an array`),
			HaveSuffix(`"map" is a compressed bitmap`),
			HaveSuffix(`"set" is a set whose members have deadlines`),
			HaveSuffix(`"meta" carries a module's metadata`),
		))
	})

	It("is refused when cut anywhere", func() {
		for _, file := range newerFiles {
			for size := headerSize; size < len(file); size++ {
				r, err := NewReader(bufio.NewReader(bytes.NewReader(file[:size])))
				Expect(err).NotTo(HaveOccurred())
				r.SkipForeign(func(Foreign) {})
				_, err = readAll(r)
				Expect(err).To(MatchError(io.ErrUnexpectedEOF))
			}
		}
	})
})

var _ = It("reads a listpack whose count is wrong", func() {
	node := strings.Replace(packedOf("m"), "\x01\x00\x81m", "\x07\x00\x81m", 1)
	Expect(node).NotTo(Equal(packedOf("m")))
	Expect(decode(unchecked("REDIS0011", "\x14\x01k"+node))).To(Equal([]value{{Kind: Set, Name: "k", Elements: []element{{Member: "m"}}}}))
})

var _ = It("reads a stream whose counts and last ID an old Redis got wrong", func() {
	Expect(decode(unchecked("REDIS0009", "\x0f\x01s"+oneEntry+"\x03"+"\x04\x00"+"\x00"))).To(Equal([]value{{
		Kind: Stream, Name: "s", Entries: []entry{{StreamID{5, 0}, []string{"f", "v"}}}, Meta: &StreamMeta{LastID: StreamID{5, 0}, EntriesAdded: 1},
	}}))
})
