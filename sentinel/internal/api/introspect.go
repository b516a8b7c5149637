package api

import (
	"maps"
	"slices"
	"strings"

	"picket/internal/glob"
	"picket/internal/resp"
)

func commandCommand() *command {
	sub := func(name string, arity int, run handler, syntax, summary string) *command {
		return &command{name: name, arity: arity, class: connection, run: run, syntax: syntax, summary: summary}
	}
	c := container("command", connection, "Describes the commands.",
		sub("count", 2, func(s *session, _ []string) { s.out.Int(int64(len(s.server.table.byName))) }, "", "Counts the commands."),
		sub("docs", -2, commandDocs, "[<command> ...]", "Says what commands do."),
		sub("getkeys", -3, commandGetKeys, "<command> [<arg> ...]", "Fails: no command of a sentinel has keys."),
		sub("getkeysandflags", -3, commandGetKeys, "<command> [<arg> ...]", "Fails likewise."),
		sub("info", -2, commandInfo, "[<command> ...]", "Returns the arity, flags and categories of commands."),
		sub("list", -2, commandList, "[FILTERBY (MODULE|ACLCAT|PATTERN) <value>]", "Names the commands."),
	)
	c.arity, c.run = -1, commandInfo
	return c
}

// named returns the commands that follow a subcommand, with nil for an unknown one, or all that clients can reach.
func (t *table) named(args []string) []*command {
	if len(args) <= 2 {
		return slices.SortedFunc(maps.Values(t.byName), func(a, b *command) int { return a.id - b.id })
	}
	var found []*command
	for _, name := range args[2:] {
		parent, sub, nested := strings.Cut(strings.ToLower(name), "|")
		c := t.byName[parent]
		if c != nil && nested {
			c = c.subcommand(sub)
		}
		found = append(found, c)
	}
	return found
}

func commandInfo(s *session, args []string) { writeInfos(&s.out, s.server.table.named(args)) }

func writeInfos(w *resp.Writer, commands []*command) {
	statuses := func(prefix string, words []string) {
		w.Set(len(words))
		for _, word := range words {
			w.Simple(prefix + word)
		}
	}
	w.Array(len(commands))
	for _, c := range commands {
		if c == nil {
			w.Null()
			continue
		}
		w.Array(10)
		w.BulkString(c.fullName)
		w.Int(int64(c.arity))
		statuses("", c.flags)
		w.Int(0) // first key, last key, step
		w.Int(0)
		w.Int(0)
		statuses("@", c.categories)
		w.Set(0) // tips
		w.Set(0) // key specifications
		if len(c.subcommands) == 0 {
			w.Set(0) // as Redis has it, though a full one is an array
		} else {
			writeInfos(w, c.subcommands)
		}
	}
}

func commandDocs(s *session, args []string) {
	writeDocs(&s.out, slices.DeleteFunc(s.server.table.named(args), func(c *command) bool { return c == nil }))
}

func writeDocs(w *resp.Writer, commands []*command) {
	w.Map(len(commands))
	for _, c := range commands {
		w.BulkString(c.fullName)
		w.Map(3)
		for _, word := range []string{"summary", c.summary, "group", "sentinel", "subcommands"} {
			w.BulkString(word)
		}
		writeDocs(w, c.subcommands)
	}
}

func commandGetKeys(s *session, args []string) {
	if s.server.table.byName[strings.ToLower(args[2])] == nil {
		s.out.Error("ERR Invalid command specified")
		return
	}
	s.out.Error("ERR The command has no key arguments")
}

func commandList(s *session, args []string) {
	wanted := func(*command) bool { return true }
	if len(args) > 2 {
		filters := map[string]func(*command) bool{
			"MODULE":  func(*command) bool { return false },
			"ACLCAT":  func(c *command) bool { return slices.Contains(c.categories, strings.ToLower(args[4])) },
			"PATTERN": func(c *command) bool { return glob.Match(strings.ToLower(args[4]), c.fullName) },
		}
		if len(args) != 5 || !strings.EqualFold(args[2], "filterby") || filters[strings.ToUpper(args[3])] == nil {
			s.out.Error(errSyntax)
			return
		}
		wanted = filters[strings.ToUpper(args[3])]
	}
	var names []string
	for _, parent := range s.server.table.named(nil) {
		for _, c := range append([]*command{parent}, parent.subcommands...) {
			if wanted(c) {
				names = append(names, c.fullName)
			}
		}
	}
	s.out.Strings(names...)
}
