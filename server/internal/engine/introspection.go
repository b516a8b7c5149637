package engine

import (
	"cmp"
	"maps"
	"slices"

	"picket/internal/conncmd"
	"picket/internal/resp"
	"picket/server/internal/command"
)

func (e *Engine) introspectionCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale
	from := func(answer func(*conncmd.Catalog, *resp.Writer, [][]byte)) func(*command.Call) {
		return func(c *command.Call) { answer(&e.commands.catalog, c.Out, c.Args) }
	}
	spec := command.Container("command", "Describes the commands.",
		&command.Spec{Name: "count", Arity: 2, Flags: anyTime, Summary: "Counts the commands.", Run: from((*conncmd.Catalog).Count)},
		&command.Spec{Name: "info", Arity: -2, Flags: anyTime, Run: from((*conncmd.Catalog).Info), Summary: "Gives commands' arity, flags and keys.",
			Differences: "There are no tips, and key flags, here and in GETKEYSANDFLAGS, are only RO, RW, access and update."},
		&command.Spec{Name: "docs", Arity: -2, Flags: anyTime, Run: from((*conncmd.Catalog).Docs), Summary: "Gives commands' summaries.",
			Differences: "Only the summary, group and subcommands are given."},
		&command.Spec{Name: "list", Arity: -2, Flags: anyTime, Run: from((*conncmd.Catalog).List), Summary: "Lists the names of commands."},
		&command.Spec{Name: "getkeys", Arity: -3, Flags: anyTime, Run: e.commandKeys(false), Summary: "Finds the keys in a command."},
		&command.Spec{Name: "getkeysandflags", Arity: -3, Flags: anyTime, Run: e.commandKeys(true), Summary: "Finds the keys in a command, and how it uses them."},
	)
	spec.Arity, spec.Flags, spec.Run, spec.Categories = -1, anyTime, from((*conncmd.Catalog).Info), "connection"
	for _, sub := range spec.Subcommands {
		sub.Categories = "connection"
	}
	return command.InGroup("server", spec)
}

// describe fills the catalog with the commands that rename-command has not disabled.
func (t *commandTable) describe() {
	for _, cmd := range t.all {
		if cmd.parent == nil && t.listed(cmd) {
			t.catalog.Add(cmp.Or(cmd.alias, cmd.name), cmd.description())
		}
	}
}

func (cmd *entry) description() *conncmd.Description {
	d := &conncmd.Description{Name: cmd.name, Arity: cmd.Arity, Flags: cmd.FlagNames(), Categories: cmd.CategoryNames(), Summary: cmd.Summary, Group: cmd.Group}
	d.FirstKey, d.LastKey, d.KeyStep, _ = cmd.KeyRange()
	d.WriteKeySpecs = func(w *resp.Writer) {
		w.Set(len(cmd.Keys))
		for _, k := range cmd.Keys {
			writeKeySpec(w, k)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(cmd.subs)) {
		d.Subcommands = append(d.Subcommands, cmd.subs[name].description())
	}
	return d
}

func accessNames(a command.Access) []string {
	if a == command.NotKey {
		return []string{"not_key"}
	}
	writes := a&command.Writes != 0
	return namesOf(flag{"RO", !writes}, flag{"RW", writes}, flag{"access", a&command.Reads != 0}, flag{"update", writes})
}

func writeKeySpec(w *resp.Writer, k command.KeySpec) {
	open := func(name, kind string, fields int) {
		w.BulkString(name)
		w.Map(2)
		w.TextField("type", kind)
		w.BulkString("spec")
		w.Map(fields)
	}
	w.Map(3)
	w.BulkString("flags")
	conncmd.WriteStatusSet(w, "", accessNames(k.Access))
	if k.Keyword == "" {
		open("begin_search", "index", 1)
		w.IntField("index", int64(k.Index))
	} else {
		open("begin_search", "keyword", 2)
		w.TextField("keyword", k.Keyword)
		w.IntField("startfrom", int64(k.Index))
	}
	if k.Counted {
		open("find_keys", "keynum", 3)
		w.IntField("keynumidx", 0)
		w.IntField("firstkey", 1)
		w.IntField("keystep", int64(k.Step))
		return
	}
	limit := int64(0)
	if k.Half {
		limit = 2
	}
	open("find_keys", "range", 3)
	w.IntField("lastkey", int64(k.Last))
	w.IntField("keystep", int64(k.Step))
	w.IntField("limit", limit)
}

func (e *Engine) commandKeys(withFlags bool) func(*command.Call) {
	return func(c *command.Call) {
		args := c.Args[2:]
		cmd := e.commands.lookup(args)
		switch {
		case cmd == nil:
			c.Out.Error("ERR Invalid command specified")
			return
		case cmd.FindKeys == nil && (len(cmd.Keys) == 0 || cmd.Keys[0].Access == command.NotKey):
			c.Out.Error("ERR The command has no key arguments")
			return
		case !cmd.accepts(len(args)):
			c.Out.Error("ERR Invalid number of arguments specified for command")
			return
		}
		refs := cmd.AppendKeys(nil, args)
		if len(refs) == 0 && !cmd.Flags.Has(command.NoMandatoryKeys) {
			c.Out.Error("ERR Invalid arguments specified for command")
			return
		}
		c.Out.Array(len(refs))
		for _, ref := range refs {
			if withFlags {
				c.Out.Array(2)
			}
			c.Out.Bulk(args[ref.Index])
			if withFlags {
				conncmd.WriteStatusSet(c.Out, "", accessNames(ref.Access))
			}
		}
	}
}
