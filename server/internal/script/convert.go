package script

import (
	"bytes"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"picket/internal/resp"
	"picket/server/internal/script/lua51"
)

// A table may hold itself, or the same table many times over, so its reply needs bounds.
const (
	maxReplyDepth = 1000
	maxReply      = 1 << 30
)

// replyReader turns the host's reply, which is well formed, into Lua values.
type replyReader struct {
	L    *lua.LState
	rest []byte
}

func (r *replyReader) value() lua.LValue {
	end := bytes.IndexByte(r.rest, '\r')
	kind, line := resp.Kind(r.rest[0]), r.rest[1:end]
	r.rest = r.rest[end+2:]
	switch kind {
	case resp.Simple:
		return tagged(r.L, "ok", lua.LString(line))
	case resp.Error:
		return tagged(r.L, "err", lua.LString(line))
	case resp.BigNumber:
		return tagged(r.L, "big_number", lua.LString(line))
	case resp.Double:
		f, _ := lua51.ParseNumber(string(line))
		return tagged(r.L, "double", lua.LNumber(f))
	case resp.Bool:
		return lua.LBool(line[0] == 't')
	case resp.Null:
		return lua.LNil
	}
	n, _ := resp.ParseInt(line)
	switch {
	case kind == resp.Int:
		return lua.LNumber(n)
	case n < 0:
		return lua.LFalse
	}
	return r.sized(kind, int(n))
}

func (r *replyReader) sized(kind resp.Kind, n int) lua.LValue {
	switch kind {
	case resp.Bulk:
		return r.text(n)
	case resp.Verbatim:
		text := r.text(n)
		t := tagged(r.L, "format", text[:formatSize])
		t.RawSetString("string", text[formatSize+1:])
		return tagged(r.L, "verbatim_string", t)
	case resp.Map:
		t := r.L.CreateTable(0, n)
		for range n {
			t.RawSet(r.value(), r.value())
		}
		return tagged(r.L, "map", t)
	case resp.Set:
		t := r.L.CreateTable(0, n)
		for range n {
			t.RawSet(r.value(), lua.LTrue)
		}
		return tagged(r.L, "set", t)
	}
	t := r.L.CreateTable(n, 0)
	for i := range n {
		t.RawSetInt(i+1, r.value())
	}
	return t
}

func (r *replyReader) text(n int) (s lua.LString) {
	s, r.rest = lua.LString(r.rest[:n]), r.rest[n+2:]
	return s
}

// formatSize is the length of a verbatim string's format.
const formatSize = len("txt")

// replyWriter turns a script's result into a reply. It runs no Lua.
type replyWriter struct {
	*resp.Writer
	start resp.Mark
	// booleans is true after redis.setresp(3). Otherwise true is 1, and false is null.
	booleans bool
	// problem, once set, stops the walk and replaces the whole reply.
	problem string
}

func writeReply(out *resp.Writer, result lua.LValue, booleans bool) {
	w := replyWriter{Writer: out, start: out.Begin(), booleans: booleans}
	if w.value(result, 0); w.problem != "" {
		out.Rewind(w.start)
		out.Error(w.problem)
	}
}

func (w *replyWriter) value(value lua.LValue, depth int) {
	if depth > maxReplyDepth {
		w.problem = "ERR reached lua stack limit"
	} else if w.Begin()-w.start > maxReply {
		w.problem = "ERR the script's reply is larger than 1 GB"
	}
	if w.problem != "" {
		return
	}
	switch v := value.(type) {
	case lua.LString:
		w.BulkString(string(v))
	case lua.LNumber:
		w.Int(lua51.Truncate(float64(v)))
	case lua.LBool:
		switch {
		case w.booleans:
			w.Bool(bool(v))
		case bool(v):
			w.Int(1)
		default:
			w.Null()
		}
	case *lua.LTable:
		if !w.scalarTable(v) {
			w.aggregate(v, depth+1)
		}
	default:
		w.Null()
	}
}

// lineOf makes a script's text one line. It ends at a zero byte, as it does in Redis.
func lineOf(s lua.LString) string {
	line, _, _ := strings.Cut(string(s), "\x00")
	return line
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (w *replyWriter) scalarTable(t *lua.LTable) (written bool) {
	if s, ok := t.RawGetString("err").(lua.LString); ok {
		w.Error(lineOf(s))
	} else if s, ok := t.RawGetString("ok").(lua.LString); ok {
		w.Simple(lineOf(s))
	} else if f, ok := t.RawGetString("double").(lua.LNumber); ok {
		w.Double(float64(f))
	} else if s, ok := t.RawGetString("big_number").(lua.LString); ok {
		w.BigNumber(lineBreaks.Replace(string(s)))
	} else {
		return w.verbatim(t.RawGetString("verbatim_string"))
	}
	return true
}

func (w *replyWriter) verbatim(value lua.LValue) (written bool) {
	t, ok := value.(*lua.LTable)
	if !ok {
		return false
	}
	format, hasFormat := t.RawGetString("format").(lua.LString)
	text, hasText := t.RawGetString("string").(lua.LString)
	if hasFormat && hasText {
		w.Verbatim((lineOf(format) + "   ")[:formatSize], string(text))
	}
	return hasFormat && hasText
}

func (w *replyWriter) aggregate(t *lua.LTable, depth int) {
	if pairs, ok := t.RawGetString("map").(*lua.LTable); ok {
		w.entries(pairs, resp.Map, depth)
		return
	}
	if members, ok := t.RawGetString("set").(*lua.LTable); ok {
		w.entries(members, resp.Set, depth)
		return
	}
	count := 0
	for lua51.Index(t, count+1) != lua.LNil {
		count++
	}
	w.Array(count)
	for i := range count {
		w.value(lua51.Index(t, i+1), depth)
	}
}

func (w *replyWriter) entries(t *lua.LTable, kind resp.Kind, depth int) {
	mark, count := w.Begin(), 0
	for key, value := t.Next(lua.LNil); key != lua.LNil; key, value = t.Next(key) {
		if w.value(key, depth); kind == resp.Map {
			w.value(value, depth)
		}
		count++
	}
	if w.problem == "" {
		w.End(mark, kind, count)
	}
}
