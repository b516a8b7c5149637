package conncmd

import (
	"slices"
	"strings"

	"picket/internal/glob"
	"picket/internal/resp"
)

// Description is what COMMAND tells of a command.
type Description struct {
	Name              string // "get", or "client|list"
	Arity             int
	Flags, Categories []string // the latter without "@"
	Summary, Group    string
	Subcommands       []*Description

	FirstKey, LastKey, KeyStep int
	// WriteKeySpecs writes the set of key specifications. It is nil for a command without keys.
	WriteKeySpecs func(*resp.Writer)
}

// Catalog answers COMMAND. The zero value has no commands.
type Catalog struct {
	listed []*Description
	byName map[string]*Description
}

// Add lists a command under the lower-case name that clients send, which rename-command may have changed.
func (c *Catalog) Add(name string, d *Description) {
	if c.byName == nil {
		c.byName = map[string]*Description{}
	}
	c.listed, c.byName[name] = append(c.listed, d), d
}

// named finds each of names, or nil in its place. With no names it returns every command.
func (c *Catalog) named(names [][]byte) []*Description {
	if len(names) == 0 {
		return slices.Clone(c.listed)
	}
	found := make([]*Description, len(names))
	for i, name := range names {
		root, sub, isSub := strings.Cut(strings.ToLower(string(name)), "|")
		parent := c.byName[root]
		if !isSub || parent == nil {
			found[i] = parent
		} else if j := slices.IndexFunc(parent.Subcommands, func(d *Description) bool { return d.Name == parent.Name+"|"+sub }); j >= 0 {
			found[i] = parent.Subcommands[j]
		}
	}
	return found
}

// Count answers COMMAND COUNT.
func (c *Catalog) Count(w *resp.Writer, _ [][]byte) { w.Int(int64(len(c.listed))) }

// Info answers COMMAND and COMMAND INFO.
func (c *Catalog) Info(w *resp.Writer, args [][]byte) {
	writeInfos(w, c.named(args[min(2, len(args)):]))
}

func writeInfos(w *resp.Writer, commands []*Description) {
	w.Array(len(commands))
	for _, d := range commands {
		if d == nil {
			w.Null()
			continue
		}
		w.Array(10)
		w.BulkString(d.Name)
		w.Int(int64(d.Arity))
		WriteStatusSet(w, "", d.Flags)
		w.Int(int64(d.FirstKey))
		w.Int(int64(d.LastKey))
		w.Int(int64(d.KeyStep))
		WriteStatusSet(w, "@", d.Categories)
		w.Set(0) // tips
		if d.WriteKeySpecs == nil {
			w.Set(0)
		} else {
			d.WriteKeySpecs(w)
		}
		if len(d.Subcommands) == 0 {
			w.Set(0) // as Redis has it, though a full one is an array
		} else {
			writeInfos(w, d.Subcommands)
		}
	}
}

// WriteStatusSet writes a set of flags or categories.
func WriteStatusSet(w *resp.Writer, prefix string, names []string) {
	w.Set(len(names))
	for _, name := range names {
		w.Simple(prefix + name)
	}
}

// Docs answers COMMAND DOCS.
func (c *Catalog) Docs(w *resp.Writer, args [][]byte) {
	writeDocs(w, slices.DeleteFunc(c.named(args[2:]), func(d *Description) bool { return d == nil }))
}

func writeDocs(w *resp.Writer, commands []*Description) {
	w.Map(len(commands))
	for _, d := range commands {
		w.BulkString(d.Name)
		w.Map(2 + min(len(d.Subcommands), 1))
		textField(w, "summary", d.Summary)
		textField(w, "group", d.Group)
		if len(d.Subcommands) > 0 {
			w.BulkString("subcommands")
			writeDocs(w, d.Subcommands)
		}
	}
}

// List answers COMMAND LIST.
func (c *Catalog) List(w *resp.Writer, args [][]byte) {
	wanted := listFilter(args[2:])
	if wanted == nil {
		w.Error(errSyntax)
		return
	}
	var names []string
	for _, root := range c.listed {
		for _, d := range append([]*Description{root}, root.Subcommands...) {
			if wanted(d) {
				names = append(names, d.Name)
			}
		}
	}
	w.Strings(names...)
}

// listFilter returns nil for bad syntax.
func listFilter(args [][]byte) func(*Description) bool {
	if len(args) == 0 {
		return func(*Description) bool { return true }
	}
	if len(args) != 3 || !is(args[0], "FILTERBY") {
		return nil
	}
	value := strings.ToLower(string(args[2]))
	return map[string]func(*Description) bool{
		"MODULE":  func(*Description) bool { return false },
		"ACLCAT":  func(d *Description) bool { return slices.Contains(d.Categories, value) },
		"PATTERN": func(d *Description) bool { return glob.Match(value, d.Name) },
	}[upper(args[1])]
}
