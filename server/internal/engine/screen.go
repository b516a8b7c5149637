package engine

import (
	"picket/internal/listen"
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
	errBusy       = "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	errNoDebug    = "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from a local connection, " +
		"otherwise you need to set this option in the configuration file, and then restart the server."
)

// screen makes the checks before a command runs or is queued, in Redis's order. It returns
// the flags that apply to this call, and the error that refuses it, if any.
func (e *Engine) screen(s *session, cmd *entry, args [][]byte) (flags command.Flags, refusal string) {
	switch {
	case cmd == nil:
		if s.origin == fromClient && listen.IsHTTP(args[0]) {
			e.logger.Warn().Str("client", s.addr).Msg("Dropping an HTTP request sent to the Redis port")
			s.doom()
			s.replies = repliesOff
		}
		return 0, e.commands.unknownCommand(args)
	case !cmd.accepts(len(args)):
		return 0, command.ArityError(cmd.name)
	case s.origin != fromClient:
		return cmd.Flags, e.streamRefusal(cmd, args)
	}
	flags = e.flagsOf(s, cmd, args)
	switch {
	case cmd.Flags.Has(command.Admin) && cmd.name == "debug" && !e.cfg.EnableDebugCommand.Allows(s.local):
		return flags, errNoDebug
	case !flags.Has(command.NoAuth) && e.mustAuthenticate(s):
		return flags, errNoAuth
	case s.txn != nil && flags.Has(command.NoMulti):
		return flags, "ERR Command not allowed inside a transaction"
	}
	if refusal = e.accessRefusal(s, cmd, args); refusal != "" {
		return flags, refusal
	}
	if e.repl.MayRefuse(&s.Standing) {
		s.Movable = s.mayMove()
		if refusal = e.repl.Refusal(&s.Standing, access(cmd, args, flags), s.queues(cmd), s.isSentinel()); refusal != "" {
			return flags, refusal
		}
	}
	return flags, e.stateRefusal(s, cmd, flags)
}

// flagsOf returns a call's flags. Those of EXEC are its commands', and a script may declare its own.
func (e *Engine) flagsOf(s *session, cmd *entry, args [][]byte) command.Flags {
	if cmd.role&roleExec != 0 && s.txn != nil {
		return s.txn.flags(len(s.watched) > 0)
	}
	if cmd.role&roleScript != 0 {
		return e.scriptFlags(cmd, args) | showsData
	}
	return cmd.Flags | e.exposure(cmd, args)
}

func (e *Engine) stateRefusal(s *session, cmd *entry, flags command.Flags) string {
	if !e.busy {
		e.scripts.outOfMemory = e.cfg.Maxmemory > 0 && !e.makeRoom()
	}
	if !e.busy && e.scripts.outOfMemory && (flags.Has(command.DenyOOM) || s.queues(cmd)) {
		return errOOM
	}
	if flags.Has(command.Write) {
		if refusal := e.writeRefusal(); refusal != "" {
			return refusal
		}
	}
	switch {
	case !s.Out.RESP3 && cmd.role&roleSubscriber == 0 && s.subs.Any():
		return "ERR Can't execute '" + cmd.name + "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
	case !flags.Has(command.Stale) && e.refusesStaleReads():
		return errStale
	case e.loading && !flags.Has(command.Loading):
		return errLoading
	case e.busy && !flags.Has(command.AllowBusy):
		return e.busyRefusal()
	case flags.Has(dataFlags) && s.isReplica():
		return "ERR Replica can't interact with the keyspace"
	}
	return ""
}

// writeRefusal returns why a client may not write now, memory aside, or "". Scripts ask before their first write.
func (e *Engine) writeRefusal() string {
	if refusal := e.diskRefusal(); refusal != "" {
		return refusal
	}
	switch {
	case !e.repl.IsPrimary() && e.cfg.ReplicaReadOnly:
		return errReadOnly
	case e.repl.TooFewReplicas():
		return errNoReplicas
	}
	return e.repl.Verdict(repl.Writes).Refusal()
}

func (e *Engine) refusesStaleReads() bool {
	return !e.cfg.ReplicaServeStaleData && e.repl.IsStale()
}
