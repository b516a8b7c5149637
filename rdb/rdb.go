// Package rdb streams Redis's snapshot format, and the payloads of DUMP and
// RESTORE, without showing the caller how a value was encoded.
//
// Reading:
//
//	r, err := rdb.NewReader(buffered)
//	for {
//		rec, err := r.Next() // io.EOF once the checksum has been verified
//		switch rec.Kind {
//		case rdb.String: // rec.Value
//		case rdb.Hash:
//			for e := range r.Elements() { ... }
//			err = r.Err()
//		}
//	}
//
// Writing:
//
//	w := rdb.NewWriter(file, rdb.WriterOptions{})
//	w.Key(rdb.Key{DB: 0, Name: name})
//	w.BeginSet(2)
//	w.Member(a)
//	w.Member(b)
//	err := w.Close()
//
// Both sides reuse their buffers, so neither allocates per key.
package rdb

import (
	"errors"
	"fmt"
)

// Versions that a Writer can produce.
const (
	// VersionBase is loaded by Redis 7.0 and everything later.
	VersionBase = 10
	// VersionFieldExpiry is needed by hashes whose fields have deadlines. Redis loads it from 7.4.
	VersionFieldExpiry = 12
	// VersionProducers is needed by streams that remember their producers' writes. Redis loads it from 8.6.
	VersionProducers = 13
)

// Kind says what a Record holds.
type Kind uint8

// The kinds up to Stream, and Bloom, are keys.
const (
	String    Kind = iota + 1 // Record.Value
	List                      // Reader.Elements: Member
	Set                       // Reader.Elements: Member
	SortedSet                 // Reader.Elements: Member and Score, in no particular order
	Hash                      // Reader.Elements: Member, Value and ExpireAt
	Stream                    // Reader.StreamEntries, then Reader.StreamMeta
	Aux                       // Record.Name and Record.Value
	Function                  // Record.Value is a library's source
	SizeHint                  // Record.DB, Record.Keys and Record.Expires
	Bloom                     // Reader.Bloom
)

// IsKey reports whether records of this kind are keys of a database.
func (k Kind) IsKey() bool { return String <= k && k <= Stream || k == Bloom }

// String returns the name that the TYPE command uses.
func (k Kind) String() string {
	names := [...]string{"none", "string", "list", "set", "zset", "hash", "stream", "aux", "function", "size hint", bloomModule}
	if int(k) >= len(names) {
		return fmt.Sprintf("kind %d", k)
	}
	return names[k]
}

// Key is what a snapshot says about a key, apart from its value.
type Key struct {
	DB       int
	Name     []byte
	ExpireAt int64 // Unix milliseconds; 0 means never

	IdleSeconds      int64 // LRU age, if HasIdle
	Freq             uint8 // LFU counter, if HasFreq
	HasIdle, HasFreq bool
}

// Record is one item of a snapshot. It and its slices belong to the Reader,
// and are valid until the next call of Next.
type Record struct {
	Kind Kind
	Key
	Value []byte

	// Keys and Expires are what the file claims. Nothing backs them, so bound
	// them before reserving memory.
	Keys, Expires uint64
}

// Element is one part of a collection, valid until the next one is read.
type Element struct {
	Member   []byte  // a list item, a member or a hash field
	Value    []byte  // a hash field's value
	Score    float64 // never NaN
	ExpireAt int64   // a hash field's deadline in Unix milliseconds; 0 means never
}

// StreamID identifies a stream entry.
type StreamID struct{ Ms, Seq uint64 }

func (id StreamID) less(other StreamID) bool {
	return id.Ms < other.Ms || id.Ms == other.Ms && id.Seq < other.Seq
}

// StreamEntry is one live entry, valid until the next one is read.
type StreamEntry struct {
	ID     StreamID
	Fields [][]byte // field, value, field, value, ...
}

// StreamMeta is everything in a stream but its entries.
type StreamMeta struct {
	LastID       StreamID
	MaxDeletedID StreamID
	EntriesAdded uint64
	Groups       []StreamGroup
	Producers    *StreamProducers // nil before VersionProducers
}

// StreamProducers is what a stream remembers in order to refuse a repeated write.
type StreamProducers struct {
	// Seconds and PerProducer limit how long, and how many, writes are remembered.
	Seconds, PerProducer uint64
	Producers            []StreamProducer
	Added, Duplicates    uint64
}

// StreamProducer is one producer's recent writes, the oldest first.
type StreamProducer struct {
	Name   []byte
	Writes []StreamWrite
}

// StreamWrite ties the token that a producer gave to the entry that it added.
type StreamWrite struct {
	Token []byte
	ID    StreamID
}

// ReleasedConsumer is the consumer that a Reader gives to pending entries that have none, as after XNACK.
// Under that name they can be saved in any version.
const ReleasedConsumer = "__released__"

// StreamGroup is a consumer group.
type StreamGroup struct {
	Name        []byte
	LastID      StreamID
	EntriesRead int64 // -1 when unknown
	Consumers   []StreamConsumer
	Pending     []StreamPending // in order of ID
}

// StreamConsumer is a member of a group. Times are Unix milliseconds.
type StreamConsumer struct {
	Name       []byte
	SeenTime   int64
	ActiveTime int64 // version 10 does not store it, and reads it back as SeenTime
}

// StreamPending is an entry that was delivered and not yet acknowledged.
type StreamPending struct {
	ID            StreamID
	Consumer      int // index into the group's Consumers
	DeliveryTime  int64
	DeliveryCount uint64
}

// A Reader's errors wrap one of these, io.ErrUnexpectedEOF, or the source's own error.
var (
	ErrCorrupt     = errors.New("damaged RDB data")
	ErrChecksum    = errors.New("wrong RDB checksum")
	ErrUnsupported = errors.New("unsupported RDB data")
)
