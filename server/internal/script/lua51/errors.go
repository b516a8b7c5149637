package lua51

import (
	"fmt"
	"regexp"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// Throw raises value as it is.
func Throw(L *lua.LState, value lua.LValue) {
	if message, ok := value.(lua.LString); ok { // often a fresh copy of a script's own string
		L.Context().(*meter).credit -= len(message) / bytesPerInstruction
	}
	L.Error(value, 0)
}

// Raise raises a message, with the place of the call in front.
func Raise(L *lua.LState, format string, args ...any) {
	Throw(L, lua.LString(position(frameAt(L, 1))+fmt.Sprintf(format, args...)))
}

// ArgError blames argument n of the running function.
func ArgError(L *lua.LState, n int, problem string) {
	name := "?"
	if frame, ok := L.GetStack(0); ok {
		if _, err := L.GetInfo("n", frame, lua.LNil); err == nil && !strings.ContainsAny(frame.Name, "( ") {
			name = frame.Name
		}
	}
	Raise(L, "bad argument #%d to '%s' (%s)", n, name, problem)
}

func typeError(L *lua.LState, n int, want string) {
	got := "no value"
	if n <= L.GetTop() {
		got = L.Get(n).Type().String()
	}
	ArgError(L, n, want+" expected, got "+got)
}

// frameAt locates the function level calls up. The source is empty unless it is a Lua function.
func frameAt(L *lua.LState, level int) (source string, line int) {
	frame, ok := L.GetStack(level)
	if !ok {
		return "", 0
	}
	if _, err := L.GetInfo("Sl", frame, lua.LNil); err != nil {
		return "", 0
	}
	return frame.Source, frame.CurrentLine
}

func innermost(L *lua.LState) (source string, line int) {
	const reach = 4
	for level := 0; level < reach && source == ""; level++ {
		source, line = frameAt(L, level)
	}
	return source, line
}

func position(source string, line int) string {
	if source == "" {
		return ""
	}
	return fmt.Sprintf("%s:%d: ", source, line)
}

// rewordings map the interpreter's messages to Lua's.
var rewordings = []struct {
	from *regexp.Regexp
	to   string
}{
	{regexp.MustCompile(`attempt to index a non-table object\((\w+)\)`), "attempt to index a $1 value"},
	{regexp.MustCompile(`attempt to call a non-function object$`), "attempt to call a value that is not a function"},
	{regexp.MustCompile(`cannot perform \w+ operation between (?:number and (\w+)|(\w+) and \w+)$`), "attempt to perform arithmetic on a $1$2 value"},
	{regexp.MustCompile(`__unm undefined$`), "attempt to perform arithmetic on a value that is not a number"},
	{regexp.MustCompile(`attempt to compare (?:(table) with table|(nil) with nil|(boolean) with boolean|(function) with function)$`), "attempt to compare two $1$2$3$4 values"},
	{regexp.MustCompile(`for statement init must`), "'for' initial value must"},
	{regexp.MustCompile(`for statement (limit|step) must`), "'for' $1 must"},
	{regexp.MustCompile(`(?:lua callstack|registry) overflow$`), "stack overflow"},
	{regexp.MustCompile(`too many recursions in (\w+)$`), "loop in $1"},
	{regexp.MustCompile(`^.*can not yield from outside of a coroutine$`), "attempt to yield across metamethod/C-call boundary"},
}

func reword(value lua.LValue) lua.LValue {
	const longest = 1024
	message, ok := value.(lua.LString)
	if !ok || len(message) > longest {
		return value
	}
	for _, r := range rewordings {
		if r.from.MatchString(string(message)) {
			return lua.LString(r.from.ReplaceAllString(string(message), r.to))
		}
	}
	return value
}
