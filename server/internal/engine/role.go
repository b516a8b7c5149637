package engine

import (
	"net"
	"strconv"
	"time"

	"picket/internal/config"
	"picket/internal/guard"
	"picket/internal/resp"
	"picket/replication"
	"picket/server/internal/command"
)

// replicationState is both ends of a node's replication.
type replicationState struct {
	// upstream is the link to the primary, or nil on a primary.
	upstream *upstream
	// hasHistory is false until the data belongs to a history that another node might share.
	hasHistory bool
	// discarding is the latest saving of writes that a primary lacked, or nil.
	discarding *discarding

	// replicas have sent PSYNC or SYNC.
	replicas []*replica
	// syncs are the full syncs whose replicas still read the stream from a spool.
	syncs []*fullSync
	// snapshotting is true while a snapshot for replicas is being taken.
	snapshotting   bool
	goodReplicas   int
	tooFewReplicas bool
	lastPing       time.Duration
	failover       *failover
}

func (e *Engine) isPrimary() bool { return e.repl.upstream == nil }

func (e *Engine) replicationCommands() []*command.Spec {
	const admin = command.Admin | command.NoScript
	const link = admin | command.NoMulti
	replicaOf := func(name string) *command.Spec {
		return &command.Spec{Name: name, Arity: 3, Flags: admin | command.Stale, Run: e.replicaOf,
			Summary:     "Makes the node a replica of another or, with NO ONE, a primary.",
			Differences: "Refused in a protected group with `write-safety replicated`: use SENTINEL FAILOVER."}
	}
	return command.InGroup("server",
		replicaOf("replicaof"), replicaOf("slaveof"),
		&command.Spec{Name: "role", Arity: 1, Flags: command.NoScript | command.Loading | command.Stale | command.Fast, Categories: "admin dangerous",
			Run: e.role, Summary: "Tells whether the node is a primary or a replica."},
		&command.Spec{Name: "replconf", Arity: -1, Flags: admin | command.Loading | command.Stale | command.AllowBusy, Run: e.replconf, Summary: "Sets up and acknowledges a replication link."},
		&command.Spec{Name: "psync", Arity: -3, Flags: link, Run: e.psync, Summary: "Asks for the replication stream from an offset."},
		&command.Spec{Name: "sync", Arity: 1, Flags: link, Run: e.psync, Summary: "Asks for a snapshot and the replication stream."},
		&command.Spec{Name: "failover", Arity: -1, Flags: admin | command.Stale, Run: e.failoverCommand, Summary: "Swaps roles with a replica.",
			Differences: "Refused in a protected group with `write-safety replicated`: use SENTINEL FAILOVER."},
		&command.Spec{Name: "wait", Arity: 3, Group: "generic", Categories: "-keyspace connection", Run: e.waitForReplicas,
			Summary: "Waits until replicas hold this connection's writes."},
	)
}

// startReplication takes the configured role, once the data is loaded.
func (e *Engine) startReplication() {
	switch {
	case e.cfg.Replicaof.IsSet():
		e.follow(e.cfg.Replicaof)
	case e.repl.hasHistory && !e.safety.guard.Guarded():
		// Replicas may hold more of the old history than was saved, so it must not go on under its id.
		e.forkHistory(replication.NewID())
	}
	e.safetyChanged()
}

func (e *Engine) setReplicaOf(addr config.Address) {
	e.cfg = e.cfg.Clone()
	e.cfg.Replicaof = addr
	e.config.log.Configure(e.cfg)
}

// follow makes the node a replica of addr.
func (e *Engine) follow(addr config.Address) {
	e.endUnit() // what a transaction has written so far belongs to the old role
	e.commit()
	if e.isPrimary() {
		e.repl.hasHistory = e.repl.hasHistory || e.log.offset() > 0
		e.dropReplicas()
		e.closeBlocked()
		e.gate.held = nothingHeld
	} else {
		e.repl.upstream.detach()
	}
	e.setReplicaOf(addr)
	e.logger.Info().Str("primary", hostPort(addr)).Msg("Now a replica")
	e.repl.upstream = e.newUpstream(addr)
	e.safetyChanged()
}

// promote makes the node a primary, of a new history.
func (e *Engine) promote(id string) {
	e.endUnit()
	e.commit()
	if !e.isPrimary() {
		e.repl.upstream.detach()
		e.repl.upstream = nil
	}
	e.setReplicaOf(config.Address{})
	e.forkHistory(id)
	if e.hasDiverged() {
		e.disownHistory()
	}
	e.repl.hasHistory = true
	e.log.lastChange.offset = e.log.offset()
	e.dropReplicas() // they learn the new id by a partial resync
	e.logger.Info().Str("replid", id).Int64("offset", e.log.offset()).Msg("Now a primary")
	e.safetyChanged()
}

func hostPort(addr config.Address) string {
	return net.JoinHostPort(addr.Host, strconv.Itoa(addr.Port))
}

func (e *Engine) replicaOf(c *command.Call) {
	var addr config.Address
	if !command.Is(c.Args[1], "NO") || !command.Is(c.Args[2], "ONE") {
		port, ok := c.IntIn(c.Args[2], 0, 65535, "ERR Invalid master port")
		if !ok {
			return
		}
		if addr = (config.Address{Host: string(c.Args[1]), Port: int(port)}); addr.Host == "" || !isPlainWord(c.Args[1]) {
			c.Out.Error("ERR Invalid master host")
			return
		}
	}
	switch {
	case e.repl.failover != nil:
		c.Out.Error("ERR REPLICAOF not allowed while failing over.")
	case e.current.isReplica():
		c.Out.Error("ERR Command is not valid when client is a replica.")
	case addr == e.cfg.Replicaof && addr.IsSet():
		c.Out.Simple("OK Already connected to specified master")
	case addr == e.cfg.Replicaof:
		c.Out.OK()
	default:
		if refusal := e.leaveGroup(); refusal != "" {
			c.Out.Error(refusal)
			return
		}
		if addr.IsSet() {
			if e.isPrimary() && e.depth == 1 { // a sentinel's comes in a transaction, whose CLIENT KILL drops these errors in Redis
				e.failBlocked()
			}
			e.follow(addr)
		} else {
			e.promote(replication.NewID())
		}
		c.Out.OK()
	}
}

func (e *Engine) role(c *command.Call) {
	w := c.Out
	if u := e.repl.upstream; u != nil {
		offset := int64(-1)
		if u.state == linkConnected {
			offset = e.log.offset()
		}
		w.Array(5)
		w.BulkString("slave")
		w.BulkString(u.addr.Host)
		w.Int(int64(u.addr.Port))
		w.BulkString(string(u.state))
		w.Int(offset)
		return
	}
	w.Array(3)
	w.BulkString("master")
	w.Int(e.log.offset())
	mark, n := w.Begin(), 0
	for _, r := range e.repl.replicas {
		if r.state == replicaOnline {
			w.Strings(r.host, strconv.Itoa(r.port), strconv.FormatInt(r.offset, 10))
			n++
		}
	}
	w.End(mark, resp.Array, n)
}

// replicationTick runs once a second.
func (e *Engine) replicationTick() {
	if e.mayPing() && len(e.repl.replicas) > 0 && e.clock.now-e.repl.lastPing >= e.cfg.ReplPingReplicaPeriod {
		e.repl.lastPing = e.clock.now
		e.logSignal(pingCommand)
	}
	for _, r := range e.repl.replicas {
		e.checkReplica(r)
	}
	e.countGoodReplicas()
	e.startFullSync()
	e.acknowledge()
}

// mayPing is false while a handover needs the offset to stand still. Other pauses can outlast repl-timeout.
func (e *Engine) mayPing() bool {
	handingOver := e.pause.levels[pausedForFailover] != notPaused || e.pause.levels[pausedForShutdown] != notPaused
	return e.isPrimary() && !handingOver && e.safety.write == guard.Run
}
