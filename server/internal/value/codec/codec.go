// Package codec is the one switch between keyspace values and the RDB format, for snapshots, loading, DUMP and RESTORE.
package codec

import (
	"errors"
	"fmt"

	"picket/internal/resp"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/bloom"
	"picket/server/internal/value/hash"
	"picket/server/internal/value/list"
	"picket/server/internal/value/set"
	"picket/server/internal/value/stream"
	"picket/server/internal/value/zset"
)

// ErrEmpty is Decode's error for a collection with no elements. Old versions of Redis saved such keys,
// so a loader skips them and goes on.
var ErrEmpty = errors.New("a collection has no elements")

// Encode writes a value, but neither its key nor its deadline. It needs no lock if v comes from a snapshot.
func Encode(w *rdb.Writer, v keyspace.Value) {
	switch v.Type {
	case keyspace.String:
		w.String(v.Bytes)
	case keyspace.List:
		l := list.Open(v)
		l.Encode(w)
		l.Release()
	case keyspace.Set:
		set.Encode(w, v)
	case keyspace.ZSet:
		zset.Encode(w, v)
	case keyspace.Hash:
		hash.Encode(w, v)
	case keyspace.Stream:
		v.Object.(*stream.Stream).Encode(w)
	case keyspace.Bloom:
		v.Object.(*bloom.Filter).Encode(w)
	default:
		panic("codec: cannot encode a value of type " + v.Type.String())
	}
}

// Dump returns the payload of DUMP.
func Dump(v keyspace.Value, compress bool) ([]byte, error) {
	w := rdb.NewPayloadWriter(compress)
	Encode(w, v)
	return w.Payload()
}

// Decode reads the value of rec, the record that r returned last, with its deadline.
// The value's Bytes are valid until r or scratch is next used.
func Decode(r *rdb.Reader, rec *rdb.Record, limits *command.Limits, scratch *[]byte) (v keyspace.Value, err error) {
	switch rec.Kind {
	case rdb.String:
		v = keyspace.Value{Type: keyspace.String, Bytes: rec.Value}
	case rdb.List:
		v, err = decodeList(r, limits, scratch)
	case rdb.Set:
		v, err = set.Decode(r, limits, scratch)
	case rdb.SortedSet:
		v, err = zset.Decode(r, limits, scratch)
	case rdb.Hash:
		v, err = hash.Decode(r, limits, scratch)
	case rdb.Stream:
		v.Type = keyspace.Stream
		v.Object, err = stream.Decode(r, stream.NodeLimits{Bytes: limits.StreamNodeMaxBytes, Entries: limits.StreamNodeMaxEntries})
	case rdb.Bloom:
		v.Type = keyspace.Bloom
		v.Object, err = bloom.Decode(r)
	default:
		err = fmt.Errorf("%w: a %s where a value belongs", rdb.ErrUnsupported, rec.Kind)
	}
	if err != nil {
		return keyspace.Value{}, err
	}
	if !v.Exists() {
		return v, ErrEmpty
	}
	if len(v.Bytes) > keyspace.MaxBytes {
		return keyspace.Value{}, fmt.Errorf("%w: a string of more than 4 GB", rdb.ErrUnsupported)
	}
	v.Deadline = rec.ExpireAt
	return v, nil
}

func decodeList(r *rdb.Reader, limits *command.Limits, scratch *[]byte) (keyspace.Value, error) {
	l, err := list.Decode(r, limits.ListMaxSize)
	defer l.Release()
	if err != nil || l.Len() == 0 {
		return keyspace.Value{}, err
	}
	return l.Value(limits.ListMaxSize, scratch), nil
}

// Encoding is what OBJECT ENCODING answers.
func Encoding(v keyspace.Value) string {
	switch {
	case v.Object != nil:
		return v.Object.Encoding()
	case v.Type == keyspace.String:
		return stringEncoding(v.Bytes)
	case v.Type == keyspace.Set:
		return set.PackedEncoding(v.Bytes)
	case v.Type == keyspace.Hash:
		return hash.PackedEncoding(v.Bytes)
	default:
		return "listpack"
	}
}

// stringEncoding names the form that Redis would give to a string that was just SET.
func stringEncoding(s []byte) string {
	const maxEmbedded = 44
	if _, ok := resp.ParseInt(s); ok {
		return "int"
	}
	if len(s) <= maxEmbedded {
		return "embstr"
	}
	return "raw"
}
