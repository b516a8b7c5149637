package api

import (
	"maps"
	"slices"
	"strings"

	"picket/internal/conncmd"
	"picket/internal/resp"
)

func commandCommand() *command {
	sub := func(name string, arity int, run handler, syntax, summary string) *command {
		return &command{name: name, arity: arity, class: connection, run: run, syntax: syntax, summary: summary}
	}
	c := container("command", connection, "Describes the commands.",
		sub("count", 2, fromCatalog((*conncmd.Catalog).Count), "", "Counts the commands."),
		sub("docs", -2, fromCatalog((*conncmd.Catalog).Docs), "[<command> ...]", "Says what commands do."),
		sub("getkeys", -3, commandGetKeys, "<command> [<arg> ...]", "Fails: no command of a sentinel has keys."),
		sub("getkeysandflags", -3, commandGetKeys, "<command> [<arg> ...]", "Fails likewise."),
		sub("info", -2, fromCatalog((*conncmd.Catalog).Info), "[<command> ...]", "Returns the arity, flags and categories of commands."),
		sub("list", -2, fromCatalog((*conncmd.Catalog).List), "[FILTERBY (MODULE|ACLCAT|PATTERN) <value>]", "Names the commands."),
	)
	c.arity, c.run = -1, fromCatalog((*conncmd.Catalog).Info)
	return c
}

func fromCatalog(answer func(*conncmd.Catalog, *resp.Writer, [][]byte)) handler {
	return func(s *session, args []string) { answer(s.server.catalog, &s.out, toBytes(args)) }
}

// catalog describes the commands that clients can reach.
func (t *table) catalog() *conncmd.Catalog {
	catalog := &conncmd.Catalog{}
	for _, name := range slices.Sorted(maps.Keys(t.byName)) {
		catalog.Add(name, t.byName[name].description())
	}
	return catalog
}

func (c *command) description() *conncmd.Description {
	d := &conncmd.Description{Name: c.fullName, Arity: c.arity, Flags: c.flags, Categories: c.categories, Summary: c.summary, Group: "sentinel"}
	for _, sub := range c.subcommands {
		d.Subcommands = append(d.Subcommands, sub.description())
	}
	return d
}

func commandGetKeys(s *session, args []string) {
	if s.server.table.byName[strings.ToLower(args[2])] == nil {
		s.out.Error("ERR Invalid command specified")
		return
	}
	s.out.Error("ERR The command has no key arguments")
}
