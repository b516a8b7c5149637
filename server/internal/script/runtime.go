package script

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/server/internal/script/extlib"
	"picket/server/internal/script/lua"
	"picket/server/internal/script/stdlib"
)

// runtime is a Lua state with Redis's API, reused from run to run.
type runtime struct {
	l   *lua.State
	log Logger
	// loadGlobals are the globals while a library loads. It is nil in the runtime of EVAL.
	loadGlobals *lua.Table
	// keys and argv are the globals KEYS and ARGV, in the runtime of EVAL.
	keys, argv *lua.Value

	// A run's time is measured from born, which takes one look at the clock where time.Now takes two.
	born    time.Time
	started time.Duration
	// While a script runs, host is set. While a library loads, loading is.
	host        Host
	resp3       bool
	writes      writeWatch
	loading     *Library
	loadTimeout time.Duration

	// warnedOfSetRepl is true once the log has said that redis.set_repl has no effect.
	warnedOfSetRepl bool

	// text holds the bytes of args, the command that a script is calling.
	text []byte
	args [][]byte
}

func newRuntime(log Logger) (r *runtime, api *lua.Table) {
	r = &runtime{log: log, born: time.Now()}
	r.l = lua.New(r.poll)
	r.l.Caught = errorField
	stdlib.Open(r.l)
	extlib.Open(r.l)
	api = r.api()
	r.publish(r.l.Globals, api)
	return r, api
}

// publish adds the API to globals, under Redis's name and Valkey's, and closes them.
func (r *runtime) publish(globals, api *lua.Table) {
	r.l.SetField(globals, "redis", api.Freeze())
	r.l.SetField(globals, "server", api.Value())
	strict(r.l, globals).Freeze()
}

func newScriptRuntime(log Logger) *runtime {
	r, api := newRuntime(log)
	r.l.SetField(r.l.Globals, "ARGV", lua.False) // first, since adding a key may move the others
	r.keys, r.argv = r.l.Place(r.l.Globals, "KEYS"), r.l.Place(r.l.Globals, "ARGV")
	// Effects are always what is replicated, and there is no debugger to stop in.
	r.l.SetField(api, "replicate_commands", lua.Builtin(func(l *lua.State) int { return l.Return(lua.True) }))
	r.l.SetField(api, "breakpoint", lua.Builtin(func(l *lua.State) int { return l.Return(lua.False) }))
	r.l.SetField(api, "debug", lua.Builtin(func(*lua.State) int { return 0 }))
	return r
}

func newLibraryRuntime(log Logger) *runtime {
	r, _ := newRuntime(log)
	api := r.l.NewLibrary(map[string]lua.Func{"register_function": r.registerFunction, "log": r.redisLog})
	addConstants(r.l, api)
	r.loadGlobals = r.l.NewTable(0, 2)
	r.publish(r.loadGlobals, strict(r.l, api))
	return r
}

// strict makes reading a missing key of t an error.
func strict(l *lua.State, t *lua.Table) *lua.Table {
	meta := l.NewLibrary(map[string]lua.Func{"__index": func(l *lua.State) int {
		name, ok := l.Arg(2).ToString()
		if !ok {
			l.Raise("Second argument to luaProtectedTableError must be a string or number")
		}
		l.Raise("Script attempted to access nonexistent global variable '%s'", name)
		return 0
	}})
	t.SetMetatable(meta.Freeze().Table())
	return t
}

// errorField gives pcall an error table's err field in place of the table, as Redis does.
func errorField(raised lua.Value) lua.Value {
	if t := raised.Table(); t != nil {
		if field := t.Get(tagErr); field.Kind() == lua.KindString || field.Kind() == lua.KindNumber {
			return field
		}
	}
	return raised
}

func (r *runtime) poll() error {
	elapsed := time.Since(r.born) - r.started
	if r.host != nil {
		return r.host.Yield(elapsed)
	}
	if r.loadTimeout > 0 && elapsed > r.loadTimeout {
		return errLoadTimeout
	}
	return nil
}

func (r *runtime) run(s *Script, host Host, out *resp.Writer, args [][]byte, numKeys int) {
	r.host, r.started, r.resp3, r.writes = host, time.Since(r.born), false, writeWatch{}
	l, before := r.l, r.l.Allocated()
	if s.library == nil || !s.library.keepsState {
		l.Lend()
	}
	keys, argv := r.list(args[:numKeys]), r.list(args[numKeys:])
	var result lua.Value
	var failure *lua.Failure
	if s.library != nil {
		result, failure = l.Run(s.fn, keys, argv)
	} else {
		*r.keys, *r.argv = keys, argv
		result, failure = l.Run(s.fn)
		*r.keys, *r.argv = lua.False, lua.False
	}
	switch r.host = nil; {
	case failure == nil:
		writeReply(l, out, result, r.resp3)
	case failure.Source == "":
		out.Error(errorText(failure))
	default:
		out.Error(fmt.Sprintf("%s script: %s, on %s:%d.", errorText(failure), s.Name, failure.Source, failure.Line))
	}
	if cap(r.text) > maxKeptText {
		r.text, r.args = nil, nil
	}
	if reclaimed := l.Reclaim(); s.library != nil && (s.library.keepsState || !reclaimed) {
		s.library.noteRun(l, l.Allocated()-before)
	}
}

func (r *runtime) list(items [][]byte) lua.Value {
	t := r.l.NewSequence(len(items))
	for i, item := range items {
		r.l.SetItem(t, i+1, r.l.Bytes(item))
	}
	return t.Value()
}

// errorText is an uncaught error as a reply.
func errorText(failure *lua.Failure) string {
	if tooMuch, ok := errors.AsType[*lua.MemoryError](failure.Interrupt); ok {
		return "ERR " + tooMuch.Error()
	}
	if failure.Interrupt != nil {
		return failure.Interrupt.Error()
	}
	t := failure.Value.Table()
	if t == nil {
		return "ERR " + lineOf(failure.Value.String())
	}
	if message, ok := t.Get(tagErr).ToString(); ok {
		return strings.TrimRight(lineOf(message), "\r\n")
	}
	return "ERR unknown error"
}
