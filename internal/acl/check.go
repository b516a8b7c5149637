package acl

import (
	"fmt"
	"slices"
	"strings"

	"picket/internal/glob"
)

// Key is a key that a request names, and what the request does with it.
type Key struct {
	Name   []byte
	Access Access
}

// Request is a command about to run. Channels need no field: this package knows which commands take them.
type Request struct {
	Command int // position in the list given to New; of the subcommand, if there is one
	Args    [][]byte
	Keys    []Key
}

// Reason is what a user lacked.
type Reason uint8

// A later reason is the more specific, and is the one reported when selectors fail differently.
const (
	DeniedCommand Reason = iota + 1
	DeniedKey
	DeniedAuth
	DeniedChannel
)

func (r Reason) String() string { return [...]string{"", "command", "key", "auth", "channel"}[r] }

// Denial is a refused request or login.
type Denial struct {
	Reason Reason
	User   string
	Object string // the command, key or channel
}

// Error is the whole reply, with its code.
func (d *Denial) Error() string {
	if d.Reason == DeniedAuth {
		return "WRONGPASS invalid username-password pair or user is disabled."
	}
	return "NOPERM " + d.Message()
}

// Message is the reply without its code. It does not repeat a key or channel.
func (d *Denial) Message() string {
	if d.Reason == DeniedCommand {
		return fmt.Sprintf("User %s has no permissions to run the '%s' command", d.User, d.Object)
	}
	return "No permissions to access a " + d.Reason.String()
}

// Explanation is Message with the key or channel named.
func (d *Denial) Explanation() string {
	if d.Reason == DeniedCommand {
		return d.Message()
	}
	return fmt.Sprintf("User %s has no permissions to access the '%s' %s", d.User, d.Object, d.Reason)
}

// Check returns nil if the user may make the request. It allocates only to refuse.
func (u *User) Check(r Request) *Denial {
	var worst Reason
	var object []byte
	selectors := u.rules.Load().selectors
	for _, s := range selectors {
		reason, name := s.check(r)
		if reason == 0 {
			return nil
		}
		if reason > worst {
			worst, object = reason, name
		}
	}
	if worst == DeniedCommand {
		return &Denial{worst, u.name, selectors[0].catalog.commands[r.Command].Name}
	}
	return &Denial{worst, u.name, string(object)}
}

// MayReadAllKeys reports whether the request is allowed together with reading any key,
// which SORT needs for BY and GET.
func (u *User) MayReadAllKeys(r Request) bool {
	return slices.ContainsFunc(u.rules.Load().selectors, func(s *selector) bool {
		reason, _ := s.check(r)
		return reason == 0 && (s.allKeys || slices.ContainsFunc(s.keys, func(k keyPattern) bool {
			return k.pattern == "*" && k.access&Read != 0
		}))
	})
}

// MaySubscribe reports whether the user may keep a subscription to a channel or a pattern.
func (u *User) MaySubscribe(name string, isPattern bool) bool {
	return slices.ContainsFunc(u.rules.Load().selectors, func(s *selector) bool {
		return s.allowsChannel([]byte(name), isPattern)
	})
}

func (s *selector) check(r Request) (Reason, []byte) {
	if !s.allowsCommand(r.Command) && !s.allowsFirstArg(r) {
		return DeniedCommand, nil
	}
	for _, key := range r.Keys {
		if !s.allowsKey(key) {
			return DeniedKey, key.Name
		}
	}
	channels, arePatterns := channelsOf(s.catalog.commands[r.Command].Name, r.Args)
	for _, channel := range channels {
		if !s.allowsChannel(channel, arePatterns) {
			return DeniedChannel, channel
		}
	}
	return 0, nil
}

func channelsOf(command string, args [][]byte) (channels [][]byte, arePatterns bool) {
	if len(args) < 2 {
		return nil, false
	}
	switch command {
	case "publish", "spublish":
		return args[1:2], false
	case "subscribe", "ssubscribe":
		return args[1:], false
	case "psubscribe":
		return args[1:], true
	}
	return nil, false
}

func (s *selector) allowsCommand(id int) bool {
	command := &s.catalog.commands[id]
	return s.allowed[id] || slices.Contains(withoutLogin, command.Name) ||
		slices.ContainsFunc(command.AllowedWith, func(name string) bool {
			other, ok := s.catalog.ids[name]
			return ok && s.allowed[other] && !s.forbidsByName(command.Name)
		})
}

func (s *selector) forbidsByName(name string) bool {
	return slices.ContainsFunc(s.commandRules, func(rule string) bool { return rule[0] == '-' && rule[1:] == name })
}

func (s *selector) allowsFirstArg(r Request) bool {
	return len(r.Args) > 1 && slices.ContainsFunc(s.firstArgs[r.Command], func(arg string) bool {
		return strings.EqualFold(arg, string(r.Args[1]))
	})
}

func (s *selector) allowsKey(key Key) bool {
	return s.allKeys || slices.ContainsFunc(s.keys, func(k keyPattern) bool {
		return k.access&key.Access == key.Access && glob.Match(k.pattern, key.Name)
	})
}

// allowsChannel compares a pattern literally, since one pattern cannot be matched against another.
func (s *selector) allowsChannel(name []byte, isPattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(allowed string) bool {
		if isPattern {
			return allowed == string(name)
		}
		return glob.Match(allowed, name)
	})
}

func (s *selector) allowsEverything() bool {
	for id := range s.allowed {
		if !s.allowsCommand(id) {
			return false
		}
	}
	return s.allKeys && s.allChannels
}
