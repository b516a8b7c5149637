package engine

import (
	"github.com/rs/zerolog"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

type scripts struct {
	cache     *script.Cache
	libraries *script.Libraries
	run       scriptRun
	// outOfMemory is whether the latest command found memory over the limit, with nothing to evict.
	outOfMemory bool
}

func (e *Engine) openScripts() {
	e.scripts.cache, e.scripts.libraries = script.NewCache(e.logForScript), e.newFunctions()
}

// logForScript needs no lock.
func (e *Engine) logForScript(level script.LogLevel, message string) {
	levels := [...]zerolog.Level{
		script.LogDebug: zerolog.TraceLevel, script.LogVerbose: zerolog.DebugLevel,
		script.LogNotice: zerolog.InfoLevel, script.LogWarning: zerolog.WarnLevel,
	}
	e.logger.WithLevel(levels[level]).Str("text", message).Msg("Script log")
}

// runner describes one of the commands that run a script.
func runner(name string, readOnly bool, run func(c *command.Call, readOnly bool), summary string) *command.Spec {
	spec := &command.Spec{
		Name: name, Arity: -3, Summary: summary, Run: func(c *command.Call) { run(c, readOnly) },
		Flags: command.NoScript | command.Stale | command.NoMandatoryKeys | command.MayReplicate,
		Keys:  []command.KeySpec{command.CountedKeys(2, command.Reads|command.Writes)},
	}
	if readOnly {
		spec.Flags = spec.Flags&^command.MayReplicate | command.ReadOnly
		spec.Keys[0].Access = command.Reads
	}
	return spec
}

func (e *Engine) scriptCommands() []*command.Spec {
	eval := runner("eval", false, e.eval, "Runs a Lua script.")
	eval.Differences = "For every script and function: `pairs` and `cjson.encode` give keys in the order they were added; " +
		"syntax errors, and errors about a variable's type, are worded differently; `redis.set_repl` has no effect. See [scripting](scripting.md)."
	return command.InGroup("scripting",
		eval,
		runner("eval_ro", true, e.eval, "Runs a Lua script that may not write."),
		runner("evalsha", false, e.evalSHA, "Runs a cached Lua script."),
		runner("evalsha_ro", true, e.evalSHA, "Runs a cached Lua script that may not write."),
		container("script", "Manages the cache of Lua scripts.",
			&command.Spec{Name: "load", Arity: 3, Flags: command.NoScript | command.Stale, Run: e.scriptLoad,
				Summary: "Compiles and caches a script, and returns its SHA-1."},
			&command.Spec{Name: "exists", Arity: -3, Flags: command.NoScript, Run: e.scriptExists, Summary: "Reports which scripts are cached."},
			&command.Spec{Name: "flush", Arity: -2, Flags: command.NoScript, Run: e.scriptFlush, Summary: "Empties the cache."},
			&command.Spec{Name: "kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: func(c *command.Call) { e.killScript(c, false) },
				Summary: "Stops the running script, unless it has written."},
			&command.Spec{Name: "debug", Arity: 3, Flags: command.NoScript, Run: scriptDebug, Summary: "Sets the Lua debugger's mode.",
				Differences: "There is no Lua debugger: YES and SYNC are refused."},
		),
	)
}

// scriptFlags lets a script's shebang, or a function's flags, decide when it is refused or held back.
func (e *Engine) scriptFlags(cmd *entry, args [][]byte) command.Flags {
	var declared script.Flags
	var found *script.Script
	var ok bool
	switch cmd.name {
	case "eval", "eval_ro":
		declared, ok = script.DeclaredFlags(args[1])
	case "evalsha", "evalsha_ro":
		found = e.scripts.cache.Find(args[1])
	default:
		found = e.scripts.libraries.Find(args[1])
	}
	if found != nil {
		declared, ok = found.Flags, found.Declared
	}
	if !ok {
		return cmd.Flags
	}
	flags := cmd.Flags &^ (dataFlags | command.Stale)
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

// countKeys reads numkeys, and replies with notNumber if it is none.
func countKeys(c *command.Call, notNumber string) (numKeys int, ok bool) {
	switch n, ok := resp.ParseInt(c.Args[2]); {
	case !ok:
		c.Out.Error(notNumber)
	case n > int64(len(c.Args)-3):
		c.Out.Error("ERR Number of keys can't be greater than number of args")
	case n < 0:
		c.Out.Error("ERR Number of keys can't be negative")
	default:
		return int(n), true
	}
	return 0, false
}

func (e *Engine) eval(c *command.Call, readOnly bool) {
	numKeys, ok := countKeys(c, command.ErrNotInteger)
	if !ok {
		return
	}
	found, err := e.scripts.cache.Load(c.Args[1])
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	e.runScript(c, scriptRun{script: found, readOnly: readOnly}, numKeys)
}

func (e *Engine) evalSHA(c *command.Call, readOnly bool) {
	const errNoScript, shaSize = "NOSCRIPT No matching script. Please use EVAL.", 40
	if len(c.Args[1]) != shaSize {
		c.Out.Error(errNoScript)
		return
	}
	numKeys, ok := countKeys(c, command.ErrNotInteger)
	if !ok {
		return
	}
	found := e.scripts.cache.Find(c.Args[1])
	if found == nil {
		c.Out.Error(errNoScript)
		return
	}
	e.runScript(c, scriptRun{script: found, readOnly: readOnly}, numKeys)
}

func (e *Engine) scriptLoad(c *command.Call) {
	if loaded, err := e.scripts.cache.Load(c.Args[2]); err != nil {
		c.Out.Error(err.Error())
	} else {
		c.Out.BulkString(loaded.Name)
	}
}

func (e *Engine) scriptExists(c *command.Call) {
	c.Out.Array(len(c.Args) - 2)
	for _, sha := range c.Args[2:] {
		if e.scripts.cache.Find(sha) != nil {
			c.Out.Int(1)
		} else {
			c.Out.Int(0)
		}
	}
}

// isFlushMode reports whether args are nothing, SYNC or ASYNC. The collector does the freeing either way.
func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (command.Is(args[0], "SYNC") || command.Is(args[0], "ASYNC"))
}

func (e *Engine) scriptFlush(c *command.Call) {
	if !isFlushMode(c.Args[2:]) {
		c.Out.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		return
	}
	e.scripts.cache = script.NewCache(e.logForScript)
	c.Out.OK()
}

func scriptDebug(c *command.Call) {
	switch mode := c.Args[2]; {
	case command.Is(mode, "NO"):
		c.Out.OK()
	case command.Is(mode, "YES") || command.Is(mode, "SYNC"):
		c.Out.Error("ERR Picket has no Lua debugger")
	default:
		c.Out.Error("ERR Use SCRIPT DEBUG YES/SYNC/NO")
	}
}

func (e *Engine) infoScripts(t *infoText) {
	libraries, functions := e.scripts.libraries.Counts()
	t.count("used_memory_scripts_eval", e.scripts.cache.Bytes())
	t.count("number_of_cached_scripts", e.scripts.cache.Len())
	t.count("number_of_functions", functions)
	t.count("number_of_libraries", libraries)
	t.count("used_memory_functions", e.scripts.libraries.Bytes())
	t.count("used_memory_scripts", e.scripts.cache.Bytes()+e.scripts.libraries.Bytes())
}
