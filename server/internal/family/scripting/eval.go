package scripting

import (
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/script"
)

// runner describes one of the commands that run a script.
func runner(name string, readOnly bool, handle func(c *command.Call, readOnly bool), declared declaration, summary string) *command.Spec {
	spec := &command.Spec{
		Name: name, Arity: -3, Summary: summary, Run: func(c *command.Call) { handle(c, readOnly) }, CallFlags: declared.callFlags,
		Flags: command.NoScript | command.Stale | command.NoMandatoryKeys | command.MayReplicate | command.RunsScript,
		Keys:  []command.KeySpec{command.CountedKeys(2, command.Reads|command.Writes)},
	}
	if readOnly {
		spec.Flags = spec.Flags&^command.MayReplicate | command.ReadOnly
		spec.Keys[0].Access = command.Reads
	}
	return spec
}

func (s *Scripts) scriptCommands() []*command.Spec {
	eval := runner("eval", false, s.eval, script.DeclaredFlags, "Runs a Lua script.")
	eval.Differences = "For every script and function: `pairs` and `cjson.encode` give keys in the order they were added; " +
		"`redis.set_repl` has no effect. See [scripting](scripting.md)."
	return command.InGroup("scripting",
		eval,
		runner("eval_ro", true, s.eval, script.DeclaredFlags, "Runs a Lua script that may not write."),
		runner("evalsha", false, s.evalSHA, s.declaredByCached, "Runs a cached Lua script."),
		runner("evalsha_ro", true, s.evalSHA, s.declaredByCached, "Runs a cached Lua script that may not write."),
		command.With(command.NoData, command.Container("script", "Manages the cache of Lua scripts.",
			&command.Spec{Name: "load", Arity: 3, Flags: command.NoScript | command.Stale, Run: s.scriptLoad,
				Summary: "Compiles and caches a script, and returns its SHA-1."},
			&command.Spec{Name: "exists", Arity: -3, Flags: command.NoScript, Run: s.scriptExists, Summary: "Reports which scripts are cached."},
			&command.Spec{Name: "flush", Arity: -2, Flags: command.NoScript, Run: s.scriptFlush, Summary: "Empties the cache."},
			&command.Spec{Name: "kill", Arity: 2, Flags: command.NoScript | command.AllowBusy, Run: func(c *command.Call) { s.killScript(c, false) },
				Summary: "Stops the running script, unless it has written."},
			&command.Spec{Name: "debug", Arity: 3, Flags: command.NoScript, Run: scriptDebug, Summary: "Sets the Lua debugger's mode.",
				Differences: "There is no Lua debugger: YES and SYNC are refused."},
		))[0],
	)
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

func (s *Scripts) eval(c *command.Call, readOnly bool) {
	numKeys, ok := countKeys(c, command.ErrNotInteger)
	if !ok {
		return
	}
	found, err := s.cache.Load(c.Args[1])
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	s.runScript(c, run{script: found, readOnly: readOnly}, numKeys)
}

func (s *Scripts) evalSHA(c *command.Call, readOnly bool) {
	const errNoScript, shaSize = "NOSCRIPT No matching script. Please use EVAL.", 40
	if len(c.Args[1]) != shaSize {
		c.Out.Error(errNoScript)
		return
	}
	numKeys, ok := countKeys(c, command.ErrNotInteger)
	if !ok {
		return
	}
	found := s.cache.Find(c.Args[1])
	if found == nil {
		c.Out.Error(errNoScript)
		return
	}
	s.runScript(c, run{script: found, readOnly: readOnly}, numKeys)
}

func (s *Scripts) scriptLoad(c *command.Call) {
	if loaded, err := s.cache.Load(c.Args[2]); err != nil {
		c.Out.Error(err.Error())
	} else {
		c.Out.BulkString(loaded.Name)
	}
}

func (s *Scripts) scriptExists(c *command.Call) {
	c.Out.Array(len(c.Args) - 2)
	for _, sha := range c.Args[2:] {
		if s.cache.Find(sha) != nil {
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

func (s *Scripts) scriptFlush(c *command.Call) {
	if !isFlushMode(c.Args[2:]) {
		c.Out.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		return
	}
	s.cache = script.NewCache(s.log)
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
