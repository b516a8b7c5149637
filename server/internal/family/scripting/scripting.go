// Package scripting is the commands that run and manage Lua scripts and functions.
package scripting

import (
	"time"

	"github.com/rs/zerolog"

	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/report"
	"picket/server/internal/script"
)

// Host is the node that runs a script's commands, for the client that sent the script.
type Host interface {
	// StartRefusal says why a script with these flags may not start, or "".
	StartRefusal(command.Flags) string
	// Call admits a command, by the script's Conduct, and runs it.
	Call(args [][]byte, out *resp.Writer)
	// Permits reports whether there is such a command, and whether the client may run it.
	Permits(args [][]byte) (known, permitted bool)
	// Yield answers other clients for a moment. It returns false if the node is stopping, and has abandoned the script.
	Yield() bool
}

// Conduct is what the admission of a command depends on in the script that calls it.
type Conduct struct {
	// Declared means that the script states its flags, and so was checked by them before it started.
	Declared, ReadOnly bool
	// Wrote is for the Host to set. From then on nothing may stop the script halfway.
	Wrote bool
	// OneSlot means that in a cluster its keys must share Slot. Unless it has declared some, the Host sets that at the first.
	OneSlot, HasSlot bool
	Slot             slots.Slot
}

// Scripts is a node's cached scripts and function libraries, and the one that is running.
type Scripts struct {
	Libraries *script.Libraries
	Conduct   Conduct
	// BusyAfter is busy-reply-threshold.
	BusyAfter time.Duration

	host   Host
	logger zerolog.Logger
	cache  *script.Cache
	run    run
}

// Open makes the zero value ready to run commands.
func (s *Scripts) Open(host Host, logger zerolog.Logger) {
	s.host, s.logger = host, logger
	s.cache, s.Libraries = script.NewCache(s.log), s.NewLibraries()
}

// Commands describes EVAL, FCALL and their like.
func (s *Scripts) Commands() []*command.Spec {
	return append(s.scriptCommands(), s.functionCommands()...)
}

// NewLibraries returns an empty set, which may be filled without the node's lock.
func (s *Scripts) NewLibraries() *script.Libraries { return script.NewLibraries(s.log) }

// Sources returns the code of each library.
func Sources(libraries *script.Libraries) (sources []string) {
	for _, library := range libraries.All() {
		sources = append(sources, library.Code)
	}
	return sources
}

// Memory is what the scripts and the libraries take.
func (s *Scripts) Memory() int { return s.cache.Bytes() + s.Libraries.Bytes() }

// Report adds to INFO's memory section.
func (s *Scripts) Report(t *report.Builder) {
	libraries, functions := s.Libraries.Counts()
	t.Count("used_memory_scripts_eval", s.cache.Bytes())
	t.Count("number_of_cached_scripts", s.cache.Len())
	t.Count("number_of_functions", functions)
	t.Count("number_of_libraries", libraries)
	t.Size("used_memory_lua", int64(s.cache.Bytes()))
	t.Count("used_memory_vm_eval", s.cache.Bytes())
	t.Count("used_memory_vm_functions", s.Libraries.Bytes())
	t.Size("used_memory_vm_total", int64(s.Memory()))
	t.Count("used_memory_functions", s.Libraries.Bytes())
	t.Size("used_memory_scripts", int64(s.Memory()))
}

// log needs no lock.
func (s *Scripts) log(level script.LogLevel, message string) {
	levels := [...]zerolog.Level{
		script.LogDebug: zerolog.TraceLevel, script.LogVerbose: zerolog.DebugLevel,
		script.LogNotice: zerolog.InfoLevel, script.LogWarning: zerolog.WarnLevel,
	}
	s.logger.WithLevel(levels[level]).Str("text", message).Msg("Script log")
}

// loadTimeout is none for what a primary or a file has already accepted: it must load here too.
func loadTimeout(c *command.Call) time.Duration {
	if c.Replaying() {
		return 0
	}
	return script.LoadTimeout
}

// A declaration finds the flags that the script named by a call's first argument states, if it does.
type declaration func(name []byte) (flags script.Flags, ok bool)

func declaredBy(found *script.Script) (script.Flags, bool) {
	if found == nil {
		return 0, false
	}
	return found.Flags, found.Declared
}

func (s *Scripts) declaredByCached(sha []byte) (script.Flags, bool) {
	return declaredBy(s.cache.Find(sha))
}

func (s *Scripts) declaredByFunction(name []byte) (script.Flags, bool) {
	return declaredBy(s.Libraries.Find(name))
}

// callFlags lets a script's shebang, or a function's flags, decide when it is refused or postponed.
func (d declaration) callFlags(flags command.Flags, args [][]byte) command.Flags {
	if declared, ok := d(args[1]); ok {
		return applyDeclared(flags&^(command.DataFlags|command.Stale), declared)
	}
	return flags
}

func applyDeclared(flags command.Flags, declared script.Flags) command.Flags {
	switch {
	case declared.Has(script.NoWrites):
		flags |= command.ReadOnly
	case declared.Has(script.AllowOOM):
		flags |= command.Write
	default:
		flags |= command.Write | command.DenyOOM
	}
	if declared.Has(script.AllowStale) {
		flags |= command.Stale
	}
	return flags
}
