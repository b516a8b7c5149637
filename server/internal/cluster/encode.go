package cluster

import (
	"cmp"
	"strconv"

	"picket/internal/resp"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
	"picket/server/internal/value/hash"
	"picket/server/internal/value/list"
	"picket/server/internal/value/set"
	"picket/server/internal/value/stream"
	"picket/server/internal/value/zset"
)

const (
	// wholeValue is the largest value that goes in one command. Larger ones go in pieces, so that no node pauses to build them.
	wholeValue = 256 << 10
	// pieceSize is where a command of many strings or elements ends.
	pieceSize = 8 << 10
)

// encoder turns keys into the commands that make them.
type encoder struct {
	emit func(commands []byte) error
	err  error
	// The open command is name, then key unless it is an MSET, then the count arguments in body.
	name    string
	key     []byte
	body    []byte
	count   int
	scratch []byte
}

func (e *encoder) encode(key []byte, v keyspace.Value) error {
	switch {
	case v.Type == keyspace.String && v.Deadline == 0 && len(v.Bytes) < pieceSize:
		e.add("MSET", nil, key, v.Bytes)
		return e.err
	case v.Type == keyspace.String:
		e.encodeString(key, v.Bytes)
	case v.Object == nil || v.Object.MemoryUsage() <= wholeValue || v.Type == keyspace.Bloom:
		e.restore(key, v)
	default:
		e.encodeElements(key, v)
	}
	if v.Deadline != 0 {
		e.one("PEXPIREAT", key, number(v.Deadline))
	}
	return e.err
}

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

func (e *encoder) restore(key []byte, v keyspace.Value) {
	payload, err := codec.Dump(v, false)
	e.err = cmp.Or(e.err, err)
	e.one("RESTORE", key, number(0), payload)
}

func (e *encoder) encodeString(key, value []byte) {
	if len(value) <= wholeValue {
		e.one("SET", key, value)
		return
	}
	for end := len(value); end > 0 && e.err == nil; end -= wholeValue { // from the end, so that it is allocated once
		start := max(end-wholeValue, 0)
		e.one("SETRANGE", key, number(int64(start)), value[start:end])
	}
}

func (e *encoder) encodeElements(key []byte, v keyspace.Value) {
	switch v.Type {
	case keyspace.List:
		l := list.Open(v)
		defer l.Release()
		for it, n := l.WalkFrom(list.Head), l.Len(); n > 0 && e.err == nil; n-- {
			e.add("RPUSH", key, it.Next())
		}
	case keyspace.Set:
		s := set.Open(v, nil)
		for member := range s.All() {
			e.add("SADD", key, member)
		}
	case keyspace.ZSet:
		z := zset.Open(v, nil)
		var buf [32]byte
		for member, score := range z.All() {
			e.add("ZADD", key, resp.AppendFloat(buf[:0], score), member)
		}
	case keyspace.Hash:
		e.encodeHash(key, hash.Open(v, nil))
	case keyspace.Stream:
		e.encodeStream(key, v.Object.(*stream.Stream))
	}
	e.end()
}

func (e *encoder) encodeHash(key []byte, h hash.Hash) {
	for field, value := range h.All() {
		e.add("HSET", key, field, value)
	}
	if !h.Timed() {
		return
	}
	for field := range h.All() {
		if deadline, _ := h.Deadline(field); deadline != hash.NoDeadline {
			e.one("HPEXPIREAT", key, number(deadline), []byte("FIELDS"), number(1), field)
		}
	}
}

func (e *encoder) encodeStream(key []byte, s *stream.Stream) {
	if s.LastID.Less(s.MaxDeletedID) || s.EntriesAdded < int64(s.Len()) { // XSETID would refuse its counters
		e.restore(key, keyspace.Value{Type: keyspace.Stream, Object: s})
		return
	}
	e.restore(key, keyspace.Value{Type: keyspace.Stream, Object: s.Bare()})
	var args [][]byte
	for m := range s.Range(stream.ID{}, stream.MaxID) {
		args = append(args[:0], m.ID.Append(nil))
		for range m.Fields {
			name, value := m.Next()
			args = append(args, name, value)
		}
		e.one("XADD", key, args...)
	}
	e.one("XSETID", key, s.LastID.Append(nil), []byte("ENTRIESADDED"), number(s.EntriesAdded), []byte("MAXDELETEDID"), s.MaxDeletedID.Append(nil))
}

// one emits a command by itself.
func (e *encoder) one(name string, key []byte, args ...[]byte) {
	e.end()
	e.add(name, key, args...)
	e.end()
}

// add puts arguments in the open command, which it opens if need be. Only an MSET stays open from one key to the next.
func (e *encoder) add(name string, key []byte, args ...[]byte) {
	if name != e.name {
		e.end()
	}
	if e.name, e.key = name, key; e.err != nil {
		return
	}
	for _, arg := range args {
		e.body = resp.AppendBulk(e.body, arg)
	}
	if e.count += len(args); len(e.body) >= pieceSize {
		e.end()
	}
}

func (e *encoder) end() {
	if e.count == 0 {
		return
	}
	head := resp.Writer{Buf: e.scratch[:0]}
	if e.name == "MSET" {
		head.Array(1 + e.count)
		head.BulkString(e.name)
	} else {
		head.Array(2 + e.count)
		head.BulkString(e.name)
		head.Bulk(e.key)
	}
	for _, part := range [][]byte{head.Buf, e.body} {
		if e.err == nil {
			e.err = e.emit(part)
		}
	}
	e.scratch, e.body, e.count = head.Buf, e.body[:0], 0
}

// flush emits the open command.
func (e *encoder) flush() error {
	e.end()
	return e.err
}
