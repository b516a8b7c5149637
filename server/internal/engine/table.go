package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"picket/internal/conncmd"
	"picket/server/internal/command"
	"picket/server/internal/family"
	"picket/server/internal/family/migrate"
	"picket/server/internal/stats"
)

// entry is a command or subcommand in one engine's table.
type entry struct {
	*command.Spec
	// name is the full name, like "client|list".
	name   string
	parent *entry
	subs   map[string]*entry
	// alias is the name that clients use, if rename-command changed it.
	alias string
	// unlocks is true if using alias opens the table's locked commands to a connection.
	unlocks bool
	// keyed is true if the first argument is a key.
	keyed bool
	// oneKey is true if it is the only one.
	oneKey bool
	stats  stats.Command
	// id is its place in commandTable.all, by which ACLs know it.
	id int
}

// commandTable does not change after New, so it is read without the lock.
type commandTable struct {
	// byName is what clients can call. original ignores rename-command, for a primary's stream and the AOF.
	byName, original map[string]*entry
	// locked are unknown to a connection until it has used a name that unlocks them.
	locked map[string]*entry
	// all is every command and subcommand, sorted.
	all []*entry
	// catalog answers COMMAND.
	catalog conncmd.Catalog
}

// specs lists every command. The engine's own handlers are bound to e.
func (e *Engine) specs() []*command.Spec {
	withoutData := slices.Concat(
		e.connectionCommands(), e.clientCommands(), e.proxyCommands(), e.pubsubCommands(), e.authCommands(),
		e.serverCommands(), e.introspectionCommands(), e.diagnosticCommands(), e.configCommands(),
		e.replicationCommands(), e.persistenceCommands(), e.routingCommands(),
	)
	return slices.Concat(
		command.With(command.NoData, withoutData...),
		family.All(), migrate.Commands((*migrateHost)(e)), e.scripts.Commands(), e.cluster.Commands(),
		e.transactionCommands(), e.databaseCommands(), e.debugCommand(),
	)
}

// Specs describes every command, for the manual. Their handlers must not be called.
func Specs() []*command.Spec { return (&Engine{}).specs() }

func (e *Engine) openCommands() error {
	t := &commandTable{byName: map[string]*entry{}, original: map[string]*entry{}}
	for _, spec := range e.specs() {
		cmd := t.add(spec, nil)
		t.byName[cmd.name], t.original[cmd.name] = cmd, cmd
	}
	slices.SortFunc(t.all, func(a, b *entry) int { return strings.Compare(a.name, b.name) })
	for id, cmd := range t.all {
		cmd.id = id
	}
	for _, r := range e.cfg.RenameCommand {
		from, to := strings.ToLower(r.From), strings.ToLower(r.To)
		cmd := t.byName[from]
		if cmd == nil {
			return fmt.Errorf("%s: rename-command: there is no command %q", r.Where, r.From)
		}
		delete(t.byName, from)
		if t.byName[to] != nil {
			return fmt.Errorf("%s: rename-command: the new name of %q is taken", r.Where, r.From)
		}
		if cmd.alias = to; to != "" {
			t.byName[to] = cmd
		}
	}
	if t.lockOrders() {
		e.logger.Info().Msg("REPLICAOF and SLAVEOF are renamed or removed, so PICKET is closed too. " +
			"Protected failover needs sentinels that know a new name of either, by `sentinel rename-command`")
	}
	t.describe()
	e.commands = t
	return nil
}

// having returns the commands with a flag.
func (t *commandTable) having(flag command.Flags) []*entry {
	return slices.DeleteFunc(slices.Clone(t.all), func(cmd *entry) bool { return !cmd.Flags.Has(flag) })
}

// listed reports whether clients can call a command by some name.
func (t *commandTable) listed(cmd *entry) bool { return t.byName[cmp.Or(cmd.alias, cmd.name)] == cmd }

// lockOrders hides the sentinels' commands behind the new names of the commands that repoint, if none has
// its own name left and rename-command says nothing about PICKET itself. It reports whether it did.
func (t *commandTable) lockOrders() bool {
	repointing := t.having(command.Repoints)
	open := func(cmd *entry) bool { return t.byName[cmd.name] == cmd }
	orders := t.having(command.Orders)
	if !open(orders[0]) || slices.ContainsFunc(repointing, open) {
		return false
	}
	t.locked = map[string]*entry{}
	for _, cmd := range orders {
		if open(cmd) {
			delete(t.byName, cmd.name)
			t.locked[cmd.name] = cmd
		}
	}
	for _, cmd := range repointing {
		cmd.unlocks = true
	}
	return true
}

// grantingOrders lists the commands whose permission carries that of PICKET. A removed
// one does not, since rules have no reason to forbid it, unless there is no other.
func (t *commandTable) grantingOrders() (names []string) {
	repointing := t.having(command.Repoints)
	for _, cmd := range repointing {
		if t.listed(cmd) || !slices.ContainsFunc(repointing, t.listed) {
			names = append(names, cmd.name)
		}
	}
	return names
}

func (t *commandTable) add(spec *command.Spec, parent *entry) *entry {
	cmd := &entry{Spec: spec, name: spec.Name, parent: parent}
	if parent != nil {
		cmd.name = parent.name + "|" + spec.Name
	}
	first, last, _, movable := spec.KeyRange()
	cmd.oneKey = first == 1 && last == 1 && !movable && spec.FindKeys == nil && spec.Arity != -1
	cmd.keyed = first == 1 && spec.Flags.Has(command.DataFlags) && !spec.Flags.Has(command.PubSub)
	t.all = append(t.all, cmd)
	for _, sub := range spec.Subcommands {
		if cmd.subs == nil {
			cmd.subs = map[string]*entry{}
		}
		cmd.subs[sub.Name] = t.add(sub, cmd)
	}
	return cmd
}

// find looks a name up in any letter case.
func find(table map[string]*entry, name []byte) *entry {
	var buf [64]byte
	lower := append(buf[:0], name[:min(len(name), 1024)]...)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c + ('a' - 'A')
		}
	}
	return table[string(lower)]
}

// resolve goes from a command to the subcommand that args name, if it has any. It returns nil for an unknown one.
func (cmd *entry) resolve(args [][]byte) *entry {
	if cmd == nil || cmd.subs == nil || len(args) < 2 {
		return cmd
	}
	return find(cmd.subs, args[1])
}

// lookup finds the command that a client means.
func (t *commandTable) lookup(args [][]byte) *entry { return find(t.byName, args[0]).resolve(args) }

// lookupLogged finds a command from a primary or an AOF, which may have either name.
func (t *commandTable) lookupLogged(args [][]byte) *entry {
	if cmd := find(t.original, args[0]); cmd != nil {
		return cmd.resolve(args)
	}
	return t.lookup(args)
}

// root returns the command that a subcommand belongs to, or cmd itself.
func (cmd *entry) root() *entry {
	if cmd.parent != nil {
		return cmd.parent
	}
	return cmd
}

func (cmd *entry) accepts(argc int) bool {
	return (argc == cmd.Arity || cmd.Arity < 0 && argc >= -cmd.Arity) && cmd.Run != nil
}

// unknownCommand is the error for args, which lookup did not find.
func (t *commandTable) unknownCommand(args [][]byte) string {
	if find(t.byName, args[0]) != nil {
		return conncmd.UnknownSubcommand(args)
	}
	return conncmd.UnknownCommand(args)
}
