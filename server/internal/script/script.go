// Package script runs Lua scripts and functions as Redis does.
//
// It knows the server only as a Host. Nothing in it is safe for concurrent use:
// everything runs under the server's lock, which only Host.Yield may give up.
// Errors are replies, and start with their code.
package script

import (
	"errors"
	"time"

	"picket/internal/resp"
	"picket/server/internal/script/lua"
)

// Host is the server, as a running script needs it.
type Host interface {
	// Call runs a command and returns its reply, which is valid until the next Call.
	Call(args [][]byte, resp3 bool) []byte
	// Permits reports whether there is such a command, and whether the script's user may run it.
	Permits(args [][]byte) (known, permitted bool)
	// Yield is called now and then with the time that the script has taken.
	// The host may answer other clients meanwhile. An error ends the script.
	Yield(elapsed time.Duration) error
}

// Logger receives redis.log.
type Logger func(level LogLevel, message string)

// LogLevel is one of the redis.LOG_* constants.
type LogLevel int

// The levels.
const (
	LogDebug LogLevel = iota
	LogVerbose
	LogNotice
	LogWarning
)

// Script is a compiled script or a library's function.
type Script struct {
	// Name is a script's SHA-1 in hexadecimal, or a function's name.
	Name  string
	Flags Flags
	// Declared is false for a script without a shebang, which has said nothing of what it does.
	Declared bool
	// Description is a function's, or nil.
	Description *string

	fn      *lua.Function
	runtime *runtime
	// library is a function's, or nil.
	library *Library
}

// Run runs the script and writes its reply. The first numKeys of args are keys.
func (s *Script) Run(host Host, out *resp.Writer, args [][]byte, numKeys int) {
	for _, arg := range args {
		if int64(len(arg)) > lua.LongestString {
			out.Error("ERR a script's argument must be smaller than 4 GB")
			return
		}
	}
	s.runtime.run(s, host, out, args, numKeys)
}

// ErrKilled is for Yield to return after SCRIPT KILL or FUNCTION KILL.
var ErrKilled = errors.New("ERR Script killed by user with SCRIPT KILL...")
