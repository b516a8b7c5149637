package script

import (
	"strconv"
	"strings"

	"picket/internal/resp"
	"picket/internal/version"
	"picket/server/internal/script/lua"
)

const (
	// callCost is what a command counts for, in instructions, toward the next Yield.
	callCost = lua.PollEvery / 10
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
func (r *runtime) api() *lua.Table {
	api := r.l.NewLibrary(map[string]lua.Func{
		"call":          func(l *lua.State) int { return r.call(l, true) },
		"pcall":         func(l *lua.State) int { return r.call(l, false) },
		"acl_check_cmd": r.checkCommand,
		"error_reply":   errorReply,
		"status_reply":  statusReply,
		"log":           r.redisLog,
		"set_repl":      r.setReplication,
		"setresp":       r.setProtocol,
		"sha1hex":       sha1Hex,
	})
	addConstants(r.l, api)
	r.l.SetField(api, "REPL_NONE", lua.Number(0))
	r.l.SetField(api, "REPL_AOF", lua.Number(toAOF))
	r.l.SetField(api, "REPL_SLAVE", lua.Number(toReplicas))
	r.l.SetField(api, "REPL_REPLICA", lua.Number(toReplicas))
	r.l.SetField(api, "REPL_ALL", lua.Number(toAll))
	return api
}

func addConstants(l *lua.State, api *lua.Table) {
	for level, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		l.SetField(api, name, lua.Int(level))
	}
	number := 0
	for part := range strings.SplitSeq(version.Redis, ".") {
		n, _ := strconv.Atoi(part)
		number = number<<8 | n
	}
	// Valkey's first release has the number of the Redis that it came from.
	for _, prefix := range []string{"REDIS", "VALKEY"} {
		l.SetField(api, prefix+"_VERSION", lua.Constant(version.Redis))
		l.SetField(api, prefix+"_VERSION_NUM", lua.Int(number))
	}
	l.SetField(api, "SERVER_NAME", lua.Constant("picket"))
}

// tagged returns {[tag] = value}, which is how Lua holds a reply that it has no type for.
func tagged(l *lua.State, tag, value lua.Value) lua.Value {
	t := l.NewTable(0, 1)
	l.Set(t, tag, value)
	return t.Value()
}

// fail raises an error reply.
func fail(l *lua.State, message string) { l.Throw(tagged(l, tagErr, l.String(message))) }

// command puts the arguments of the running Go function in r.args, or says why they are no command.
func (r *runtime) command(l *lua.State) (problem string) {
	if l.Top() == 0 {
		return "ERR Please specify at least one argument for this redis lib call"
	}
	if cap(r.text) > maxKeptText {
		r.text, r.args = nil, nil
	}
	r.text, r.args = r.text[:0], r.args[:0]
	for _, arg := range l.From(1) {
		start := len(r.text)
		if s, ok := arg.Text(); ok {
			r.text = append(r.text, s...)
		} else if f, ok := arg.Number(); ok {
			r.text = appendNumber(r.text, f)
		} else {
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
	if n := lua.Truncate(f); float64(n) == f {
		return strconv.AppendInt(dst, n, 10)
	}
	return resp.AppendFloat(dst, f)
}

func (r *runtime) call(l *lua.State, raises bool) int {
	var value lua.Value
	failed := true
	if problem := r.command(l); problem != "" {
		value = tagged(l, tagErr, l.String(problem))
	} else {
		reply := replyReader{l: l, rest: r.host.Call(r.args, r.resp3)}
		failed = resp.Kind(reply.rest[0]) == resp.Error
		if r.writes.exceeds(l.MemoryLimit, len(r.text)) {
			l.Interrupt(&lua.MemoryError{Limit: l.MemoryLimit})
		}
		value = reply.value()
		l.Spend(callCost + len(r.text)/8)
	}
	if failed && raises {
		return l.Fail(value)
	}
	return l.Return(value)
}

func (r *runtime) checkCommand(l *lua.State) int {
	if problem := r.command(l); problem != "" {
		fail(l, problem)
	}
	known, permitted := r.host.Permits(r.args)
	if !known {
		fail(l, "ERR Invalid command passed to redis.acl_check_cmd()")
	}
	return l.Return(lua.Bool(permitted))
}

func onlyString(l *lua.State) (s string, ok bool) {
	s, ok = l.Arg(1).Text()
	return s, ok && l.Top() == 1
}

const errReplyArguments = "ERR wrong number or type of arguments"

func errorReply(l *lua.State) int {
	message, ok := onlyString(l)
	if message = strings.TrimPrefix(message, "-"); !ok {
		message = errReplyArguments
	}
	l.SpendBytes(len(message))
	code, text, hasCode := strings.Cut(message, " ")
	if !hasCode {
		code, text = "ERR", message
	}
	return l.Return(tagged(l, tagErr, l.String(code+" "+strings.Trim(text, "\r\n"))))
}

func statusReply(l *lua.State) int {
	if _, ok := onlyString(l); !ok {
		return l.Return(tagged(l, tagErr, l.String(errReplyArguments)))
	}
	return l.Return(tagged(l, tagOK, l.Arg(1)))
}

func sha1Hex(l *lua.State) int {
	if l.Top() != 1 {
		fail(l, "ERR wrong number of arguments")
	}
	text, _ := l.Arg(1).ToString()
	l.Spend(len(text) / 2)
	sum := digestOf([]byte(text))
	return l.Return(l.Bytes(sum[:]))
}

func (r *runtime) redisLog(l *lua.State) int {
	if l.Top() < 2 {
		fail(l, "ERR redis.log() requires two arguments or more.")
	}
	if _, ok := l.Arg(1).ToNumber(); !ok {
		fail(l, "ERR First argument must be a number (log level).")
	}
	level := LogLevel(l.CheckInt(1))
	if level < LogDebug || level > LogWarning {
		fail(l, "ERR Invalid debug level.")
	}
	const longest = 4096
	var message []byte
	for i := 2; i <= l.Top(); i++ {
		if text, ok := l.Arg(i).ToString(); ok && len(message) < longest {
			if i > 2 {
				message = append(message, ' ')
			}
			message = append(message, text[:min(len(text), longest-len(message))]...)
		}
	}
	r.log(level, string(message))
	return 0
}

func (r *runtime) setReplication(l *lua.State) int {
	if l.Top() != 1 {
		fail(l, "ERR redis.set_repl() requires one argument.")
	}
	f, _ := l.Arg(1).ToNumber()
	to := lua.Truncate(f)
	if to&^toAll != 0 {
		fail(l, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	if to != toAll && !r.warnedOfSetRepl {
		r.warnedOfSetRepl = true
		r.log(LogNotice, "redis.set_repl has no effect: every write reaches the replicas and the AOF")
	}
	return 0
}

func (r *runtime) setProtocol(l *lua.State) int {
	if l.Top() != 1 {
		fail(l, "ERR redis.setresp() requires one argument.")
	}
	f, _ := l.Arg(1).ToNumber()
	protocol := lua.Truncate(f)
	if protocol != 2 && protocol != 3 {
		fail(l, "ERR RESP version must be 2 or 3.")
	}
	r.resp3 = protocol == 3
	return 0
}
