package engine

import (
	"errors"
	"io"
	"strings"
	"time"

	"picket/internal/glob"
	"picket/internal/resp"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

func (e *Engine) functionCommands() []*command.Spec {
	const change = command.Write | command.NoScript
	return command.InGroup("scripting",
		runner("fcall", false, e.fcall, "Runs a function."),
		runner("fcall_ro", true, e.fcall, "Runs a function that does not write."),
		container("function", "Manages libraries of Lua functions.",
			&command.Spec{Name: "load", Arity: -3, Flags: change | command.DenyOOM, Run: e.functionLoad, Summary: "Adds or replaces a library."},
			&command.Spec{Name: "delete", Arity: 3, Flags: change, Run: e.functionDelete, Summary: "Removes a library."},
			&command.Spec{Name: "flush", Arity: -2, Flags: change, Run: e.functionFlush, Summary: "Removes all libraries."},
			&command.Spec{Name: "list", Arity: -2, Flags: command.NoScript, Run: e.functionList, Summary: "Describes the libraries."},
			&command.Spec{Name: "dump", Arity: 2, Flags: command.NoScript, Run: e.functionDump, Summary: "Serializes all libraries."},
			&command.Spec{Name: "restore", Arity: -3, Flags: change | command.DenyOOM, Run: e.functionRestore, Summary: "Loads the libraries of a FUNCTION DUMP."},
			&command.Spec{Name: "stats", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: e.functionStats,
				Summary: "Describes the running function, and counts the libraries."},
			&command.Spec{Name: "kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: func(c *command.Call) { e.killScript(c, true) },
				Summary: "Stops the running function, unless it has written."},
		),
	)
}

// functions returns the live function libraries.
func (e *Engine) functions() *script.Libraries { return e.scripts.libraries }

func (e *Engine) setFunctions(libraries *script.Libraries) { e.scripts.libraries = libraries }

// newFunctions returns an empty set, which may be filled without the lock.
func (e *Engine) newFunctions() *script.Libraries { return script.NewLibraries(e.logForScript) }

func (e *Engine) functionSources() (sources []string) {
	for _, library := range e.scripts.libraries.All() {
		sources = append(sources, library.Code)
	}
	return sources
}

// loadTimeout is none for what a primary or a file has already accepted: it must load here too.
func (e *Engine) loadTimeout() time.Duration {
	if e.current.origin != fromClient {
		return 0
	}
	return script.LoadTimeout
}

func (e *Engine) fcall(c *command.Call, readOnly bool) {
	found := e.scripts.libraries.Find(c.Args[1])
	if found == nil {
		c.Out.Error("ERR Function not found")
		return
	}
	if numKeys, ok := countKeys(c, "ERR Bad number of keys provided"); ok {
		e.runScript(c, scriptRun{script: found, isFunction: true, readOnly: readOnly}, numKeys)
	}
}

func (e *Engine) functionLoad(c *command.Call) {
	options, code := c.Args[2:len(c.Args)-1], c.Args[len(c.Args)-1]
	for _, option := range options {
		if !command.Is(option, "REPLACE") {
			c.Out.Error("ERR Unknown option given: " + string(option))
			return
		}
	}
	name, err := e.scripts.libraries.Load([]string{string(code)}, len(options) > 0, e.loadTimeout())
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.Changes++
	c.Out.BulkString(name)
}

func (e *Engine) functionDelete(c *command.Call) {
	if !e.scripts.libraries.Delete(string(c.Args[2])) {
		c.Out.Error("ERR Library not found")
		return
	}
	c.Changes++
	c.Out.OK()
}

func (e *Engine) functionFlush(c *command.Call) {
	switch {
	case len(c.Args) > 3:
		c.SubcommandSyntax()
	case !isFlushMode(c.Args[2:]):
		c.Out.Error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	default:
		e.scripts.libraries = e.newFunctions()
		c.Changes++
		c.Out.OK()
	}
}

func (e *Engine) functionList(c *command.Call) {
	withCode, filtered, pattern := false, false, "*"
	for i := 2; i < len(c.Args); i++ {
		switch arg := c.Args[i]; {
		case !withCode && command.Is(arg, "WITHCODE"):
			withCode = true
		case filtered || !command.Is(arg, "LIBRARYNAME"):
			c.Out.Error("ERR Unknown argument " + string(arg))
			return
		case i+1 == len(c.Args):
			c.Out.Error("ERR library name argument was not given")
			return
		default:
			i++
			filtered, pattern = true, strings.ToLower(string(c.Args[i]))
		}
	}
	mark, count := c.Out.Begin(), 0
	for _, library := range e.scripts.libraries.All() {
		if glob.Match(pattern, strings.ToLower(library.Name)) {
			describeLibrary(c.Out, library, withCode)
			count++
		}
	}
	c.Out.End(mark, resp.Array, count)
}

func describeLibrary(w *resp.Writer, library *script.Library, withCode bool) {
	mark, fields := w.Begin(), 3
	textField(w, "library_name", library.Name)
	textField(w, "engine", "LUA")
	w.BulkString("functions")
	w.Array(len(library.Functions))
	for _, f := range library.Functions {
		describeFunction(w, f)
	}
	if withCode {
		textField(w, "library_code", library.Code)
		fields++
	}
	w.End(mark, resp.Map, fields)
}

func describeFunction(w *resp.Writer, f *script.Script) {
	w.Map(3)
	textField(w, "name", f.Name)
	if w.BulkString("description"); f.Description != nil {
		w.BulkString(*f.Description)
	} else {
		w.Null()
	}
	w.BulkString("flags")
	names := f.Flags.Names()
	w.Set(len(names))
	for _, name := range names {
		w.Simple(name)
	}
}

func (e *Engine) functionDump(c *command.Call) {
	w := rdb.NewPayloadWriter(c.Limits.Compress)
	for _, code := range e.functionSources() {
		w.Function([]byte(code))
	}
	if payload, err := w.Payload(); err != nil {
		c.Out.Error("ERR " + err.Error())
	} else {
		c.Out.Bulk(payload)
	}
}

func readFunctionDump(payload []byte) (codes []string, err error) {
	r, err := rdb.NewPayloadReader(payload)
	if err != nil {
		return nil, errors.New("ERR DUMP payload version or checksum are wrong")
	}
	for {
		switch record, err := r.Next(); {
		case errors.Is(err, io.EOF):
			return codes, nil
		case err != nil:
			return nil, errors.New("ERR can not read the payload: " + err.Error())
		case record.Kind != rdb.Function:
			return nil, errors.New("ERR given type is not a function")
		default:
			codes = append(codes, string(record.Value))
		}
	}
}

func (e *Engine) functionRestore(c *command.Call) {
	if len(c.Args) > 4 {
		c.SubcommandSyntax()
		return
	}
	libraries, replace := e.scripts.libraries, false
	switch policy := c.Args[len(c.Args)-1]; {
	case len(c.Args) == 3 || command.Is(policy, "APPEND"):
	case command.Is(policy, "REPLACE"):
		replace = true
	case command.Is(policy, "FLUSH"):
		libraries = e.newFunctions()
	default:
		c.Out.Error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
		return
	}
	codes, err := readFunctionDump(c.Args[2])
	if err == nil {
		_, err = libraries.Load(codes, replace, e.loadTimeout())
	}
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	e.scripts.libraries = libraries
	c.Changes++
	c.Out.OK()
}

func (e *Engine) functionStats(c *command.Call) {
	r, w := &e.scripts.run, c.Out
	if r.script != nil && !r.isFunction {
		w.Error(errBusy)
		return
	}
	w.Map(2)
	if w.BulkString("running_script"); r.script == nil {
		w.Null()
	} else {
		w.Map(3)
		textField(w, "name", r.script.Name)
		w.BulkString("command")
		w.Buf = resp.AppendCommand(w.Buf, r.args...)
		intField(w, "duration_ms", r.yielded.Milliseconds())
	}
	libraries, functions := e.scripts.libraries.Counts()
	w.BulkString("engines")
	w.Map(1)
	w.BulkString("LUA")
	w.Map(2)
	intField(w, "libraries_count", int64(libraries))
	intField(w, "functions_count", int64(functions))
}
