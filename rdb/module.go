package rdb

import (
	"bytes"
	"fmt"
	"math"
	"strings"
)

// moduleID is a module type's name, in nine characters of six bits, and then ten bits for the version of its format.
type moduleID uint64

const (
	moduleAlphabet    = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	moduleVersionBits = 10
)

func newModuleID(name string, version int) (id moduleID) {
	for _, c := range name {
		id = id<<6 | moduleID(strings.IndexRune(moduleAlphabet, c))
	}
	return id<<moduleVersionBits | moduleID(version)
}

func (id moduleID) name() string {
	var name [9]byte
	for i := range name {
		name[i] = moduleAlphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}

func (id moduleID) version() int { return int(id & (1<<moduleVersionBits - 1)) }

var moduleTypes = map[string]string{
	"ReJSON-RL": "JSON", "TSDB-TYPE": "time series", "vectorset": "vector set", "graphdata": "graph",
	"ft_index0": "search index", "scdtype00": "search index", "Vk-Search": "search index", "trietype0": "search dictionary",
	"MBbloomCF": "cuckoo filter", "CMSk-TYPE": "count-min sketch", "TopK-TYPE": "top-k", "TDIS-TYPE": "t-digest",
	"bloomfltr": "Valkey's Bloom filter", bloomModule: "Bloom filter in a format that is too old or too new",
}

func (id moduleID) describe() string {
	what := fmt.Sprintf("has the module type %q", id.name())
	if known := moduleTypes[id.name()]; known != "" {
		what += " (" + known + ")"
	}
	return what
}

// A module's data is a series of items, each after one of these tags.
const (
	tagEnd = iota
	tagSigned
	tagUnsigned
	tagFloat
	tagDouble
	tagString
)

func (s *source) expectTag(want uint64) {
	if tag := s.length(); tag != want {
		s.corrupt("a module's value has an item of type %d where one of type %d belongs", tag, want)
	}
}

func (s *source) taggedUint() uint64 {
	s.expectTag(tagUnsigned)
	return s.length()
}

func (s *source) taggedDouble() float64 {
	s.expectTag(tagDouble)
	return math.Float64frombits(uint64(s.int64()))
}

// skipModuleItems reports whether all of them were zero or empty, and leaves the start of the first text in r.member.
func (r *Reader) skipModuleItems() (empty bool) {
	const kept = 100
	s := &r.src
	empty, r.member = true, r.member[:0]
	for {
		switch tag := s.length(); tag {
		case tagEnd: // also what an error gives
			return empty
		case tagSigned, tagUnsigned:
			empty = s.length() == 0 && empty
		case tagFloat:
			empty = bytes.Equal(s.fixed(4), zeros[:4]) && empty
		case tagDouble:
			empty = s.int64() == 0 && empty
		case tagString:
			s.parts(&r.value, func(part []byte) {
				if part = bytes.TrimRight(part, "\x00"); len(part) > 0 && len(r.member) == 0 {
					empty, r.member = false, append(r.member, part[:min(len(part), kept)]...)
				}
			})
		default:
			s.corrupt("unknown type %d of an item in a module's data", tag)
		}
	}
}

// skipModuleAux passes over what a module saves beside the keys. One that is loaded and unused saves counts of zero.
func (r *Reader) skipModuleAux() {
	id := moduleID(r.src.length())
	r.src.taggedUint() // whether it comes before or after the keys
	if !r.skipModuleItems() {
		r.foreign(Foreign{Name: r.member, What: id.describe()})
	}
}

func (r *Reader) skipKeyMeta() {
	const classSize = 4
	for range r.src.count {
		r.src.fixed(classSize)
		r.skipModuleItems()
		r.marked = "carries a module's metadata"
	}
}

func (r *Reader) beginModuleValue() {
	id := moduleID(r.src.length())
	if id.name() == bloomModule && r.beginBloom(id.version()) {
		r.record.Kind = Bloom
		return
	}
	r.foreignKey(id.describe())
	r.skipModuleItems()
}

func (w *Writer) taggedUint(n uint64) {
	w.length(tagUnsigned)
	w.length(n)
}

func (w *Writer) taggedDouble(f float64) {
	w.length(tagDouble)
	w.int64(int64(math.Float64bits(f)))
}
