package api

import (
	"fmt"
	"slices"
	"strings"

	"picket/internal/acl"
	"picket/internal/config"
	"picket/internal/conncmd"
	"picket/internal/pubsub"
	"picket/sentinel/internal/core"
)

// handler gets the whole request, whose arity has been checked.
type handler func(s *session, args []string)

// class is what COMMAND and ACLs know about a kind of command.
type class struct{ flags, categories []string }

func newClass(flags, categories string) class {
	return class{strings.Fields(flags), strings.Fields(categories)}
}

var (
	admin           = newClass("admin", "admin slow dangerous")
	connection      = newClass("loading stale", "slow connection")
	connectionAdmin = newClass("admin loading stale", "admin slow dangerous connection")
	login           = newClass("loading stale fast no_auth", "fast connection")
	subscribing     = newClass("pubsub loading stale", "pubsub slow")
	harmless        = newClass("loading stale", "slow")
)

// command is a row of the table that drives dispatch, COMMAND, HELP and ACLs.
type command struct {
	name  string
	arity int // as in COMMAND: a negative one is a minimum
	class
	run             handler // nil if a subcommand is required
	syntax, summary string
	subcommands     []*command
	// peer commands wait for the disk together, when they come in one pipeline.
	peer bool
	// whileSubscribed commands may be sent by a RESP2 subscriber.
	whileSubscribed bool
	// sameAs is the full name that Redis has for a command of Valkey's. Permission for that one covers this one.
	sameAs []string

	fullName string // "sentinel|master"
	id       int    // for ACLs
}

// container is a command made of subcommands, to which it adds HELP.
func container(name string, class class, summary string, subcommands ...*command) *command {
	c := &command{name: name, arity: -2, class: class, summary: summary}
	help := func(s *session, _ []string) {
		lines := []string{strings.ToUpper(name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"}
		for _, sub := range c.subcommands {
			lines = append(lines, strings.TrimSpace(strings.ToUpper(sub.name)+" "+sub.syntax), "    "+sub.summary)
		}
		s.out.Help(lines...)
	}
	c.subcommands = append(subcommands, &command{name: "help", arity: 2, class: harmless, run: help, summary: "Prints this help."})
	return c
}

func commands() []*command {
	pubsubCommand := func(name string, arity int, change hubMethod, kind pubsub.Kind, summary string) *command {
		return &command{name: name, arity: arity, class: subscribing, run: subscription(change, kind), whileSubscribed: true, summary: summary}
	}
	return []*command{
		aclCommand(),
		{name: "auth", arity: -2, class: login, run: auth, summary: "Logs in."},
		clientCommand(),
		commandCommand(),
		{name: "hello", arity: -1, class: login, run: hello, summary: "Chooses the protocol, and may log in."},
		{name: "info", arity: -1, class: newClass("loading stale", "slow dangerous"), run: info, summary: "Describes the sentinel and its groups."},
		{name: "ping", arity: -1, class: newClass("fast", "fast connection"), run: ping, whileSubscribed: true, summary: "Answers."},
		pubsubCommand("psubscribe", -2, (*pubsub.Hub).Subscribe, pubsub.Pattern, "Listens to the events that match patterns."),
		{name: "publish", arity: 3, class: newClass("pubsub loading stale fast", "pubsub fast"), run: publish, summary: "Takes another sentinel's hello."},
		pubsubCommand("punsubscribe", -1, (*pubsub.Hub).Unsubscribe, pubsub.Pattern, "Stops listening to patterns."),
		{name: "quit", arity: -1, class: login, run: quit, whileSubscribed: true, summary: "Closes the connection."},
		{name: "role", arity: 1, class: newClass("loading stale fast", "admin fast dangerous"), run: role, summary: "Lists the groups."},
		sentinelCommand(),
		{name: "shutdown", arity: -1, class: admin, run: shutdown, summary: "Stops the sentinel."},
		pubsubCommand("subscribe", -2, (*pubsub.Hub).Subscribe, pubsub.Channel, "Listens to events."),
		pubsubCommand("unsubscribe", -1, (*pubsub.Hub).Unsubscribe, pubsub.Channel, "Stops listening to events."),
	}
}

// table finds commands by the names that clients send.
type table struct {
	all    []*command // with subcommands, by id
	byName map[string]*command
}

func newTable() *table {
	t := &table{byName: map[string]*command{}}
	add := func(c *command, fullName string) {
		c.fullName, c.id = fullName, len(t.all)
		t.all = append(t.all, c)
	}
	for _, c := range commands() {
		t.byName[c.name] = c
		add(c, c.name)
		for _, sub := range c.subcommands {
			add(sub, c.name+"|"+sub.name)
		}
	}
	return t
}

// rename applies rename-command.
func (t *table) rename(renames []config.Rename) error {
	for _, r := range renames {
		from, to := strings.ToLower(r.From), strings.ToLower(r.To)
		c := t.byName[from]
		if c == nil {
			return fmt.Errorf("%s: rename-command: a sentinel has no command %q", r.Where, r.From)
		}
		delete(t.byName, from)
		if t.byName[to] != nil {
			return fmt.Errorf("%s: rename-command: the new name is taken", r.Where)
		}
		if to != "" {
			t.byName[to] = c
		}
	}
	return nil
}

// NewUsers returns the ACL users that cfg declares.
func NewUsers(cfg *config.Common) (*acl.Registry, error) {
	var described []acl.Command
	for _, c := range newTable().all {
		described = append(described, acl.Command{Name: c.fullName, Categories: c.categories, AllowedWith: c.sameAs})
	}
	return acl.New(described, cfg)
}

func (c *command) subcommand(name string) *command {
	if i := slices.IndexFunc(c.subcommands, func(sub *command) bool { return strings.EqualFold(sub.name, name) }); i >= 0 {
		return c.subcommands[i]
	}
	return nil
}

// resolve finds a request's command and checks its arity. Its error is a whole reply.
func (t *table) resolve(args []string) (*command, error) {
	c := t.byName[strings.ToLower(args[0])]
	if c == nil {
		return nil, core.ReplyError(conncmd.UnknownCommand(toBytes(args)))
	}
	if len(c.subcommands) > 0 && len(args) > 1 {
		sub := c.subcommand(args[1])
		if sub == nil && c.name == "sentinel" && core.IsPeerCommand(args[1]) {
			// What Picket's sentinels add for each other takes the same permission as asking for a vote.
			return c.subcommand(voteSubcommand), nil
		}
		if sub == nil {
			return nil, core.ReplyError(conncmd.UnknownSubcommand(toBytes(args)))
		}
		c = sub
	}
	if len(args) != c.arity && (c.arity > 0 || len(args) < -c.arity) {
		return nil, core.ReplyError(conncmd.WrongArity(c.fullName))
	}
	return c, nil
}
