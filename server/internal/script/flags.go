package script

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"picket/internal/resp"
)

// Flags are what a script declares about itself.
type Flags uint8

// The flags, in the order of flagNames. The last two only matter in a cluster.
const (
	NoWrites Flags = 1 << iota
	AllowOOM
	AllowStale
	NoCluster
	AllowCrossSlotKeys
)

var flagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Names spells the flags.
func (f Flags) Names() []string {
	var names []string
	for i, name := range flagNames {
		if f.Has(1 << i) {
			names = append(names, name)
		}
	}
	return names
}

func (f *Flags) add(name string) (known bool) {
	i := slices.Index(flagNames, name)
	if i >= 0 {
		*f |= 1 << i
	}
	return i >= 0
}

// cutShebang splits source that starts with "#!". The body keeps the line break, and so its
// line numbers. words is nil if the line is badly quoted.
func cutShebang(source string) (words []string, body string, ended bool) {
	line, _, ended := strings.Cut(source, "\n")
	parts, ok := resp.SplitArgs([]byte(line))
	for i := 0; ok && i < len(parts); i++ {
		words = append(words, string(parts[i]))
	}
	return words, source[len(line):], ended
}

// DeclaredFlags reads a script's flags without compiling it. ok is false if it has no valid shebang.
func DeclaredFlags(source []byte) (flags Flags, ok bool) {
	if !bytes.HasPrefix(source, []byte("#!")) {
		return 0, false
	}
	flags, _, err := scriptShebang(string(source[:bytes.IndexByte(source, '\n')+1]))
	return flags, err == nil
}

func scriptShebang(source string) (flags Flags, body string, err error) {
	words, body, ended := cutShebang(source)
	switch {
	case !ended:
		return 0, "", errors.New("ERR Invalid script shebang")
	case words == nil:
		return 0, "", errors.New("ERR Invalid engine in script shebang")
	case words[0] != "#!lua":
		return 0, "", errors.New("ERR Unexpected engine in script shebang: " + words[0])
	}
	for _, word := range words[1:] {
		names, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return 0, "", errors.New("ERR Unknown lua shebang option: " + word)
		}
		for name := range strings.SplitSeq(names, ",") {
			if names != "" && !flags.add(name) {
				return 0, "", errors.New("ERR Unexpected flag in script shebang: " + name)
			}
		}
	}
	return flags, body, nil
}

func libraryShebang(code string) (name, body string, err error) {
	const nameOption = "name="
	if !strings.HasPrefix(code, "#!") {
		return "", "", errors.New("ERR Missing library metadata")
	}
	words, body, ended := cutShebang(code)
	if !ended || words == nil {
		return "", "", errors.New("ERR Invalid library metadata")
	}
	for i, word := range words[1:] {
		if !strings.HasPrefix(strings.ToLower(word), nameOption) {
			return "", "", errors.New("ERR Invalid metadata value given: " + word)
		}
		if i > 0 {
			return "", "", errors.New("ERR Invalid metadata value, name argument was given multiple times")
		}
		name = word[len(nameOption):]
	}
	switch engine := words[0][len("#!"):]; {
	case len(words) == 1:
		return "", "", errors.New("ERR Library name was not given")
	case !validName(name):
		return "", "", errors.New(errBadName)
	case !strings.EqualFold(engine, "lua"):
		return "", "", errors.New("ERR Engine '" + engine + "' not found")
	}
	return name, body, nil
}

// errBadName is Redis's text for a function's name too.
const errBadName = "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"

func validName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(c rune) bool {
		return c != '_' && (c < '0' || c > '9') && (c < 'a' || c > 'z') && (c < 'A' || c > 'Z')
	})
}
