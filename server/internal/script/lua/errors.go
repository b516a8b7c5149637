package lua

import (
	"fmt"
	"strconv"
	"strings"
)

// Fail raises v as it is. A Go function must return its result at once. It is cheaper than Throw.
func (l *State) Fail(v Value) int {
	l.raised = v
	return failed
}

// Throw raises v as it is, from any depth of Go calls.
func (l *State) Throw(v Value) {
	l.raised = v
	panic(thrown{})
}

// Raise raises a message, with the place of the call in front.
func (l *State) Raise(format string, args ...any) {
	l.Throw(l.Located(1, fmt.Sprintf(format, args...)))
}

// runtimeError raises a message, with the place in front if a Lua function is running.
func (l *State) runtimeError(message string) { l.Throw(l.Located(0, message)) }

// Located returns a message with the place of the function level calls up in front, if that is a Lua function.
func (l *State) Located(level int, message string) Value {
	b := l.Buffer()
	at := len(l.frames) - 1
	for ; at >= 0 && level > 0; at-- {
		level -= 1 + int(l.frames[at].tailCalls)
	}
	if at >= 0 && level == 0 && l.frames[at].fn.IsLua() {
		f := &l.frames[at]
		b = append(appendChunkName(b, f.fn.proto.chunk.name, runtimeNameRoom), ':')
		b = append(strconv.AppendInt(b, int64(f.line()), 10), ": "...)
	}
	l.scratch = append(b, message...)
	return l.Bytes(l.scratch)
}

func (f *frame) line() int { return int(f.fn.proto.lines[max(f.pc-1, 0)]) }

func (l *State) innermost() (source string, line int) {
	for at := len(l.frames) - 1; at >= 0; at-- {
		if f := &l.frames[at]; f.fn.IsLua() {
			return f.fn.proto.chunk.name, f.line()
		}
	}
	return "", 0
}

// Lua cuts a chunk's name to fit in a buffer, which is larger for syntax errors.
const (
	runtimeNameRoom = 60
	syntaxNameRoom  = 80
)

// appendChunkName spells a name that starts with = or @ without that, and any other as a piece of source.
func appendChunkName(b []byte, name string, room int) []byte {
	const aroundFile, aroundSource = 8, 17
	if given, ok := strings.CutPrefix(name, "="); ok {
		return append(b, given[:min(len(given), room-1)]...)
	}
	if file, ok := strings.CutPrefix(name, "@"); ok {
		if over := len(file) - (room - aroundFile); over > 0 {
			b, file = append(b, "..."...), file[over:]
		}
		return append(b, file...)
	}
	start := name[:min(len(name), room-aroundSource)]
	if end := strings.IndexAny(start, "\r\n"); end >= 0 {
		start = start[:end]
	}
	if b = append(append(b, `[string "`...), start...); len(start) < len(name) {
		b = append(b, "..."...)
	}
	return append(b, `"]`...)
}

// noSlot stands for a value that is not in a register.
const noSlot = -1

// labelOf returns what the script calls a slot, in the instruction that the Lua function in frames[at] is at.
func (l *State) labelOf(at, slot int) label {
	if at < 0 || slot == noSlot || !l.frames[at].fn.IsLua() {
		return label{}
	}
	f := &l.frames[at]
	l.credit -= len(f.fn.proto.labels) / 8
	return f.fn.proto.label(f.pc-1, slot-f.base)
}

// operandError says that the running instruction cannot do something with v, which is in a slot.
func (l *State) operandError(action string, v Value, slot int) {
	what := "a " + v.Kind().String() + " value"
	if label := l.labelOf(len(l.frames)-1, slot); label.origin != unknown {
		what = originNames[label.origin] + " '" + label.name + "' (" + what + ")"
	}
	l.runtimeError("attempt to " + action + " " + what)
}

// ArgError blames argument n of the running Go function.
func (l *State) ArgError(n int, problem string) {
	callee := label{name: "?"}
	switch f := l.frame(); f.caller {
	case byInstruction:
		if known := l.labelOf(len(l.frames)-2, f.slot); known.origin != unknown {
			callee = known
		}
	case byForLoop:
		callee.name = "(for generator)"
	}
	if callee.origin == fromMethod {
		if n--; n == 0 {
			l.Raise("calling '%s' on bad self (%s)", callee.name, problem)
		}
	}
	l.Raise("bad argument #%d to '%s' (%s)", n, callee.name, problem)
}

// TypeError says that argument n is not what was wanted.
func (l *State) TypeError(n int, want string) {
	got := "no value"
	if n <= l.Top() {
		got = l.Arg(n).Kind().String()
	}
	l.ArgError(n, want+" expected, got "+got)
}
