package engine

import (
	"picket/internal/conncmd"
	"picket/internal/repl"
	"picket/server/internal/command"
)

// Refusals that depend on the node's state.
const (
	errNoAuth     = "NOAUTH Authentication required."
	errOOM        = "OOM command not allowed when used memory > 'maxmemory'."
	errReadOnly   = "READONLY You can't write against a read only replica."
	errNoReplicas = "NOREPLICAS Not enough good replicas to write."
	errStale      = "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
	errLoading    = "LOADING Redis is loading the dataset in memory"
	errNoDebug    = "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from a local connection, " +
		"otherwise you need to set this option in the configuration file, and then restart the server."
)

// route is how a command comes to be admitted.
type route uint8

const (
	// direct is from a connection, to be run or queued. It gets every check.
	direct route = iota
	// The others run on behalf of a command that was admitted directly, and
	// are checked for what may have changed since, or could not be known then.
	byExec
	byScript
	byRetry
)

// admit makes every check that comes before a command, in Redis's order. It returns
// the flags that apply to this call, and the error that refuses it or repl.HangUp or cluster.Wait, if any.
func (e *Engine) admit(s *session, cmd *entry, args [][]byte, via route) (flags command.Flags, refusal string) {
	if cmd == nil || !cmd.accepts(len(args)) {
		return 0, e.malformedRefusal(cmd, args, via)
	}
	if flags = cmd.Flags; via == direct {
		flags = e.flagsOf(s, cmd, args)
	}
	switch {
	case via == byScript && flags.Has(command.NoScript):
		return flags, "ERR This Redis command is not allowed from script"
	case s.origin != fromClient && via == direct:
		return flags, e.streamRefusal(cmd, args)
	case s.origin != fromClient: // it was admitted where it first ran
		return flags, ""
	case via == byScript && e.refusesStale(flags):
		return flags, "ERR Can not execute the command on a stale replica"
	case via == byExec && flags.Has(command.Write) && e.isReadOnly(): // an earlier command of the transaction changed the role
		return flags, errReadOnly
	case via != direct:
	case flags.Has(command.Protected) && !e.cfg.EnableDebugCommand.Allows(s.Local):
		return flags, errNoDebug
	case !flags.Has(command.NoAuth) && e.mustAuthenticate(s):
		return flags, errNoAuth
	case s.txn != nil && flags.Has(command.NoMulti):
		return flags, "ERR Command not allowed inside a transaction"
	}
	if !s.unrestricted() {
		if refusal = e.accessRefusal(s, cmd, args, via); refusal != "" {
			return flags, refusal
		}
	}
	if via == byScript {
		refusal = e.scriptWriteRefusal(flags)
	}
	if refusal == "" && e.cluster.Active() {
		refusal = e.routeRefusal(s, cmd, flags, args, via)
	}
	if refusal == "" && via == direct {
		refusal = e.stateRefusal(s, cmd, flags)
	}
	return flags, refusal
}

func (e *Engine) malformedRefusal(cmd *entry, args [][]byte, via route) string {
	switch {
	case via == byScript && cmd == nil:
		return "ERR Unknown Redis command called from script"
	case via == byScript:
		return "ERR Wrong number of args calling Redis command from script"
	case cmd == nil:
		return e.commands.unknownCommand(args)
	}
	return command.ArityError(cmd.name)
}

// flagsOf returns a call's flags. Those of EXEC are its commands'.
func (e *Engine) flagsOf(s *session, cmd *entry, args [][]byte) command.Flags {
	switch flags := cmd.Flags; {
	case flags.Has(command.RunsQueue) && s.txn != nil && s.origin == fromClient:
		return s.txn.flags(s.watched.Len() > 0)
	case cmd.CallFlags != nil:
		return cmd.CallFlags(flags, args)
	case e.busy && flags.Has(command.AllowBusy): // a fenced node must be able to stop its script
		return flags | command.NoData
	default:
		return flags
	}
}

// access says how write-safety applies to a call.
func access(flags command.Flags) repl.Access {
	switch {
	case flags&(command.NoData|command.Listens) == command.NoData:
		return repl.NoData
	case flags.Has(command.Write):
		return repl.Writes
	case flags.Has(command.MayReplicate):
		return repl.MayWrite
	}
	return repl.Reads
}

// stateRefusal says why the node, as it is now, takes no such command from a client. It evicts keys if that makes room.
func (e *Engine) stateRefusal(s *session, cmd *entry, flags command.Flags) string {
	if e.repl.MayRefuse(&s.Standing) {
		s.Movable = s.mayMove()
		if refusal := e.repl.Refusal(&s.Standing, access(flags), s.queues(cmd), s.isSentinel()); refusal != "" {
			return refusal
		}
	}
	if !e.busy {
		e.outOfMemory = e.cfg.Maxmemory > 0 && !e.makeRoom()
		if e.outOfMemory && (flags.Has(command.DenyOOM) || s.queues(cmd)) {
			return errOOM
		}
	}
	if flags.Has(command.Write) {
		if refusal := e.writeRefusal(); refusal != "" {
			return refusal
		}
	}
	switch {
	case !s.Out.RESP3 && !cmd.Flags.Has(command.WhileSubscribed) && s.subs.Any():
		return conncmd.NotWhileSubscribed(cmd.name)
	case e.refusesStale(flags):
		return errStale
	case e.loading && !flags.Has(command.Loading):
		return errLoading
	case e.busy && !e.isAside && !flags.Has(command.AllowBusy):
		return e.scripts.BusyRefusal()
	case flags.Has(command.DataFlags) && s.isReplica():
		return "ERR Replica can't interact with the keyspace"
	}
	return ""
}

// scriptWriteRefusal stops a script at its first write, or never: half of its writes would be worse than all.
func (e *Engine) scriptWriteRefusal(flags command.Flags) string {
	run := &e.scripts.Conduct
	switch {
	case run.ReadOnly && flags.Has(command.Write|command.MayReplicate):
		return "ERR Write commands are not allowed from read-only scripts."
	case run.Wrote || !flags.Has(command.Write):
		return ""
	}
	if refusal := e.writeRefusal(); refusal != "" || run.Declared {
		return refusal
	}
	return e.startRefusal(flags | command.Stale)
}

// startRefusal checks a script's own flags again as it starts. When it was queued, its name may have meant another script or none.
func (e *Engine) startRefusal(flags command.Flags) string {
	switch {
	case flags.Has(command.DenyOOM) && e.outOfMemory:
		return errOOM
	case e.refusesStale(flags):
		return errStale
	}
	return ""
}

// writeRefusal returns why a client may not write now, memory aside, or "".
func (e *Engine) writeRefusal() string {
	switch {
	case e.disk.Refusal() != "":
		return e.disk.Refusal()
	case e.isReadOnly():
		return errReadOnly
	case e.repl.TooFewReplicas():
		return errNoReplicas
	}
	return e.repl.Verdict(repl.Writes).Refusal()
}

func (e *Engine) isReadOnly() bool { return !e.repl.IsPrimary() && e.cfg.ReplicaReadOnly }

func (e *Engine) refusesStale(flags command.Flags) bool {
	return e.repl.IsStale() && !flags.Has(command.Stale) && !e.cfg.ReplicaServeStaleData
}
