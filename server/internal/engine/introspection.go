package engine

import (
	"slices"
	"strings"

	"picket/internal/glob"
	"picket/internal/resp"
	"picket/server/internal/command"
)

func (e *Engine) introspectionCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale
	spec := container("command", "Describes the commands.",
		&command.Spec{Name: "count", Arity: 2, Flags: anyTime, Summary: "Counts the commands.", Run: func(c *command.Call) { c.Out.Int(int64(len(e.commands.byName))) }},
		&command.Spec{Name: "info", Arity: -2, Flags: anyTime, Run: e.commandInfo, Summary: "Gives commands' arity, flags and keys.",
			Differences: "There are no tips, and key flags, here and in GETKEYSANDFLAGS, are only RO, RW, access and update."},
		&command.Spec{Name: "docs", Arity: -2, Flags: anyTime, Run: e.commandDocs, Summary: "Gives commands' summaries.",
			Differences: "Only the summary, group and subcommands are given."},
		&command.Spec{Name: "list", Arity: -2, Flags: anyTime, Run: e.commandList, Summary: "Lists the names of commands."},
		&command.Spec{Name: "getkeys", Arity: -3, Flags: anyTime, Run: e.commandKeys(false), Summary: "Finds the keys in a command."},
		&command.Spec{Name: "getkeysandflags", Arity: -3, Flags: anyTime, Run: e.commandKeys(true), Summary: "Finds the keys in a command, and how it uses them."},
	)
	spec.Arity, spec.Flags, spec.Run, spec.Categories = -1, anyTime, e.commandInfo, "connection"
	for _, sub := range spec.Subcommands {
		sub.Categories = "connection"
	}
	return command.InGroup("server", spec)
}

// visible lists the subcommands of parent or, for nil, the commands that rename-command has not disabled.
func (t *commandTable) visible(parent *entry) []*entry {
	return slices.DeleteFunc(slices.Clone(t.all), func(cmd *entry) bool {
		root := cmd.root()
		return cmd.parent != parent || t.byName[root.name] != root && t.byName[root.alias] != root
	})
}

// named finds each of names, such as "get" or "client|list", or nil. With no names it returns every command.
func (t *commandTable) named(names [][]byte) []*entry {
	if len(names) == 0 {
		return t.visible(nil)
	}
	found := make([]*entry, len(names))
	for i, name := range names {
		root, sub, isSub := strings.Cut(strings.ToLower(string(name)), "|")
		if found[i] = t.byName[root]; isSub && found[i] != nil {
			found[i] = found[i].subs[sub]
		}
	}
	return found
}

func (e *Engine) commandInfo(c *command.Call) {
	e.writeCommandInfo(c.Out, e.commands.named(c.Args[min(2, len(c.Args)):]))
}

func (e *Engine) writeCommandInfo(w *resp.Writer, cmds []*entry) {
	w.Array(len(cmds))
	for _, cmd := range cmds {
		if cmd == nil {
			w.Null()
			continue
		}
		first, last, step, _ := cmd.KeyRange()
		w.Array(10)
		w.BulkString(cmd.name)
		w.Int(int64(cmd.Arity))
		writeStatusSet(w, "", cmd.FlagNames())
		w.Int(int64(first))
		w.Int(int64(last))
		w.Int(int64(step))
		writeStatusSet(w, "@", cmd.CategoryNames())
		w.Set(0)
		w.Set(len(cmd.Keys))
		for _, k := range cmd.Keys {
			writeKeySpec(w, k)
		}
		if cmd.subs == nil {
			w.Set(0)
		} else {
			e.writeCommandInfo(w, e.commands.visible(cmd))
		}
	}
}

func writeStatusSet(w *resp.Writer, prefix string, names []string) {
	w.Set(len(names))
	for _, name := range names {
		w.Simple(prefix + name)
	}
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
		textField(w, "type", kind)
		w.BulkString("spec")
		w.Map(fields)
	}
	w.Map(3)
	w.BulkString("flags")
	writeStatusSet(w, "", accessNames(k.Access))
	if k.Keyword == "" {
		open("begin_search", "index", 1)
		intField(w, "index", int64(k.Index))
	} else {
		open("begin_search", "keyword", 2)
		textField(w, "keyword", k.Keyword)
		intField(w, "startfrom", int64(k.Index))
	}
	if k.Counted {
		open("find_keys", "keynum", 3)
		intField(w, "keynumidx", 0)
		intField(w, "firstkey", 1)
		intField(w, "keystep", int64(k.Step))
		return
	}
	limit := int64(0)
	if k.Half {
		limit = 2
	}
	open("find_keys", "range", 3)
	intField(w, "lastkey", int64(k.Last))
	intField(w, "keystep", int64(k.Step))
	intField(w, "limit", limit)
}

func (e *Engine) commandDocs(c *command.Call) {
	e.writeCommandDocs(c.Out, slices.DeleteFunc(e.commands.named(c.Args[2:]), func(cmd *entry) bool { return cmd == nil }))
}

func (e *Engine) writeCommandDocs(w *resp.Writer, cmds []*entry) {
	w.Map(len(cmds))
	for _, cmd := range cmds {
		w.BulkString(cmd.name)
		mark, fields := w.Begin(), 2
		textField(w, "summary", cmd.Summary)
		textField(w, "group", cmd.Group)
		if cmd.subs != nil {
			w.BulkString("subcommands")
			e.writeCommandDocs(w, e.commands.visible(cmd))
			fields++
		}
		w.End(mark, resp.Map, fields)
	}
}

func (e *Engine) commandList(c *command.Call) {
	wanted := func(*entry) bool { return true }
	if args := c.Args[2:]; len(args) > 0 {
		if len(args) != 3 || !command.Is(args[0], "FILTERBY") {
			c.Out.Error(command.ErrSyntax)
			return
		}
		switch value := strings.ToLower(string(args[2])); upper(args[1]) {
		case "MODULE":
			wanted = func(*entry) bool { return false }
		case "ACLCAT":
			wanted = func(cmd *entry) bool { return slices.Contains(cmd.CategoryNames(), value) }
		case "PATTERN":
			wanted = func(cmd *entry) bool { return glob.Match(value, cmd.name) }
		default:
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	var names []string
	for _, root := range e.commands.visible(nil) {
		for _, cmd := range append([]*entry{root}, e.commands.visible(root)...) {
			if wanted(cmd) {
				names = append(names, cmd.name)
			}
		}
	}
	c.Out.Strings(names...)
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
				writeStatusSet(c.Out, "", accessNames(ref.Access))
			}
		}
	}
}
