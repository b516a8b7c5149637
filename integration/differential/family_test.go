package differential

import (
	"slices"
	"strings"

	"picket/internal/resp"
)

// family is a group of commands that are generated together.
type family struct {
	Name  string
	Forms []form
	// Config are name and value pairs that CONFIG SET gives both servers in every second round,
	// such as small limits for packed encodings.
	Config []string
	// Conversation makes each step a new connection, which pipelines several commands and quits.
	// It is for commands that change the connection, or do not get exactly one reply.
	Conversation bool
	// Isolated keeps the family out of the mixed workload.
	Isolated bool
	// Newer is for commands that Redis 7.0 lacks. Only Picket runs them, and only their effects are compared.
	Newer bool
	// Cluster is for what only a cluster's nodes do.
	Cluster bool
}

// form is one way to call a command.
type form struct {
	// Syntax is a grammar that starts with the command's name. With Generate it is only the name.
	Syntax   string
	Generate func(g *generator) []string
	// Weight multiplies how often it is chosen. 0 is 1.
	Weight int
	// Intact is never damaged.
	Intact bool
	// Skip drops a call, damaged or not, that would take too long, depend on timing or crash Redis.
	Skip func(args []string) bool
	// Normalize is applied to both replies, unless they are errors: unordered, unorderedPairs, shape, anyReply.
	Normalize func(resp.Value) resp.Value
	// Same replaces the comparison of replies that are not errors: see near.
	Same func(got, want resp.Value) bool
	// Mirror is for a write that involves chance or the clock. Picket runs it first. Unless that fails,
	// Redis runs the returned command, if any, in its place, and only the data is compared.
	Mirror func(args []string, got resp.Value) []string

	grammar grammar
}

var families []*family

// register adds a family. Call it as a package-level `var _ = register(...)`.
func register(f family) bool {
	var weighted []form
	for _, one := range f.Forms {
		one.grammar = parseGrammar(one.Syntax)
		weighted = append(weighted, slices.Repeat([]form{one}, max(one.Weight, 1))...)
	}
	f.Forms = weighted
	families = append(families, &f)
	return true
}

// excuses say, for a command that cannot be compared here, why not. A name like "acl" covers its subcommands.
var excuses = map[string]string{}

// excuse exempts commands, named like "get" or "client|kill", from needing a form.
func excuse(reason string, commands ...string) bool {
	for _, name := range commands {
		excuses[name] = reason
	}
	return true
}

// step is one generated command.
type step struct {
	*form
	args []string
}

// catalog is what Picket's COMMAND says: the flags of each command and subcommand.
type catalog map[string][]string

func readCatalog(reply resp.Value) catalog {
	const nameField, flagsField, subcommandsField = 0, 2, 9
	c := catalog{}
	for _, command := range reply.Items {
		for _, entry := range append([]resp.Value{command}, command.Items[subcommandsField].Items...) {
			c[entry.Items[nameField].Text] = entry.Items[flagsField].Texts()
		}
	}
	return c
}

// name returns the command's full name, and the number of words in it.
func (c catalog) name(args []string) (name string, words int) {
	if len(args) > 1 {
		if full := strings.ToLower(args[0] + "|" + args[1]); c[full] != nil {
			return full, 2
		}
	}
	return strings.ToLower(args[0]), 1
}

func (c catalog) has(args []string, flag string) bool {
	name, _ := c.name(args)
	return slices.Contains(c[name], flag)
}

func (f *form) valid(g *generator) []string {
	if f.Generate != nil {
		return f.Generate(g)
	}
	return f.grammar(g, nil)
}

func (f *family) next(g *generator, commands catalog) step {
	for {
		chosen := &f.Forms[g.IntN(len(f.Forms))]
		args := chosen.valid(g)
		if !chosen.Intact && g.oneIn(4) {
			_, words := commands.name(args)
			args = g.damage(args, words)
		}
		if chosen.Skip == nil || !chosen.Skip(args) {
			return step{chosen, args}
		}
	}
}

// mixed is every family that can share a connection, with or without the Newer ones.
func mixed(newer bool) *family {
	all := &family{Name: "mixed"}
	for _, f := range families {
		if !f.Conversation && !f.Isolated && (newer || !f.Newer) {
			all.Forms, all.Config = append(all.Forms, f.Forms...), append(all.Config, f.Config...)
		}
	}
	return all
}
