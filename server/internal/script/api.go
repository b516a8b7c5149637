package script

import (
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"picket/internal/resp"
	"picket/internal/version"
	"picket/server/internal/script/lua51"
)

const (
	// callCost is what a command counts for, in instructions, toward the next Yield.
	callCost = 100
	// maxKeptText is the largest command whose buffer is kept for the next.
	maxKeptText = 1 << 16
)

// The arguments of redis.set_repl.
const (
	toAOF = 1 << iota
	toReplicas
	toAll = toAOF | toReplicas
)

// api returns the redis table.
func (r *runtime) api() *lua.LTable {
	api := withConstants(lua51.NewLibrary(r.vm.State(), map[string]lua.LGFunction{
		"call":          func(L *lua.LState) int { return r.call(L, true) },
		"pcall":         func(L *lua.LState) int { return r.call(L, false) },
		"acl_check_cmd": r.checkCommand,
		"error_reply":   errorReply,
		"status_reply":  statusReply,
		"log":           r.redisLog,
		"set_repl":      r.setReplication,
		"setresp":       r.setProtocol,
		"sha1hex":       sha1Hex,
	}))
	api.RawSetString("REPL_NONE", lua.LNumber(0))
	api.RawSetString("REPL_AOF", lua.LNumber(toAOF))
	api.RawSetString("REPL_SLAVE", lua.LNumber(toReplicas))
	api.RawSetString("REPL_REPLICA", lua.LNumber(toReplicas))
	api.RawSetString("REPL_ALL", lua.LNumber(toAll))
	return api
}

func withConstants(api *lua.LTable) *lua.LTable {
	for level, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		api.RawSetString(name, lua.LNumber(level))
	}
	number := 0
	for part := range strings.SplitSeq(version.Redis, ".") {
		n, _ := strconv.Atoi(part)
		number = number<<8 | n
	}
	api.RawSetString("REDIS_VERSION", lua.LString(version.Redis))
	api.RawSetString("REDIS_VERSION_NUM", lua.LNumber(number))
	return api
}

// tagged returns {[tag] = value}, which is how Lua holds a reply that it has no type for.
func tagged(L *lua.LState, tag string, value lua.LValue) *lua.LTable {
	t := L.CreateTable(0, 1)
	t.RawSetString(tag, value)
	return t
}

// fail raises an error reply.
func fail(L *lua.LState, message string) { lua51.Throw(L, tagged(L, "err", lua.LString(message))) }

// command puts the arguments of the running Go function in r.args, or says why they are no command.
func (r *runtime) command(L *lua.LState) (problem string) {
	if L.GetTop() == 0 {
		return "ERR Please specify at least one argument for this redis lib call"
	}
	if cap(r.text) > maxKeptText {
		r.text, r.args = nil, nil
	}
	r.text, r.args = r.text[:0], r.args[:0]
	for i := 1; i <= L.GetTop(); i++ {
		start := len(r.text)
		switch v := L.Get(i).(type) {
		case lua.LString:
			r.text = append(r.text, v...)
		case lua.LNumber:
			r.text = appendNumber(r.text, float64(v))
		default:
			return "ERR Lua redis lib command arguments must be strings or integers"
		}
		if len(r.text) > maxReply {
			return "ERR Lua redis lib command arguments are too large"
		}
		// If text moves later, this argument keeps its old place, which nothing overwrites.
		r.args = append(r.args, r.text[start:len(r.text):len(r.text)])
	}
	return ""
}

// appendNumber gives a whole number no exponent, so that commands take it for an integer.
func appendNumber(dst []byte, f float64) []byte {
	if n := lua51.Truncate(f); float64(n) == f {
		return strconv.AppendInt(dst, n, 10)
	}
	return resp.AppendFloat(dst, f)
}

func (r *runtime) call(L *lua.LState, raises bool) int {
	if problem := r.command(L); problem != "" {
		if raises {
			fail(L, problem)
		}
		return lua51.Return(L, tagged(L, "err", lua.LString(problem)))
	}
	reply := replyReader{L: L, rest: r.host.Call(r.args, r.resp3)}
	cost, failed := callCost+(len(r.text)+len(reply.rest))/8, resp.Kind(reply.rest[0]) == resp.Error
	value := reply.value()
	if failed && raises {
		lua51.Throw(L, value)
	}
	lua51.Spend(L, cost)
	return lua51.Return(L, value)
}

func (r *runtime) checkCommand(L *lua.LState) int {
	if problem := r.command(L); problem != "" {
		fail(L, problem)
	}
	known, permitted := r.host.Permits(r.args)
	if !known {
		fail(L, "ERR Invalid command passed to redis.acl_check_cmd()")
	}
	return lua51.Return(L, lua.LBool(permitted))
}

func onlyString(L *lua.LState) (s string, ok bool) {
	text, ok := L.Get(1).(lua.LString)
	return string(text), ok && L.GetTop() == 1
}

const errReplyArguments = "ERR wrong number or type of arguments"

func errorReply(L *lua.LState) int {
	message, ok := onlyString(L)
	if message = strings.TrimPrefix(message, "-"); !ok {
		message = errReplyArguments
	}
	lua51.SpendBytes(L, len(message))
	code, text, hasCode := strings.Cut(message, " ")
	if !hasCode {
		code, text = "ERR", message
	}
	return lua51.Return(L, tagged(L, "err", lua.LString(code+" "+strings.Trim(text, "\r\n"))))
}

func statusReply(L *lua.LState) int {
	if _, ok := onlyString(L); !ok {
		return lua51.Return(L, tagged(L, "err", lua.LString(errReplyArguments)))
	}
	return lua51.Return(L, tagged(L, "ok", L.Get(1)))
}

func sha1Hex(L *lua.LState) int {
	if L.GetTop() != 1 {
		fail(L, "ERR wrong number of arguments")
	}
	text, _ := lua51.ToString(L.Get(1))
	lua51.Reserve(L, len(text))
	sum := digestOf([]byte(text))
	return lua51.Return(L, lua.LString(sum[:]))
}

func (r *runtime) redisLog(L *lua.LState) int {
	if L.GetTop() < 2 {
		fail(L, "ERR redis.log() requires two arguments or more.")
	}
	if _, ok := lua51.ToNumber(L.Get(1)); !ok {
		fail(L, "ERR First argument must be a number (log level).")
	}
	level := LogLevel(lua51.CheckInt(L, 1))
	if level < LogDebug || level > LogWarning {
		fail(L, "ERR Invalid debug level.")
	}
	const longest = 4096
	var message []byte
	for i := 2; i <= L.GetTop(); i++ {
		if text, ok := lua51.ToString(L.Get(i)); ok && len(message) < longest {
			if i > 2 {
				message = append(message, ' ')
			}
			message = append(message, text[:min(len(text), longest-len(message))]...)
		}
	}
	r.log(level, string(message))
	return 0
}

func (r *runtime) setReplication(L *lua.LState) int {
	if L.GetTop() != 1 {
		fail(L, "ERR redis.set_repl() requires one argument.")
	}
	f, _ := lua51.ToNumber(L.Get(1))
	to := lua51.Truncate(f)
	if to&^toAll != 0 {
		fail(L, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	if to != toAll && !r.warnedOfSetRepl {
		r.warnedOfSetRepl = true
		r.log(LogNotice, "redis.set_repl has no effect: every write reaches the replicas and the AOF")
	}
	return 0
}

func (r *runtime) setProtocol(L *lua.LState) int {
	if L.GetTop() != 1 {
		fail(L, "ERR redis.setresp() requires one argument.")
	}
	f, _ := lua51.ToNumber(L.Get(1))
	protocol := lua51.Truncate(f)
	if protocol != 2 && protocol != 3 {
		fail(L, "ERR RESP version must be 2 or 3.")
	}
	r.resp3 = protocol == 3
	return 0
}
