package frames

import (
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
)

// ArgsOf parses a request again. It is for rare ones.
func ArgsOf(wire []byte) (args [][]byte) {
	var parser resp.Parser
	for size := 1; len(args) == 0 && size > 0; wire = wire[size:] {
		args, size, _ = parser.Parse(wire, nil)
	}
	return args
}

// Command encodes a request.
func Command[T resp.Text](args ...T) []byte { return resp.AppendCommand(nil, args...) }

// Is compares a word with a name in lower case.
func Is(word []byte, name string) bool {
	if len(word) != len(name) {
		return false
	}
	for i, b := range word {
		if b != name[i] && (b < 'A' || b > 'Z' || b+'a'-'A' != name[i]) {
			return false
		}
	}
	return true
}

// Lower returns the start of a word in lower case, enough of it for any name.
func Lower(word []byte) string { return strings.ToLower(string(word[:min(len(word), 32)])) }

// IsScript reports whether a command runs a script, which chooses its own reply.
func IsScript(args [][]byte) bool {
	return len(args) > 0 && (strings.HasPrefix(Lower(args[0]), "eval") || strings.HasPrefix(Lower(args[0]), "fcall"))
}

// timeout is the argument of a blocking command that says for how long.
type timeout struct {
	index int
	unit  time.Duration
}

func timeoutOf(args [][]byte) (_ timeout, blocks bool) {
	if len(args) < 3 {
		return timeout{}, false
	}
	switch Lower(args[0]) {
	case "blpop", "brpop", "brpoplpush", "blmove", "bzpopmin", "bzpopmax":
		return timeout{len(args) - 1, time.Second}, true
	case "bzmove":
		return timeout{4, time.Second}, len(args) > 4
	case "blmovem":
		return timeout{5, time.Second}, len(args) > 5
	case "blmpop", "bzmpop":
		return timeout{1, time.Second}, true
	case "wait", "waitaof":
		return timeout{len(args) - 1, time.Millisecond}, true
	case "xread", "xreadgroup":
		for i := 1; i < len(args)-1 && !Is(args[i], "streams"); i++ {
			if Is(args[i], "group") {
				i += 2
			} else if Is(args[i], "block") {
				return timeout{i + 1, time.Millisecond}, true
			}
		}
	}
	return timeout{}, false
}

// Shorten returns a blocking command with less time to wait, or nil if it has no limit.
func Shorten(args [][]byte, by time.Duration) []byte {
	t, blocks := timeoutOf(args)
	if !blocks {
		return nil
	}
	const longest = 1 << 40 // in milliseconds; beyond it nobody can tell, and the node may have an error to give
	given, ok := resp.ParseFloat(args[t.index])
	if t.unit == time.Millisecond {
		_, ok = resp.ParseInt(args[t.index])
	}
	perUnit := float64(t.unit.Milliseconds())
	if !ok || !(given > 0 && given*perUnit < longest) {
		return nil
	}
	const shortest = 2 // in seconds, 0.001 may be rounded down to 0, which is for ever
	left := max(int64(given*perUnit)-by.Milliseconds(), shortest)
	args[t.index] = strconv.AppendFloat(nil, float64(left)/perUnit, 'f', -1, 64)
	return resp.AppendCommand(nil, args...)
}

// Blocks reports whether a command may wait for other clients.
func Blocks(args [][]byte) bool {
	_, blocks := timeoutOf(args)
	return blocks
}
