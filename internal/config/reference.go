package config

import (
	"fmt"
	"strings"
)

// Reference returns the tables of docs/configuration.md.
func Reference() string {
	var b strings.Builder
	rows := DefaultServer().table().rows
	current := ""
	for _, d := range rows {
		if d.noEffect != "" {
			continue
		}
		if d.section != current {
			current = d.section
			fmt.Fprintf(&b, "\n### %s\n\n| Directive | Default | Meaning | Notes |\n|---|---|---|---|\n", current)
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s |\n", d.spellings(), code(d.initial), d.help, d.notes())
	}
	writeOptions(&b, "A sentinel: `sentinel <option> <value>`", new(Sentinel).globalOptions())
	writeOptions(&b, "A watched group: `sentinel <option> <group> <value>`", new(Group).options())
	writeInert(&b, rows)
	return b.String()
}

func writeOptions(b *strings.Builder, title string, t *table) {
	fmt.Fprintf(b, "\n### %s\n\n| Option | Default | Meaning |\n|---|---|---|\n", title)
	for _, d := range t.rows {
		fmt.Fprintf(b, "| %s | %s | %s |\n", d.spellings(), code(d.initial), d.help)
	}
}

func writeInert(b *strings.Builder, rows []directive) {
	var reasons []string
	names := map[string][]string{}
	for _, d := range rows {
		if d.noEffect == "" {
			continue
		}
		if names[d.noEffect] == nil {
			reasons = append(reasons, d.noEffect)
		}
		names[d.noEffect] = append(names[d.noEffect], d.spellings())
	}
	b.WriteString("\n### Accepted, with no effect\n\n| Because | Directives |\n|---|---|\n")
	for _, reason := range reasons {
		fmt.Fprintf(b, "| %s | %s |\n", reason, strings.Join(names[reason], ", "))
	}
}

func code(s string) string {
	if s == "" {
		return ""
	}
	return "`" + s + "`"
}

func (d *directive) spellings() string {
	return strings.Join(mapSlice(d.names(), code), ", ")
}

func (d *directive) notes() string {
	var notes []string
	if d.is(extension) {
		notes = append(notes, "Picket only")
	}
	if d.is(immutable | repeated) {
		notes = append(notes, "at start")
	}
	if d.is(protected) {
		notes = append(notes, "protected")
	}
	return strings.Join(notes, ", ")
}
