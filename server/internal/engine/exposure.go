package engine

import (
	"picket/server/internal/command"
)

// The engine's own flags of a call, in bits that package command leaves free.
const (
	// showsData is for a call whose reply may depend on the data. It is fenced, and passes the gate.
	showsData command.Flags = 1 << (31 - iota)
	// exportsData is for one that hands data to another server as it runs, which no gate can hold back.
	exportsData
)

const errExportUnconfirmed = "ERR MIGRATE would pass on a write that the group has not confirmed. Send it outside scripts, and before a transaction's writes"

// exposure returns the engine's flags for a command. Every command shows data unless it is listed
// here: what connections, sentinels and operators need of a node whatever state it is in.
func (e *Engine) exposure(cmd *entry, args [][]byte) command.Flags {
	if cmd.Flags.Has(dataFlags) {
		switch {
		case cmd.name == "migrate":
			return showsData | exportsData
		case isHello(cmd, args):
			return 0
		}
		return showsData
	}
	switch cmd.root().name {
	case "ping", "echo", "select", "hello", "auth", "reset", "quit", "client", "command", "time", "lolwut", "proxied",
		"multi", "discard", "watch", "unwatch", "script", "wait", "waitaof",
		"subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe", "pubsub",
		"replconf", "psync", "sync", "replicaof", "slaveof", "failover", "role", guardCommand,
		"info", "config", "acl", "memory", "slowlog", "latency", "monitor", "module", "cluster", "asking", "readonly", "readwrite",
		"save", "bgsave", "bgrewriteaof", "lastsave", "shutdown":
		return 0
	}
	if e.busy && cmd.Flags.Has(command.AllowBusy) || cmd.name == "debug" && command.Is(args[1], "SLEEP") {
		return 0
	}
	return showsData
}

// delaysExport reports whether a call that exports data has to wait for the writes so far to be confirmed.
// Further writes are paused until it has run, or it would never find such a moment.
func (e *Engine) delaysExport(s *session) bool {
	if e.gate.Passes(e.journal.LastChange()) {
		e.endExportPause()
		return false
	}
	e.pause.exporter = s
	e.setPause(pausedForExport, writesPaused)
	return true
}

func (e *Engine) endExportPause() {
	e.pause.exporter = nil
	e.setPause(pausedForExport, notPaused)
}

// checkExporter ends the pause for a call that was refused after all, or whose client has left.
func (e *Engine) checkExporter() {
	if s := e.pause.exporter; s != nil && s.wait == nil {
		e.endExportPause()
	}
}

// resumeExport follows each move of the gate.
func (e *Engine) resumeExport() {
	if e.pause.exporter != nil && e.gate.Passes(e.journal.LastChange()) {
		e.resumePostponed()
	}
}
