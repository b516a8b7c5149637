package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"picket/server/internal/command"
	"picket/server/internal/family"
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
	role  role
	stats commandStats
	// access is what ACLs know about the command.
	access commandAccess
}

// dataFlags mark a command whose reply may show or change data, and so has to pass the gate.
const dataFlags = command.Write | command.ReadOnly | command.MayReplicate

// role marks the commands that dispatch treats apart.
type role uint8

const (
	// roleTransaction runs at once inside MULTI, and roleSubscriber is allowed to a RESP2 subscriber.
	roleTransaction role = 1 << iota
	roleSubscriber
	roleExec
	// roleHeartbeat is in the replication stream without changing data.
	roleHeartbeat
	// roleListen starts a subscription.
	roleListen
	// roleScript runs the script or function that its first argument gives.
	roleScript
	rolePing
)

var roles = map[string]role{
	"exec": roleTransaction | roleExec, "discard": roleTransaction, "multi": roleTransaction, "watch": roleTransaction,
	"quit": roleTransaction | roleSubscriber, "reset": roleTransaction | roleSubscriber, "proxied": roleSubscriber,
	"subscribe": roleSubscriber | roleListen, "psubscribe": roleSubscriber | roleListen, "ssubscribe": roleSubscriber | roleListen,
	"unsubscribe": roleSubscriber, "punsubscribe": roleSubscriber, "sunsubscribe": roleSubscriber,
	"eval": roleScript, "eval_ro": roleScript, "evalsha": roleScript, "evalsha_ro": roleScript, "fcall": roleScript, "fcall_ro": roleScript,
	"ping": roleSubscriber | roleHeartbeat | rolePing, "replconf": roleHeartbeat, "publish": roleHeartbeat, "spublish": roleHeartbeat,
}

// commandTable does not change after New, so it is read without the lock.
type commandTable struct {
	// byName is what clients can call. original ignores rename-command, for a primary's stream and the AOF.
	byName, original map[string]*entry
	// locked are unknown to a connection until it has used a name that unlocks them.
	locked map[string]*entry
	// all is every command and subcommand, sorted.
	all []*entry
}

// specs lists every command. The engine's own handlers are bound to e.
func (e *Engine) specs() []*command.Spec {
	return slices.Concat(
		family.All(),
		e.connectionCommands(), e.clientCommands(), e.transactionCommands(), e.pubsubCommands(),
		e.databaseCommands(), e.serverCommands(), e.introspectionCommands(), e.diagnosticCommands(),
		e.replicationCommands(), e.authCommands(), e.configCommands(), e.persistenceCommands(),
		e.scriptCommands(), e.functionCommands(), e.proxyCommands(),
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
	if t.lockGuardCommand() {
		e.logger.Info().Msg("REPLICAOF and SLAVEOF are renamed or removed, so PICKET is closed too. " +
			"Protected failover needs sentinels that know a new name of either, by `sentinel rename-command`")
	}
	e.commands = t
	return nil
}

// repointing are Redis's commands that change whom a node follows. PICKET can do the same, so it is as closed as they are.
var repointing = []string{"replicaof", "slaveof"}

// lockGuardCommand hides PICKET behind the new names of the repointing commands, if none has its
// own name left and rename-command says nothing about PICKET itself. It reports whether it did.
func (t *commandTable) lockGuardCommand() bool {
	guard := t.original[guardCommand]
	open := func(name string) bool { return t.byName[name] == t.original[name] }
	if !open(guardCommand) || guard.alias != "" || slices.ContainsFunc(repointing, open) {
		return false
	}
	delete(t.byName, guardCommand)
	t.locked = map[string]*entry{guardCommand: guard}
	for _, name := range repointing {
		t.original[name].unlocks = true
	}
	return true
}

// grantingGuardCommand lists the commands whose permission carries that of PICKET. A removed
// one does not, since rules have no reason to forbid it, unless there is no other.
func (t *commandTable) grantingGuardCommand() []string {
	removed := func(name string) bool {
		cmd := t.original[name]
		return t.byName[cmp.Or(cmd.alias, name)] != cmd
	}
	if left := slices.DeleteFunc(slices.Clone(repointing), removed); len(left) > 0 {
		return left
	}
	return repointing
}

func (t *commandTable) add(spec *command.Spec, parent *entry) *entry {
	cmd := &entry{Spec: spec, name: spec.Name, parent: parent}
	if parent != nil {
		cmd.name = parent.name + "|" + spec.Name
	}
	cmd.role = roles[cmd.name]
	first, _, _, _ := spec.KeyRange()
	cmd.keyed = first == 1 && spec.Flags.Has(dataFlags) && !spec.Flags.Has(command.PubSub)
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
	const shown = 128
	clip := func(b []byte, n int) string {
		text, _, _ := strings.Cut(string(b[:min(len(b), n)]), "\x00")
		return text
	}
	if find(t.byName, args[0]) != nil {
		return "ERR unknown subcommand '" + clip(args[1], shown) + "'. Try " + strings.ToUpper(string(args[0])) + " HELP."
	}
	rest := ""
	for _, arg := range args[1:] {
		if len(rest) >= shown {
			break
		}
		rest += "'" + clip(arg, shown-len(rest)) + "' "
	}
	return "ERR unknown command '" + clip(args[0], shown) + "', with args beginning with: " + rest
}
