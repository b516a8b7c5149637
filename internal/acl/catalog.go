// Package acl holds users and their permissions, and the ACL and AUTH commands, for both programs.
//
// A program describes its commands once, in New. For each connection it keeps a *User, and before
// each command it runs:
//
//	if !user.Unrestricted() {
//		if denial := user.Check(request); denial != nil {
//			registry.Record(denial, acl.TopLevel, clientInfo)
//			w.Error(denial.Error())
//		}
//	}
//
// Everything here is safe for concurrent use.
package acl

import (
	"slices"
	"strings"
)

// Categories are the names that follow "@" in a rule, in the order of ACL CAT.
var Categories = []string{
	"keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap", "hyperloglog", "geo",
	"stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous", "connection", "transaction", "scripting",
	"bloom",
}

// absentCategories are those of Redis 8 that have no command here. Rules that name them load all the same.
var absentCategories = []string{"json", "search", "timeseries", "cuckoo", "cms", "topk", "tdigest", "array"}

// Command describes a command or a subcommand.
type Command struct {
	// Name is in lower case and ignores rename-command. A subcommand is "config|get".
	Name string
	// Categories have no "@".
	Categories []string
	// AllowedWith marks a command that Redis lacks, and that existing rules therefore cannot name.
	// Categories do not grant it; permission for any one of these commands does, unless a rule forbids it by name.
	AllowedWith []string
}

// absent are Redis commands that a program here may lack. Rules that name them, or their
// subcommands, must load all the same, while a misspelt "-flushal" must not.
var absent = []string{
	"asking", "cluster", "debug", "lolwut", "migrate", "module", "pfdebug", "pfselftest",
	"readonly", "readwrite", "restore-asking", "commandlog", "hotkeys", "backup",
}

// absentOfModules are commands of modules whose other commands are built in.
var absentOfModules = []string{"bf.debug"}

// isAbsent also takes the commands of modules, which have a dot in their names, but not
// a slip for one of the program's own, such as "config.set", "flush.all" or "bf.ad".
func (c *catalog) isAbsent(name string) bool {
	module, _, dotted := strings.Cut(name, ".")
	if !dotted || slices.Contains(absentOfModules, name) {
		return dotted || slices.Contains(absent, name)
	}
	return module != "" && !slices.ContainsFunc(c.commands, func(own Command) bool {
		return own.Name == module || own.Name == strings.ReplaceAll(name, ".", "") || strings.HasPrefix(own.Name, module+".")
	})
}

// withoutLogin are the commands that every connection may run.
var withoutLogin = []string{"auth", "hello", "proxied", "quit", "reset"}

// catalog numbers a program's commands by their position.
type catalog struct {
	commands []Command
	ids      map[string]int
}

func newCatalog(commands []Command) *catalog {
	c := &catalog{commands: commands, ids: make(map[string]int, len(commands))}
	for id, command := range commands {
		c.ids[command.Name] = id
	}
	return c
}

// named returns the command with this name and its subcommands.
func (c *catalog) named(name string) []int {
	return c.matching(func(command Command) bool { return covers(name, command.Name) })
}

// covers reports whether name is parent or one of its subcommands.
func covers(parent, name string) bool {
	return name == parent || strings.HasPrefix(name, parent+"|")
}

func (c *catalog) inCategory(category string) []int {
	return c.matching(func(command Command) bool {
		return command.AllowedWith == nil && (category == "all" || slices.Contains(command.Categories, category))
	})
}

func (c *catalog) matching(match func(Command) bool) []int {
	var ids []int
	for id, command := range c.commands {
		if match(command) {
			ids = append(ids, id)
		}
	}
	return ids
}
