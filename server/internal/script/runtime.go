package script

import (
	"fmt"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"

	"picket/internal/resp"
	"picket/server/internal/script/extlib"
	"picket/server/internal/script/lua51"
)

// runtime is a Lua state with Redis's API, reused from run to run.
type runtime struct {
	vm  *lua51.VM
	log Logger
	// globals is the table behind vm.Env, which scripts see read-only.
	globals *lua.LTable
	// loadGlobals takes its place while a library loads. It is nil in the runtime of EVAL.
	loadGlobals *lua.LTable

	started time.Time
	// While a script runs, host is set. While a library loads, loading is.
	host        Host
	resp3       bool
	loading     *Library
	loadTimeout time.Duration

	// warnedOfSetRepl is true once the log has said that redis.set_repl has no effect.
	warnedOfSetRepl bool

	// text holds the bytes of args, the command that a script is calling.
	text []byte
	args [][]byte
}

func newRuntime(log Logger) (r *runtime, api *lua.LTable) {
	r = &runtime{log: log}
	r.vm = lua51.New(r.poll)
	L := r.vm.State()
	r.globals = strict(L, r.vm.NewGlobals())
	r.vm.Env = lua51.ReadOnly(L, r.globals)
	extlib.Open(L, r.globals)
	api = r.api()
	r.globals.RawSetString("_G", r.vm.Env)
	r.globals.RawSetString("redis", lua51.ReadOnly(L, api))
	return r, api
}

func newScriptRuntime(log Logger) *runtime {
	r, api := newRuntime(log)
	L := r.vm.State()
	// Effects are always what is replicated, and there is no debugger to stop in.
	api.RawSetString("replicate_commands", L.NewFunction(func(L *lua.LState) int { return lua51.Return(L, lua.LTrue) }))
	api.RawSetString("breakpoint", L.NewFunction(func(L *lua.LState) int { return lua51.Return(L, lua.LFalse) }))
	api.RawSetString("debug", L.NewFunction(func(*lua.LState) int { return 0 }))
	return r
}

func newLibraryRuntime(log Logger) *runtime {
	r, _ := newRuntime(log)
	L := r.vm.State()
	api := withConstants(lua51.NewLibrary(L, map[string]lua.LGFunction{"register_function": r.registerFunction, "log": r.redisLog}))
	r.loadGlobals = strict(L, L.CreateTable(0, 1))
	r.loadGlobals.RawSetString("redis", lua51.ReadOnly(L, strict(L, api)))
	return r
}

// strict makes reading a missing key of t an error.
func strict(L *lua.LState, t *lua.LTable) *lua.LTable {
	t.Metatable = lua51.NewLibrary(L, map[string]lua.LGFunction{"__index": func(L *lua.LState) int {
		name, ok := lua51.ToString(L.Get(2))
		if !ok {
			lua51.Raise(L, "Second argument to luaProtectedTableError must be a string or number")
		}
		lua51.Raise(L, "Script attempted to access nonexistent global variable '%s'", name)
		return 0
	}})
	return t
}

func (r *runtime) poll() error {
	elapsed := time.Since(r.started)
	if r.host != nil {
		return r.host.Yield(elapsed)
	}
	if r.loadTimeout > 0 && elapsed > r.loadTimeout {
		return errLoadTimeout
	}
	return nil
}

func (r *runtime) run(s *Script, host Host, out *resp.Writer, args [][]byte, numKeys int) {
	r.host, r.started, r.resp3 = host, time.Now(), false
	keys, argv := r.list(args[:numKeys]), r.list(args[numKeys:])
	var result lua.LValue
	var failure *lua51.Failure
	if r.loadGlobals != nil {
		result, failure = r.vm.Run(s.fn, keys, argv)
	} else {
		r.globals.RawSetString("KEYS", keys)
		r.globals.RawSetString("ARGV", argv)
		result, failure = r.vm.Run(s.fn)
	}
	r.host = nil
	switch {
	case failure == nil:
		writeReply(out, result, r.resp3)
	case failure.Source == "":
		out.Error(errorText(failure))
	default:
		out.Error(fmt.Sprintf("%s script: %s, on @%s:%d.", errorText(failure), s.Name, failure.Source, failure.Line))
	}
}

func (r *runtime) list(items [][]byte) *lua.LTable {
	t := r.vm.State().CreateTable(len(items), 0)
	for i, item := range items {
		t.RawSetInt(i+1, lua.LString(item))
	}
	return t
}

// errorText is an uncaught error as a reply.
func errorText(failure *lua51.Failure) string {
	if failure.Interrupt != nil {
		return failure.Interrupt.Error()
	}
	t, ok := failure.Value.(*lua.LTable)
	if !ok {
		return "ERR " + lua51.Describe(failure.Value)
	}
	if message, ok := lua51.ToString(t.RawGetString("err")); ok {
		return strings.TrimRight(message, "\r\n")
	}
	return "ERR unknown error"
}
