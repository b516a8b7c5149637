package engine

import (
	"strings"

	"picket/internal/resp"
	"picket/server/internal/command"
)

// replyOK answers with refusal or, if that is empty, with OK.
func replyOK(c *command.Call, refusal string) {
	if refusal != "" {
		c.Out.Error(refusal)
		return
	}
	c.Out.OK()
}

func textField(w *resp.Writer, name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

func intField(w *resp.Writer, name string, value int64) {
	w.BulkString(name)
	w.Int(value)
}

// flag is a word to show if a condition holds.
type flag struct {
	name string
	set  bool
}

func namesOf(flags ...flag) (names []string) {
	for _, f := range flags {
		if f.set {
			names = append(names, f.name)
		}
	}
	return names
}

// container makes a command of subcommands, and adds a HELP that lists them.
func container(name, summary string, subs ...*command.Spec) *command.Spec {
	spec := &command.Spec{Name: name, Arity: -2, Summary: summary}
	help := &command.Spec{Name: "help", Arity: 2, Flags: command.Loading | command.Stale, Summary: "Lists the subcommands."}
	help.Run = func(c *command.Call) {
		lines := []string{strings.ToUpper(name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
		for _, sub := range spec.Subcommands {
			lines = append(lines, strings.ToUpper(sub.Name), "    "+sub.Summary)
		}
		c.Out.Help(lines...)
	}
	spec.Subcommands = append(subs, help)
	return spec
}
