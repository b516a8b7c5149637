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
	// CallFlags, if set, adjusts the flags for a call whose arguments matter to admission.
	CallFlags func(flags Flags, args [][]byte) Flags
	// Secrets, if set, calls hide for each run of arguments that MONITOR and SLOWLOG must not show.
	Secrets func(args [][]byte, hide func(from, n int))
	// DBAfter, if set, returns the database that the call will leave selected, which is the one that MONITOR shows.
	DBAfter func(*Call) int
	// Summary is one sentence.
	Summary string
	// Differences says, for the manual, where the command differs from Redis 7.2.
	Differences string
	// Run is the handler. With Subcommands it may be nil, and serves only a call with no further argument.
	Run         func(*Call)
	Subcommands []*Spec
}

// Flags are a command's properties.
type Flags uint64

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
	// MayReplicate is for a command that is no write but can reach the journal, such as PUBLISH, PFCOUNT or EVAL.
	MayReplicate
	// MovableKeys is for a command whose FindKeys finds keys that its Keys do not describe, such as SORT.
	MovableKeys

	// The rest are Picket's own, and tell admission and dispatch what to treat apart.

	// NoData is for what connections, sentinels and operators need of a node in any state. Every
	// other command may show data, so it is fenced and its reply waits at the gate.
	NoData
	// Exports hands data to another server as it runs, which no gate can hold back.
	Exports
	// Listens starts a subscription.
	Listens
	// Hello is for a call on the sentinels' channel, which is neither fenced nor paused.
	Hello
	// Heartbeat is in the replication stream without changing data.
	Heartbeat
	// SignOfLife is how sentinels see that a node works.
	SignOfLife
	// RunsInMulti is not queued, and WhileSubscribed is allowed to a RESP2 subscriber.
	RunsInMulti
	WhileSubscribed
	// RunsQueue and RunsScript run other commands.
	RunsQueue
	RunsScript
	// Selects chooses the database that its first argument names.
	Selects
	// Protected needs enable-debug-command.
	Protected
	// Repoints changes whom the node follows. Orders carries the sentinels' orders, which can
	// do the same, so it is as open as those commands are. It is never paused.
	Repoints
	Orders
	// KeepsCaching does not use up a CLIENT CACHING.
	KeepsCaching
	// Errand may open a file or a port, without the lock. Only one such command is under way at a time.
	Errand
	// Flushes deletes keys of every slot.
	Flushes
)

// DataFlags mark a command that reads or changes keys, or reaches the journal.
const DataFlags = Write | ReadOnly | MayReplicate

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

// With adds flags to specs, and returns them. Subcommands get NoData and KeepsCaching too. Nothing with DataFlags gets NoData.
func With(flags Flags, specs ...*Spec) []*Spec {
	for _, s := range specs {
		if s.Flags |= flags; s.Flags.Has(DataFlags) {
			s.Flags &^= NoData
		}
		With(flags&(NoData|KeepsCaching), s.Subcommands...)
	}
	return specs
}

// Container makes a command of subcommands, and adds a HELP that lists them.
func Container(name, summary string, subs ...*Spec) *Spec {
	spec := &Spec{Name: name, Arity: -2, Summary: summary}
	help := &Spec{Name: "help", Arity: 2, Flags: Loading | Stale, Summary: "Lists the subcommands."}
	help.Run = func(c *Call) {
		lines := []string{strings.ToUpper(name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
		for _, sub := range spec.Subcommands {
			lines = append(lines, strings.ToUpper(sub.Name), "    "+sub.Summary)
		}
		c.Out.Help(lines...)
	}
	spec.Subcommands = append(subs, help)
	return spec
}

// Redacted returns args with their secrets hidden.
func (s *Spec) Redacted(args [][]byte) [][]byte {
	if s.Secrets == nil {
		return args
	}
	shown := slices.Clone(args)
	s.Secrets(args, func(from, n int) {
		for i := from; i < min(from+n, len(args)); i++ {
			shown[i] = []byte("(redacted)")
		}
	})
	return shown
}

// SecretsFrom is the Secrets of a command all of whose arguments are, from an index on.
func SecretsFrom(index int) func([][]byte, func(from, n int)) {
	return func(args [][]byte, hide func(from, n int)) { hide(index, len(args)) }
}

// SecretsAfter is the Secrets of a command in which each of some upper-case words comes before so many.
func SecretsAfter(words map[string]int) func([][]byte, func(from, n int)) {
	return func(args [][]byte, hide func(from, n int)) {
		for i, arg := range args {
			for word, n := range words {
				if Is(arg, word) {
					hide(i+1, n)
				}
			}
		}
	}
}
