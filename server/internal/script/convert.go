package script

import (
	"strings"

	"picket/internal/resp"
	"picket/server/internal/script/lua"
)

// A table may hold itself, or the same table many times over, so its reply needs bounds.
const (
	maxReplyDepth = 1000
	maxReply      = 1 << 30
)

// The keys of the tables that stand for replies that Lua has no type for.
var (
	tagOK        = lua.Constant("ok")
	tagErr       = lua.Constant("err")
	tagDouble    = lua.Constant("double")
	tagBigNumber = lua.Constant("big_number")
	tagVerbatim  = lua.Constant("verbatim_string")
	tagFormat    = lua.Constant("format")
	tagString    = lua.Constant("string")
	tagMap       = lua.Constant("map")
	tagSet       = lua.Constant("set")
)

// replyReader turns the host's reply, which is well formed, into Lua values.
type replyReader struct {
	l    *lua.State
	rest []byte
}

func (r *replyReader) value() lua.Value {
	end := 1
	for r.rest[end] != '\r' {
		end++
	}
	kind, line := resp.Kind(r.rest[0]), r.rest[1:end]
	r.rest = r.rest[end+2:]
	switch kind {
	case resp.Simple:
		return tagged(r.l, tagOK, r.l.Bytes(line))
	case resp.Error:
		return tagged(r.l, tagErr, r.l.Bytes(line))
	case resp.BigNumber:
		return tagged(r.l, tagBigNumber, r.l.Bytes(line))
	case resp.Double:
		f, _ := lua.ParseNumber(string(line))
		return tagged(r.l, tagDouble, lua.Number(f))
	case resp.Bool:
		return lua.Bool(line[0] == 't')
	case resp.Null:
		return lua.Nil
	}
	n, _ := resp.ParseInt(line)
	switch {
	case kind == resp.Int:
		return lua.Number(float64(n))
	case n < 0:
		return lua.False
	}
	return r.sized(kind, int(n))
}

func (r *replyReader) sized(kind resp.Kind, n int) lua.Value {
	l := r.l
	switch kind {
	case resp.Bulk:
		return l.Bytes(r.text(n))
	case resp.Verbatim:
		text := r.text(n)
		t := tagged(l, tagFormat, l.Bytes(text[:formatSize]))
		l.Set(t.Table(), tagString, l.Bytes(text[formatSize+1:]))
		return tagged(l, tagVerbatim, t)
	case resp.Map:
		t := l.NewTable(0, n)
		for range n {
			l.Set(t, r.value(), r.value())
		}
		return tagged(l, tagMap, t.Value())
	case resp.Set:
		t := l.NewTable(0, n)
		for range n {
			l.Set(t, r.value(), lua.True)
		}
		return tagged(l, tagSet, t.Value())
	}
	t := l.NewSequence(n)
	for i := range n {
		l.SetItem(t, i+1, r.value())
	}
	return t.Value()
}

func (r *replyReader) text(n int) (text []byte) {
	text, r.rest = r.rest[:n], r.rest[n+2:]
	return text
}

// formatSize is the length of a verbatim string's format.
const formatSize = len("txt")

// replyWriter turns a script's result into a reply. It runs no Lua.
type replyWriter struct {
	*resp.Writer
	l     *lua.State
	start resp.Mark
	// booleans is true after redis.setresp(3). Otherwise true is 1, and false is null.
	booleans bool
	// problem, once set, stops the walk and replaces the whole reply.
	problem string
}

func writeReply(l *lua.State, out *resp.Writer, result lua.Value, booleans bool) {
	w := replyWriter{Writer: out, l: l, start: out.Begin(), booleans: booleans}
	if w.value(result, 0); w.problem != "" {
		out.Rewind(w.start)
		out.Error(w.problem)
	}
}

func (w *replyWriter) value(value lua.Value, depth int) {
	if depth > maxReplyDepth {
		w.problem = "ERR reached lua stack limit"
	} else if w.Begin()-w.start > maxReply {
		w.problem = "ERR the script's reply is larger than 1 GB"
	}
	if w.problem != "" || w.Full {
		return
	}
	switch value.Kind() {
	case lua.KindString:
		s, _ := value.Text()
		w.BulkString(s)
	case lua.KindNumber:
		f, _ := value.Number()
		w.Int(lua.Truncate(f))
	case lua.KindBoolean:
		switch {
		case w.booleans:
			w.Bool(value.Truthy())
		case value.Truthy():
			w.Int(1)
		default:
			w.Null()
		}
	case lua.KindTable:
		if t := value.Table(); t.IsList() {
			w.array(t, depth+1)
		} else if !w.scalarTable(t) {
			w.aggregate(t, depth+1)
		}
	default:
		w.Null()
	}
}

// lineOf makes a script's text one line. It ends at a zero byte, as it does in Redis.
func lineOf(s string) string {
	line, _, _ := strings.Cut(s, "\x00")
	return line
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (w *replyWriter) scalarTable(t *lua.Table) (written bool) {
	if s, ok := t.Get(tagErr).Text(); ok {
		w.Error(lineOf(s))
	} else if s, ok := t.Get(tagOK).Text(); ok {
		w.Simple(lineOf(s))
	} else if f, ok := t.Get(tagDouble).Number(); ok {
		w.Double(f)
	} else if s, ok := t.Get(tagBigNumber).Text(); ok {
		w.BigNumber(lineBreaks.Replace(s))
	} else {
		return w.verbatim(t.Get(tagVerbatim))
	}
	return true
}

func (w *replyWriter) verbatim(value lua.Value) (written bool) {
	t := value.Table()
	if t == nil {
		return false
	}
	format, hasFormat := t.Get(tagFormat).Text()
	text, hasText := t.Get(tagString).Text()
	if hasFormat && hasText {
		w.Verbatim((lineOf(format) + "   ")[:formatSize], text)
	}
	return hasFormat && hasText
}

func (w *replyWriter) aggregate(t *lua.Table, depth int) {
	if pairs := t.Get(tagMap).Table(); pairs != nil {
		w.entries(pairs, resp.Map, depth)
	} else if members := t.Get(tagSet).Table(); members != nil {
		w.entries(members, resp.Set, depth)
	} else {
		w.array(t, depth)
	}
}

func (w *replyWriter) array(t *lua.Table, depth int) {
	count := 0
	for !t.Item(count + 1).IsNil() {
		count++
	}
	w.Array(count)
	for i := 0; i < count && w.problem == "" && !w.Full; i++ {
		w.value(t.Item(i+1), depth)
	}
}

func (w *replyWriter) entries(t *lua.Table, kind resp.Kind, depth int) {
	mark, count := w.Begin(), 0
	for key, value := range w.l.Pairs(t) {
		if w.value(key, depth); kind == resp.Map {
			w.value(value, depth)
		}
		count++
	}
	if w.problem == "" {
		w.End(mark, kind, count)
	}
}
