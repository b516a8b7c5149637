package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

const (
	envPrefix       = "PICKET"
	maxIncludeDepth = 16
)

// A host is who owns the process that the settings are for.
type host uint8

const (
	ownProcess host = iota
	// anotherProgram embeds Picket. The environment, the log and the process are not ours.
	anotherProgram
)

// processDirectives are carried out by the binary, around a server or a sentinel.
var processDirectives = []string{
	"daemonize", "pidfile", "supervised", "logfile", "log-format", "log-timestamp-format", "syslog-enabled", "syslog-ident", "syslog-facility",
}

// A statement is one directive with its arguments, from any source.
type statement struct {
	words     []string // never empty
	where     string   // "file:line", a variable's name, or "command line"
	order     int      // position in its file
	overrides bool     // it comes from a variable or a flag, not from a file
	replaces  bool     // it discards what earlier sources added to the directive
}

func (s statement) name() string { return strings.ToLower(s.words[0]) }

// fail names the place and the directive, but no arguments: they may hold passwords.
func (s statement) fail(err error) error {
	const longest = 64
	subject := []string{s.words[0]}
	if s.name() == "sentinel" && len(s.words) > 1 {
		subject = append(subject, s.words[1])
	}
	for i, word := range subject {
		if end := strings.IndexAny(word, "=: "); end > 0 {
			word = word[:end] // what follows is a value
		}
		subject[i] = Quote(word[:min(len(word), longest)])
	}
	return fmt.Errorf("%s: %s: %w", s.where, strings.Join(subject, " "), err)
}

// settings is what a loader needs of a Server or a Sentinel.
type settings interface {
	common() *Common
	table() *table
	apply(*table, statement) error
	finish() error
	entries() []entry
}

type loader struct {
	target settings
	table  *table
	depth  int // of include

	// observe, if set, sees each statement that was applied; and errors in statements are skipped.
	observe func(s statement, depth int)
}

func workingDir() string {
	dir, err := os.Getwd()
	if err != nil {
		return string(filepath.Separator) // the working directory was deleted
	}
	return dir
}

// load applies the file, then the variables, then the flags.
func load(target settings, args []string, h host) error {
	c := target.common()
	l := &loader{target: target, table: target.table()}
	line, err := parseCommandLine(args)
	if err != nil {
		return err
	}
	if line.file != "" {
		c.File = c.Path(line.file)
		if err := l.applyFile(c.File); err != nil {
			return err
		}
	}
	if line.stdin {
		var stdin bytes.Buffer
		if err := l.applyFrom(io.TeeReader(os.Stdin, &stdin), "standard input"); err != nil {
			return err
		}
		c.Stdin = stdin.Bytes()
	}
	if h == anotherProgram {
		for _, name := range processDirectives {
			l.table.find(name).noEffect = "the program that embeds Picket decides this"
		}
	} else if err := l.applyEnvironment(); err != nil {
		return err
	}
	if err := l.applyAll(line.flags); err != nil {
		return err
	}
	c.logFormatGiven = l.table.started["log-format"]
	if idle := l.table.idle(); len(idle) > 0 {
		c.Notices = append(c.Notices, "these directives have no effect in Picket: "+strings.Join(idle, ", "))
	}
	return target.finish()
}

func (l *loader) applyFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer f.Close()
	return l.applyFrom(f, path)
}

func (l *loader) applyFrom(r io.Reader, name string) error {
	statements, err := decode(r, name, l.table)
	if err != nil {
		return err
	}
	return l.applyAll(statements)
}

func (l *loader) applyAll(statements []statement) error {
	for _, s := range statements {
		var err error
		if s.name() == "include" {
			err = l.include(s.words[1:])
		} else {
			err = l.target.apply(l.table, s)
		}
		switch {
		case err == nil && l.observe != nil:
			l.observe(s, l.depth)
		case err != nil && l.observe == nil:
			return s.fail(err)
		}
	}
	return nil
}

var errIncludeLoop = errors.New("files include each other in a loop")

func (l *loader) include(args []string) error {
	if len(args) != 1 {
		return errArgumentCount
	}
	if l.depth == maxIncludeDepth {
		return errIncludeLoop
	}
	paths := []string{l.target.common().Path(args[0])}
	if strings.ContainsAny(args[0], "*?[") {
		var err error
		if paths, err = filepath.Glob(paths[0]); err != nil {
			return err
		}
	}
	l.depth++
	defer func() { l.depth-- }()
	for _, path := range paths {
		if err := l.applyFile(path); errors.Is(err, errIncludeLoop) {
			return errIncludeLoop
		} else if err != nil {
			return err
		}
	}
	return nil
}

func variableName(directive string) string {
	return envPrefix + "_" + strings.ToUpper(strings.ReplaceAll(directive, "-", "_"))
}

func (l *loader) applyEnvironment() error {
	env := viper.NewWithOptions(viper.EnvKeyReplacer(strings.NewReplacer("-", "_")))
	env.SetEnvPrefix(envPrefix)
	env.AllowEmptyEnv(true)
	env.AutomaticEnv()

	c := l.target.common()
	var keys []string
	names := l.table.names()
	if _, ok := l.target.(*Sentinel); ok {
		names = append(names, "sentinel")
	}
	for _, name := range names {
		// Kubernetes sets PICKET_PORT=tcp://… in every pod beside a service named picket.
		if !env.IsSet(name) || name == "port" && strings.Contains(env.GetString(name), "://") {
			continue
		}
		statements, err := statementsFor(l.table, name, env.GetString(name), variableName(name))
		if err != nil {
			return err
		}
		for i := range statements {
			statements[i].overrides = true
		}
		if err := l.applyAll(statements); err != nil {
			return err
		}
		for _, s := range statements {
			keys = append(keys, entryKey(l.table, s))
		}
	}
	l.rememberVariables(keys)
	c.Notices = append(c.Notices, misspeltVariables(mapSlice(names, variableName))...)
	return nil
}

// rememberVariables notes what the variables made of each entry, so that a rewrite can leave it out.
// A group is written all the same, since the state that a sentinel saves refers to it.
func (l *loader) rememberVariables(keys []string) {
	view := l.target
	if s, ok := view.(*Sentinel); ok {
		s = s.Clone()
		_ = s.applyPending() // finish reports it, unless a flag declares the group
		view = s
	}
	c := l.target.common()
	c.unwritten = map[string][]string{}
	for _, e := range view.entries() {
		if slices.Contains(keys, e.key) && !strings.HasPrefix(e.key, "sentinel monitor ") {
			c.unwritten[e.key] = e.lines
		}
	}
}

// statementsFor reads a value that came as one string. Each line of it is a statement,
// unless the directive takes a single word.
func statementsFor(t *table, name, text, where string) ([]statement, error) {
	first := statement{words: []string{name, text}, where: where, replaces: true}
	if d := t.find(name); name == "include" || d != nil && (d.value.single || text == "" && !d.is(repeated)) {
		return []statement{first}, nil
	}
	var statements []statement
	for line := range strings.Lines(text) {
		args, err := splitLine(line)
		if err != nil {
			return nil, first.fail(err)
		}
		if len(args) > 0 {
			statements = append(statements, statement{words: append([]string{name}, args...), where: where, replaces: statements == nil})
		}
	}
	return statements, nil
}

// misspeltVariables only warns, since other programs may use the prefix too.
func misspeltVariables(known []string) []string {
	var notices []string
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		rest, ours := strings.CutPrefix(name, envPrefix+"_")
		if !ours || slices.Contains(known, name) {
			continue
		}
		suffixes := mapSlice(known, func(k string) string { return k[len(envPrefix)+1:] })
		if match := closest(rest, suffixes); match != "" && len(rest) > len("PORT") {
			notices = append(notices, fmt.Sprintf("%s is not a setting; did you mean %s_%s?", name, envPrefix, match))
		}
	}
	return notices
}

type commandLine struct {
	file  string
	stdin bool
	flags []statement
}

// parseCommandLine follows redis-server: the word after a flag is its value even if it starts with "--".
func parseCommandLine(args []string) (commandLine, error) {
	var line commandLine
	switch n := len(args); {
	case n > 0 && args[0] == "-":
		line.stdin, args = true, args[1:]
	case n > 0 && args[n-1] == "-":
		line.stdin, args = true, args[:n-1]
	}
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		line.file, args = args[0], args[1:]
	}
	for len(args) > 0 {
		flag, isFlag := strings.CutPrefix(args[0], "--")
		if !isFlag || strings.TrimSpace(flag) == "" {
			return line, fmt.Errorf("command line: expected --directive, found %q; the configuration file must come first", args[0])
		}
		words, err := flagWords(flag)
		if err != nil {
			return line, fmt.Errorf("command line: %w", err)
		}
		args = args[1:]
		name := strings.ToLower(words[0])
		valueOptional := name == "save" || name == "sentinel"
		for len(args) > 0 && (!strings.HasPrefix(args[0], "--") || len(words) == 1 && !valueOptional) {
			words, args = append(words, args[0]), args[1:]
		}
		if len(words) == 1 && name == "sentinel" {
			continue // only chooses the program
		}
		line.flags = append(line.flags, statement{words: words, where: "command line", overrides: true})
	}
	return line, nil
}

// flagWords accepts "port", "port=6379" and "port 6379".
func flagWords(flag string) ([]string, error) {
	if name, text, ok := strings.Cut(flag, "="); ok && !strings.Contains(name, " ") {
		return []string{name, text}, nil
	}
	words, err := splitLine(flag)
	if err == nil && len(words) == 0 {
		err = errors.New("a flag has no name")
	}
	return words, err
}

// IsFlag reports whether a word of a command line is a data node's directive, as --port and --port=6379 are.
func IsFlag(word string) bool {
	flag, dashed := strings.CutPrefix(word, "--")
	words, err := flagWords(flag)
	return dashed && err == nil && (serverTable.find(words[0]) != nil || strings.EqualFold(words[0], "include") || isModuleSetting(words[0]))
}

// CompleteFlag returns the flags that start with typed, each with a tab and its description, for a shell.
func CompleteFlag(typed string, sentinel bool) []string {
	t := DefaultServer().table()
	if sentinel {
		t = DefaultSentinel().table()
	}
	var matches []string
	for _, d := range t.rows {
		if flag := "--" + d.name; strings.HasPrefix(typed, "-") && strings.HasPrefix(flag, typed) && d.noEffect == "" {
			matches = append(matches, flag+"\t"+strings.ReplaceAll(d.help, "`", ""))
		}
	}
	return matches
}
