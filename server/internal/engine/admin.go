package engine

import (
	"math"

	"picket/internal/version"
	"picket/server/internal/command"
)

func (e *Engine) serverCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale
	const admin = command.Admin | command.NoScript
	noModules := func(c *command.Call) { c.Out.Error("ERR MODULE command not allowed. Picket does not load modules.") }
	const moduleSummary = "Refused: there are no modules."
	return command.InGroup("server",
		&command.Spec{Name: "info", Arity: -1, Flags: anyTime, Categories: "dangerous", Run: e.info, Summary: "Reports the server's state and counters.",
			Differences: "Adds `picket_version` and the `write_safety` fields. Fields about forks, jemalloc, lazy freeing and I/O threads are left out or 0. `used_memory` leaves out the program itself, and `mem_fragmentation_ratio` allows for it."},
		&command.Spec{Name: "time", Arity: 1, Flags: anyTime | command.Fast, Run: e.serverTime, Summary: "Returns the server's clock."},
		&command.Spec{Name: "shutdown", Arity: -1, Flags: admin | anyTime | command.NoMulti | command.AllowBusy, Run: e.shutdownCommand,
			Summary: "Saves and stops the server.", Differences: "Unless NOW is given, the primary of a protected group first hands over to a replica."},
		&command.Spec{Name: "lolwut", Arity: -1, Flags: command.ReadOnly | command.Fast, Summary: "Shows the version.", Differences: "Draws a fence.",
			Run: func(c *command.Call) {
				c.Out.Verbatim("txt", " ^ ^ ^ ^ ^\n=|=|=|=|=|=\n | | | | |\nPicket "+version.Picket+", Redis ver. "+version.Redis+"\n")
			}},
		command.Container("memory", "Reports on memory.",
			&command.Spec{Name: "usage", Arity: -3, Flags: command.ReadOnly, Keys: []command.KeySpec{command.Key(2, command.Inspects)}, Run: memoryUsage,
				Summary: "Returns the bytes that a key takes.", Differences: "The count is exact, so SAMPLES has no effect."},
			&command.Spec{Name: "stats", Arity: 2, Run: e.memoryStats, Summary: "Breaks down the memory in use.", Differences: "Has fewer fields."},
			&command.Spec{Name: "doctor", Arity: 2, Run: e.memoryReport, Summary: "Describes the memory in use.", Differences: "The text differs."},
			&command.Spec{Name: "malloc-stats", Arity: 2, Run: e.memoryReport, Summary: "Describes the memory in use.", Differences: "The text differs."},
			&command.Spec{Name: "purge", Arity: 2, Summary: "Gives free memory back to the system.", Run: func(c *command.Call) {
				e.reclaimer.FreeGarbage()
				c.Out.OK()
			}},
		),
		command.Container("module", "Lists modules, of which there are none.",
			&command.Spec{Name: "list", Arity: 2, Flags: admin, Run: func(c *command.Call) { c.Out.Array(0) }, Summary: "Returns an empty list."},
			&command.Spec{Name: "load", Arity: -3, Flags: admin, Run: noModules, Summary: moduleSummary},
			&command.Spec{Name: "loadex", Arity: -3, Flags: admin, Run: noModules, Summary: moduleSummary},
			&command.Spec{Name: "unload", Arity: 3, Flags: admin, Run: noModules, Summary: moduleSummary},
		),
	)
}

func (e *Engine) serverTime(c *command.Call) {
	micros := (e.clock.wallAtStart + e.clock.now).Microseconds()
	c.Out.Array(2)
	c.Out.BulkInt(micros / 1e6)
	c.Out.BulkInt(micros % 1e6)
}

func memoryUsage(c *command.Call) {
	for args := c.Args[3:]; len(args) > 0; args = args[2:] {
		if len(args) < 2 || !command.Is(args[0], "SAMPLES") {
			c.Out.Error(command.ErrSyntax)
			return
		}
		n, ok := c.IntIn(args[1], math.MinInt64, math.MaxInt64, command.ErrNotInteger)
		if !ok {
			return
		}
		if n < 0 {
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	if !c.Peek(c.Args[2]).Exists() {
		c.Out.Null()
		return
	}
	c.Out.Int(int64(c.Table().MemoryOf(c.Args[2])))
}
