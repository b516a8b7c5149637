package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"picket/internal/resp"
)

type flags uint8

const (
	immutable flags = 1 << iota // CONFIG SET refuses it
	protected                   // CONFIG SET needs enable-protected-configs
	secret                      // its value is never logged
	repeated                    // each line adds an item; unknown to CONFIG GET and SET
	extension                   // Redis does not know it
)

// A directive is one row of the table.
type directive struct {
	name     string
	aliases  []string // older spellings, and Valkey's
	value    value
	initial  string
	help     string
	flags    flags
	section  string
	noEffect string // if not empty, why the directive changes nothing here
}

func def(name string, v value, initial, help string) directive {
	return directive{name: name, value: v, initial: initial, help: help}
}

func (d directive) or(aliases ...string) directive { d.aliases = aliases; return d }

func (d *directive) names() []string { return append([]string{d.name}, d.aliases...) }

func (d directive) with(f flags) directive { d.flags |= f; return d }

func (d *directive) is(f flags) bool { return d.flags&f != 0 }

func section(title string, rows ...directive) []directive {
	for i := range rows {
		rows[i].section = title
	}
	return rows
}

// split turns a value given as one string (by CONFIG SET, a variable or YAML) into arguments.
func (d *directive) split(s string) ([]string, error) {
	if d.value.single || strings.TrimSpace(s) == "" {
		return []string{s}, nil
	}
	return splitLine(s)
}

// assign replaces the directive's whole value.
func (d *directive) assign(s string) error {
	args, err := d.split(s)
	if err != nil {
		return err
	}
	if d.value.reset != nil {
		d.value.reset()
	}
	return d.value.parse(args, "")
}

var errUnbalancedQuotes = errors.New("unbalanced quotes")

func splitLine(line string) ([]string, error) {
	args, ok := resp.SplitArgs([]byte(line))
	if !ok {
		return nil, errUnbalancedQuotes
	}
	return mapSlice(args, func(b []byte) string { return string(b) }), nil
}

// A table is a list of directives, bound to the fields of one configuration.
type table struct {
	rows   []directive
	byName map[string]*directive

	started map[string]bool // directives seen by apply
}

func newTable(parts ...[]directive) *table {
	t := &table{rows: slices.Concat(parts...), started: map[string]bool{}}
	t.byName = make(map[string]*directive, len(t.rows))
	for i := range t.rows {
		d := &t.rows[i]
		for _, name := range d.names() {
			t.byName[name] = d
		}
	}
	return t
}

func (t *table) find(name string) *directive { return t.byName[strings.ToLower(name)] }

func (t *table) names() []string { return slices.Sorted(maps.Keys(t.byName)) }

func (t *table) applyDefaults() {
	for i := range t.rows {
		if d := &t.rows[i]; d.initial != "" {
			if err := d.assign(d.initial); err != nil {
				panic(fmt.Sprintf("config: the default of %s: %v", d.name, err))
			}
		}
	}
}

// apply runs one statement from a file, a variable or a flag.
func (t *table) apply(s statement) error {
	d := t.find(s.name())
	if d == nil && isModuleSetting(s.name()) {
		t.started[s.name()] = true
		return nil
	}
	if d == nil {
		return fmt.Errorf("unknown directive%s", suggestion(s.name(), append(t.names(), "include", "sentinel")))
	}
	// The first line replaces the default, and later ones add to it.
	if d.value.reset != nil && (!t.started[d.name] || s.replaces) {
		d.value.reset()
	}
	t.started[d.name] = true

	args := s.words[1:]
	if len(args) == 1 {
		var err error
		if args, err = d.split(args[0]); err != nil {
			return err
		}
	}
	err := d.value.parse(args, s.where)
	if err != nil && slices.ContainsFunc(args, func(a string) bool { return strings.HasPrefix(a, "#") }) && !d.is(secret) {
		return fmt.Errorf("%w (a comment needs a line of its own)", err)
	}
	return err
}

// idle lists the directives that were given and have no effect.
func (t *table) idle() []string {
	var names []string
	for name := range t.started {
		if d := t.find(name); d == nil || d.noEffect != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// closest returns the known name that word is most likely a misspelling of, or "".
func closest(word string, known []string) string {
	const longestName = 64
	if len(word) > longestName {
		return ""
	}
	best, bestDistance := "", max(2, len(word)/4)+1
	for _, name := range known {
		if distance := levenshtein.ComputeDistance(word, name); distance < bestDistance {
			best, bestDistance = name, distance
		}
	}
	return best
}

func suggestion(word string, known []string) string {
	if before, _, found := strings.Cut(strings.Replace(word, ":", "=", 1), "="); found && slices.Contains(known, before) {
		return fmt.Sprintf("; write `%s <value>`, with a space", before)
	}
	if name := closest(word, known); name != "" {
		return fmt.Sprintf("; did you mean %q?", name)
	}
	return ""
}
