package acl

import (
	"errors"
	"maps"
	"slices"
	"strings"
)

// Access is what a command does with a key. Zero is a look at its metadata, which any pattern allows.
type Access uint8

// The kinds of access.
const (
	Read  Access = 1 << iota // the key's data reaches the client
	Write                    // the key is changed
)

var (
	errSyntax          = errors.New("Syntax error")
	errUnknownName     = errors.New("Unknown command or category name in ACL")
	errNestedFirstArg  = errors.New("Allowing first-arg of a subcommand is not supported")
	errAfterAllKeys    = errors.New("Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns")
	errAfterAllChannel = errors.New("Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. Try 'resetchannels' to start with an empty list of channels")
)

type keyPattern struct {
	pattern string
	access  Access
}

func (k keyPattern) String() string {
	return map[Access]string{Read: "%R", Write: "%W"}[k.access] + "~" + k.pattern
}

// A selector is one set of commands, keys and channels. A request must fit wholly in one.
type selector struct {
	catalog *catalog

	allowed      []bool           // by command id
	firstArgs    map[int][]string // for a command that is not allowed, the first arguments with which it is
	startsFull   bool             // the command rules follow +@all rather than -@all
	commandRules []string

	allKeys     bool
	keys        []keyPattern
	allChannels bool
	channels    []string
}

func newSelector(c *catalog, allChannels bool) *selector {
	return &selector{catalog: c, allowed: make([]bool, len(c.commands)), firstArgs: map[int][]string{}, allChannels: allChannels}
}

func (s *selector) clone() *selector {
	c := *s
	c.allowed, c.firstArgs, c.commandRules = slices.Clone(s.allowed), maps.Clone(s.firstArgs), slices.Clone(s.commandRules)
	c.keys, c.channels = slices.Clone(s.keys), slices.Clone(s.channels)
	return &c
}

func (s *selector) apply(rule string) error {
	switch strings.ToLower(rule) {
	case "allkeys", "~*":
		s.allKeys, s.keys = true, nil
	case "resetkeys":
		s.allKeys, s.keys = false, nil
	case "allchannels", "&*":
		s.allChannels, s.channels = true, nil
	case "resetchannels":
		s.allChannels, s.channels = false, nil
	case "alldbs": // Valkey's default. Its rules that restrict databases are refused, since they would not hold.
	case "allcommands", "+@all":
		s.resetCommands(true)
	case "nocommands", "-@all":
		s.resetCommands(false)
	default:
		return s.applyPrefixed(rule)
	}
	return nil
}

func (s *selector) applyPrefixed(rule string) error {
	switch rule[0] {
	case '~', '%':
		return s.addKeys(rule)
	case '&':
		return s.addChannels(rule[1:])
	case '+', '-':
		return s.changeCommands(strings.ToLower(rule))
	}
	return errSyntax
}

// hasSpace guards the one-line, space-separated form of the ACL file.
func hasSpace(s string) bool { return strings.ContainsAny(s, " \t\n\v\f\r\x00") }

func (s *selector) addKeys(rule string) error {
	if s.allKeys {
		return errAfterAllKeys
	}
	prefix, pattern, found := strings.Cut(rule, "~")
	access, known := map[string]Access{"": Read | Write, "%R": Read, "%W": Write, "%RW": Read | Write, "%WR": Read | Write}[strings.ToUpper(prefix)]
	if !found || !known || hasSpace(pattern) {
		return errSyntax
	}
	i := slices.IndexFunc(s.keys, func(k keyPattern) bool { return k.pattern == pattern })
	if i < 0 {
		i, s.keys = len(s.keys), append(s.keys, keyPattern{pattern: pattern})
	}
	s.keys[i].access |= access
	return nil
}

func (s *selector) addChannels(pattern string) error {
	switch {
	case s.allChannels:
		return errAfterAllChannel
	case hasSpace(pattern):
		return errSyntax
	case !slices.Contains(s.channels, pattern):
		s.channels = append(s.channels, pattern)
	}
	return nil
}

func (s *selector) resetCommands(allow bool) {
	clear(s.allowed)
	clear(s.firstArgs)
	s.startsFull, s.commandRules = allow, nil
	s.mark(s.catalog.inCategory("all"), allow)
}

func (s *selector) mark(ids []int, allow bool) {
	for _, id := range ids {
		s.allowed[id] = allow
		delete(s.firstArgs, id)
	}
}

func (s *selector) changeCommands(rule string) error {
	allow, name := rule[0] == '+', rule[1:]
	parent, _, _ := strings.Cut(name, "|")
	category, isCategory := strings.CutPrefix(name, "@")
	switch ids := s.catalog.named(name); {
	case isCategory && (slices.Contains(Categories, category) || slices.Contains(absentCategories, category)):
		s.mark(s.catalog.inCategory(category), allow)
	case len(ids) > 0:
		s.mark(ids, allow)
	case allow && name != parent && len(s.catalog.named(parent)) > 0:
		if err := s.allowFirstArg(name); err != nil && !s.catalog.isAbsent(parent) {
			return err
		}
	case !s.catalog.isAbsent(parent):
		return errUnknownName
	}
	if hasSpace(name) {
		return errSyntax
	}
	// Earlier rules about the same name, or its subcommands, no longer matter.
	s.commandRules = slices.DeleteFunc(s.commandRules, func(old string) bool { return covers(name, old[1:]) })
	s.commandRules = append(s.commandRules, rule)
	return nil
}

// allowFirstArg handles a rule such as +select|0.
func (s *selector) allowFirstArg(name string) error {
	cut := strings.LastIndexByte(name, '|')
	command, arg := name[:cut], name[cut+1:]
	ids := s.catalog.named(command)
	switch {
	case len(ids) == 0 || len(ids) > 1 && arg != "":
		return errUnknownName
	case strings.Contains(command, "|"):
		return errNestedFirstArg
	case arg == "":
		return errSyntax
	}
	s.firstArgs[ids[0]] = append(slices.Clip(s.firstArgs[ids[0]]), arg)
	return nil
}

func (s *selector) describeCommands() []string {
	if s.startsFull {
		return append([]string{"+@all"}, s.commandRules...)
	}
	return append([]string{"-@all"}, s.commandRules...)
}

func (s *selector) describeKeys() []string {
	if s.allKeys {
		return []string{"~*"}
	}
	var rules []string
	for _, k := range s.keys {
		if rule := k.String(); rule == "~*" {
			return []string{rule} // it would be an error to load a pattern after this one
		}
		rules = append(rules, k.String())
	}
	return rules
}

func (s *selector) describeChannels() []string {
	if s.allChannels {
		return []string{"&*"}
	}
	var rules []string
	for _, pattern := range s.channels {
		rules = append(rules, "&"+pattern)
	}
	return rules
}

// describe gives rules that rebuild the selector whatever acl-pubsub-default is.
func (s *selector) describe() []string {
	var reset []string
	if !s.allChannels {
		reset = []string{"resetchannels"}
	}
	return slices.Concat(s.describeKeys(), reset, s.describeChannels(), s.describeCommands())
}
