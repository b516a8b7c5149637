// Package command describes commands, and gives their handlers a Call to work through.
//
// A handler reads c.Args, uses keys through c.Read and c.Write, reports each
// change with c.Changed, and writes exactly one reply to c.Out:
//
//	func getdel(c *command.Call) {
//		v, ok := c.Read(c.Args[1], keyspace.String)
//		if !ok {
//			return // WRONGTYPE has been written
//		}
//		if !v.Exists() {
//			c.Out.Null()
//			return
//		}
//		c.Out.Bulk(v.Bytes) // first: the bytes go when the key does
//		c.Delete(c.Args[1])
//		c.Changed(c.Args[1], command.GenericEvents, "del")
//		c.Emit("DEL").Arg(c.Args[1]).End()
//	}
//
// A command that changed something and emitted nothing is replicated as it was sent.
package command

import (
	"slices"
	"strings"
)

// Spec describes a command once, for dispatch, COMMAND, ACLs and the manual.
type Spec struct {
	// Name is in lower case. A subcommand has only its own word.
	Name string
	// Arity counts all arguments, the name included; -n means n or more.
	Arity int
	Flags Flags
	// Group is as COMMAND DOCS gives it: "string", "generic", "sorted-set" and so on.
	Group string
	// Categories are the ACL categories, separated by spaces, beyond those that follow from Flags and Group.
	Categories string
	Keys       []KeySpec
	// FindKeys, if set, finds the keys in place of Keys, for a syntax that those cannot express.
	FindKeys func(args [][]byte, found []KeyRef) []KeyRef
	// Summary is one sentence.
	Summary string
	// Differences says, for the manual, where the command differs from Redis 7.2.
	Differences string
	// Run is the handler. With Subcommands it may be nil, and serves only a call with no further argument.
	Run         func(*Call)
	Subcommands []*Spec
}

// Flags are a command's properties.
type Flags uint32

// The flags, named as COMMAND INFO names them.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	// Loading and Stale allow the command while data loads, and on a replica that serves no stale data.
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Fast
	NoAuth
	NoMandatoryKeys
	NoMulti
	AllowBusy
	// MayReplicate is for a command that is no write but can reach the log, such as PUBLISH, PFCOUNT or EVAL.
	MayReplicate
	// MovableKeys is for a command whose FindKeys finds keys that its Keys do not describe, such as SORT.
	MovableKeys
)

var flagNames = [...]string{
	"write", "readonly", "denyoom", "admin", "pubsub", "noscript", "blocking", "loading", "stale",
	"skip_monitor", "skip_slowlog", "fast", "no_auth", "no_mandatory_keys", "no_multi", "allow_busy",
}

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// FlagNames lists the flags for COMMAND INFO.
func (s *Spec) FlagNames() []string {
	var names []string
	for bit, name := range flagNames {
		if s.Flags.Has(1 << bit) {
			names = append(names, name)
		}
	}
	if _, _, _, movable := s.KeyRange(); movable {
		names = append(names, "movablekeys")
	}
	return names
}

var groupCategories = map[string]string{
	"generic": "keyspace", "string": "string", "list": "list", "set": "set", "sorted-set": "sortedset", "hash": "hash",
	"bitmap": "bitmap", "hyperloglog": "hyperloglog", "geo": "geo", "stream": "stream", "bf": "bloom",
	"connection": "connection", "transactions": "transaction", "scripting": "scripting",
}

// CategoryNames lists all of the command's ACL categories, without the @.
// Categories that start with "-" take back one that the group implies.
func (s *Spec) CategoryNames() []string {
	var names []string
	add := func(name string, wanted bool) {
		if wanted && name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	container := len(s.Subcommands) > 0
	add("read", s.Flags.Has(ReadOnly) && s.Group != "scripting")
	add("write", s.Flags.Has(Write))
	add(groupCategories[s.Group], !container || s.Run != nil)
	add("pubsub", s.Flags.Has(PubSub))
	add("admin", s.Flags.Has(Admin))
	add("fast", s.Flags.Has(Fast))
	add("slow", !s.Flags.Has(Fast))
	add("blocking", s.Flags.Has(Blocking))
	add("dangerous", s.Flags.Has(Admin))
	for name := range strings.FieldsSeq(s.Categories) {
		unwanted, drop := strings.CutPrefix(name, "-")
		add(name, !drop)
		if drop {
			names = slices.DeleteFunc(names, func(n string) bool { return n == unwanted })
		}
	}
	return names
}

// InGroup sets the Group of specs and their subcommands, where it is empty, and returns them.
func InGroup(group string, specs ...*Spec) []*Spec {
	for _, s := range specs {
		if s.Group == "" {
			s.Group = group
		}
		InGroup(s.Group, s.Subcommands...)
	}
	return specs
}
