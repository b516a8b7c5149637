package scripting

import (
	"errors"
	"io"
	"strings"

	"picket/internal/glob"
	"picket/internal/resp"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

func (s *Scripts) functionCommands() []*command.Spec {
	const change = command.Write | command.NoScript
	return command.InGroup("scripting",
		runner("fcall", false, s.fcall, s.declaredByFunction, "Runs a function."),
		runner("fcall_ro", true, s.fcall, s.declaredByFunction, "Runs a function that does not write."),
		command.Container("function", "Manages libraries of Lua functions.",
			&command.Spec{Name: "load", Arity: -3, Flags: change | command.DenyOOM, Run: s.functionLoad, Summary: "Adds or replaces a library."},
			&command.Spec{Name: "delete", Arity: 3, Flags: change, Run: s.functionDelete, Summary: "Removes a library."},
			&command.Spec{Name: "flush", Arity: -2, Flags: change, Run: s.functionFlush, Summary: "Removes all libraries."},
			&command.Spec{Name: "list", Arity: -2, Flags: command.NoScript, Run: s.functionList, Summary: "Describes the libraries."},
			&command.Spec{Name: "dump", Arity: 2, Flags: command.NoScript, Run: s.functionDump, Summary: "Serializes all libraries."},
			&command.Spec{Name: "restore", Arity: -3, Flags: change | command.DenyOOM, Run: s.functionRestore, Summary: "Loads the libraries of a FUNCTION DUMP."},
			&command.Spec{Name: "stats", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: s.functionStats,
				Summary: "Describes the running function, and counts the libraries."},
			&command.Spec{Name: "kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: func(c *command.Call) { s.killScript(c, true) },
				Summary: "Stops the running function, unless it has written."},
		),
	)
}

func (s *Scripts) fcall(c *command.Call, readOnly bool) {
	found := s.Libraries.Find(c.Args[1])
	if found == nil {
		c.Out.Error("ERR Function not found")
		return
	}
	if numKeys, ok := countKeys(c, "ERR Bad number of keys provided"); ok {
		s.runScript(c, run{script: found, isFunction: true, readOnly: readOnly}, numKeys)
	}
}

func (s *Scripts) functionLoad(c *command.Call) {
	options, code := c.Args[2:len(c.Args)-1], c.Args[len(c.Args)-1]
	for _, option := range options {
		if !command.Is(option, "REPLACE") {
			c.Out.Error("ERR Unknown option given: " + string(option))
			return
		}
	}
	name, err := s.Libraries.Load([]string{string(code)}, len(options) > 0, loadTimeout(c))
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.Changes++
	c.Out.BulkString(name)
}

func (s *Scripts) functionDelete(c *command.Call) {
	if !s.Libraries.Delete(string(c.Args[2])) {
		c.Out.Error("ERR Library not found")
		return
	}
	c.Changes++
	c.Out.OK()
}

func (s *Scripts) functionFlush(c *command.Call) {
	switch {
	case len(c.Args) > 3:
		c.SubcommandSyntax()
	case !isFlushMode(c.Args[2:]):
		c.Out.Error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	default:
		s.Libraries = s.NewLibraries()
		c.Changes++
		c.Out.OK()
	}
}

func (s *Scripts) functionList(c *command.Call) {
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
	for _, library := range s.Libraries.All() {
		if glob.Match(pattern, strings.ToLower(library.Name)) {
			describeLibrary(c.Out, library, withCode)
			count++
		}
	}
	c.Out.End(mark, resp.Array, count)
}

func describeLibrary(w *resp.Writer, library *script.Library, withCode bool) {
	mark, fields := w.Begin(), 3
	w.TextField("library_name", library.Name)
	w.TextField("engine", "LUA")
	w.BulkString("functions")
	w.Array(len(library.Functions))
	for _, f := range library.Functions {
		describeFunction(w, f)
	}
	if withCode {
		w.TextField("library_code", library.Code)
		fields++
	}
	w.End(mark, resp.Map, fields)
}

func describeFunction(w *resp.Writer, f *script.Script) {
	w.Map(3)
	w.TextField("name", f.Name)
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

func (s *Scripts) functionDump(c *command.Call) {
	w := rdb.NewPayloadWriter(c.Limits.Compress)
	for _, code := range Sources(s.Libraries) {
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

func (s *Scripts) functionRestore(c *command.Call) {
	if len(c.Args) > 4 {
		c.SubcommandSyntax()
		return
	}
	libraries, replace := s.Libraries, false
	switch policy := c.Args[len(c.Args)-1]; {
	case len(c.Args) == 3 || command.Is(policy, "APPEND"):
	case command.Is(policy, "REPLACE"):
		replace = true
	case command.Is(policy, "FLUSH"):
		libraries = s.NewLibraries()
	default:
		c.Out.Error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
		return
	}
	codes, err := readFunctionDump(c.Args[2])
	if err == nil {
		_, err = libraries.Load(codes, replace, loadTimeout(c))
	}
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	s.Libraries = libraries
	c.Changes++
	c.Out.OK()
}

func (s *Scripts) functionStats(c *command.Call) {
	r, w := &s.run, c.Out
	if r.script != nil && !r.isFunction {
		w.Error(errBusy)
		return
	}
	w.Map(2)
	if w.BulkString("running_script"); r.script == nil {
		w.Null()
	} else {
		w.Map(3)
		w.TextField("name", r.script.Name)
		w.BulkString("command")
		w.Buf = resp.AppendCommand(w.Buf, r.args...)
		w.IntField("duration_ms", r.yielded.Milliseconds())
	}
	libraries, functions := s.Libraries.Counts()
	w.BulkString("engines")
	w.Map(1)
	w.BulkString("LUA")
	w.Map(2)
	w.IntField("libraries_count", int64(libraries))
	w.IntField("functions_count", int64(functions))
}
