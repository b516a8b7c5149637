package engine

import (
	"bytes"
	"context"
	"net"
	"slices"
	"strconv"
	"time"

	"picket/internal/guard"
	"picket/internal/resp"
	"picket/replication"
	"picket/server/internal/command"
)

// replicaState is spelled as INFO spells it.
type replicaState string

const (
	replicaIntroducing replicaState = ""
	replicaWaiting     replicaState = "wait_bgsave"
	replicaReceiving   replicaState = "send_bulk"
	replicaOnline      replicaState = "online"
)

// replica is the primary's end of a link.
type replica struct {
	s     *session
	state replicaState
	// host and port are where the replica says that it listens.
	host string
	port int
	// What the replica asked for with REPLCONF. silent is for SYNC, after which it sends no acknowledgements.
	takesEOF, takesNewID, snapshotOnly, functionsOnly, silent bool
	greeting                                                  string

	// offset and syncedOffset are what it has acknowledged, and has in its AOF. held is what it has in memory, if its disk has failed.
	offset, syncedOffset, held replication.Offset
	acknowledged, ackDeferred  bool
	since, lastAck             time.Duration
	// lastProgress is when it last took bytes of a transfer.
	lastProgress time.Duration

	// direct means that commit writes to the session. Before that, a transfer does.
	direct bool
	// moved tells the transfer of progress. transferCancel ends it, and is nil if there has been none.
	moved          chan struct{}
	transferCancel context.CancelFunc
}

func (s *session) isReplica() bool { return s.replica != nil && s.replica.state != replicaIntroducing }

// asReplica returns the session's replica, which it makes on first use.
func (s *session) asReplica() *replica {
	if s.replica == nil {
		host, _, _ := net.SplitHostPort(s.addr)
		s.replica = &replica{s: s, host: host, syncedOffset: -1, moved: make(chan struct{}, 1)}
	}
	return s.replica
}

func (r *replica) name() string { return net.JoinHostPort(r.host, strconv.Itoa(r.port)) }

func (r *replica) link() guard.LinkID { return guard.LinkID(r.s.id) }

func (e *Engine) replconf(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	s := e.current
	switch {
	case len(c.Args) > 1 && command.Is(c.Args[1], "ACK"):
		if s.isReplica() {
			e.replicaAcked(s.replica, c.Args[2:])
		}
		return
	case len(c.Args) > 1 && command.Is(c.Args[1], "GETACK"):
		if s.origin == fromPrimary {
			e.repl.upstream.ackWanted = true
		}
		return
	}
	reply := "OK"
	for pair := range slices.Chunk(c.Args[1:], 2) {
		if refusal := s.asReplica().configure(pair[0], pair[1]); refusal != "" {
			c.Out.Error(refusal)
			return
		}
		if string(pair[0]) == guard.HandshakeOption {
			reply = e.safety.guard.Welcome()
		}
	}
	c.Out.Simple(reply)
}

const maxHostLength = 255

func (r *replica) configure(option, value []byte) (refusal string) {
	n, isInt := resp.ParseInt(value)
	switch string(bytes.ToLower(option)) {
	case "listening-port":
		if !isInt {
			return command.ErrNotInteger
		}
		r.port = int(n)
	case "ip-address":
		if len(value) > maxHostLength || !isPlainWord(value) || bytes.ContainsAny(value, ",=") {
			return "ERR REPLCONF ip-address provided by replica instance is not a host name or address"
		}
		r.host = string(value)
	case "capa":
		r.takesEOF = r.takesEOF || command.Is(value, "EOF")
		r.takesNewID = r.takesNewID || command.Is(value, "PSYNC2")
	case "version": // a Valkey replica's, on which nothing here depends
	case "rdb-only":
		if !isInt || n < 0 || n > 1 {
			return "ERR value is out of range, value must between 0 and 1"
		}
		r.snapshotOnly = n == 1
	case "rdb-filter-only":
		if !command.Is(value, "FUNCTIONS") {
			return "ERR Unsupported rdb-filter-only option: " + string(value)
		}
		r.functionsOnly = true
	case guard.HandshakeOption:
		r.greeting = string(value)
	default:
		return "ERR Unrecognized REPLCONF option: " + string(option)
	}
	return ""
}

// replicaAcked takes the arguments after REPLCONF ACK.
func (e *Engine) replicaAcked(r *replica, args [][]byte) {
	offset, ok := resp.ParseInt(args[0])
	if !ok {
		return
	}
	r.offset, r.lastAck = max(r.offset, offset), e.clock.now
	if len(args) > 2 && command.Is(args[1], "FACK") {
		if synced, ok := resp.ParseInt(args[2]); ok {
			r.syncedOffset = max(r.syncedOffset, synced)
		}
	}
	if len(args) > 4 && command.Is(args[3], "HELD") {
		r.held, _ = resp.ParseInt(args[4])
	}
	if !r.acknowledged {
		r.acknowledged = true
		notify(r.moved)
	}
	if e.repl.tooFewReplicas {
		e.countGoodReplicas()
	}
	if e.busy { // a change of role, or a message let out, would cut the script's unit in two
		e.lateAck(r)
		return
	}
	e.actOnAck(r, offset)
}

// lateAck acts on a replica's latest acknowledgement once the busy script has ended.
func (e *Engine) lateAck(r *replica) {
	if r.ackDeferred {
		return
	}
	r.ackDeferred = true
	e.after(0, func() {
		if r.ackDeferred = false; !r.s.closed {
			e.actOnAck(r, r.offset)
		}
	})
}

func (e *Engine) actOnAck(r *replica, offset replication.Offset) {
	e.safety.guard.ReplicaAcked(e.clock.now, r.link(), offset)
	e.refreshGate()
	e.showHeld()
	e.pollWaits()
	e.advanceFailover()
}

// psync also serves SYNC.
func (e *Engine) psync(c *command.Call) {
	s := e.current
	if s.isReplica() {
		return
	}
	r := s.asReplica()
	r.silent = len(c.Args) == 1
	var next int64
	if !r.silent {
		var ok bool
		if next, ok = c.Int(c.Args[2]); !ok {
			return
		}
	}
	if refusal := e.syncRefusal(r, c.Args); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	e.commit()
	e.repl.hasHistory = true
	r.state, r.since, r.lastAck = replicaWaiting, e.clock.now, e.clock.now
	e.repl.replicas = append(e.repl.replicas, r)
	if !r.silent && next > 0 && e.log.history.Includes(string(c.Args[1]), next-1) && e.log.backlog.Covers(next-1) {
		e.continueSync(r, next-1)
		return
	}
	if !r.silent && string(c.Args[1]) != "?" {
		e.stats.partialSyncErrors++
	}
	e.stats.fullSyncs++
	e.logger.Info().Str("replica", r.name()).Msg("A replica needs a full sync")
	e.after(0, e.startFullSync) // not under this command, whose reply is still open
	e.after(e.cfg.ReplDisklessSyncDelay, e.startFullSync)
}

func (e *Engine) syncRefusal(r *replica, args [][]byte) string {
	if len(args) > 3 && command.Is(args[3], "FAILOVER") {
		if refusal := e.takeOver(string(args[1])); refusal != "" {
			return refusal
		}
	}
	switch {
	case e.repl.failover != nil:
		return "NOMASTERLINK Can't SYNC while failing over"
	case len(r.s.holds) > 0:
		return "ERR SYNC and PSYNC are invalid with pending output"
	case r.functionsOnly && !r.takesEOF:
		return "ERR Filtered replica requires EOF capability"
	}
	detached, err := e.safety.guard.AdmitSync(e.clock.now, r.link(), r.greeting, guard.Addr{Host: r.host, Port: r.port})
	if err != nil {
		return err.Error()
	}
	if !detached && !e.isPrimary() && e.repl.upstream.state != linkConnected {
		e.safety.guard.ReplicaClosed(e.clock.now, r.link())
		return "NOMASTERLINK Can't SYNC while not connected with my master"
	}
	return ""
}

func (e *Engine) continueSync(r *replica, offset replication.Offset) {
	e.stats.partialSyncs++
	e.logger.Info().Str("replica", r.name()).Int64("bytes", e.log.offset()-offset).Msg("A replica resumes by partial resync")
	w := r.s.writer()
	if r.takesNewID {
		w.Simple("CONTINUE " + e.log.history.ID)
	} else {
		w.Simple("CONTINUE")
	}
	w.Buf = e.log.backlog.AppendAfter(w.Buf, offset)
	r.s.finishReply(ungated)
	r.state, r.direct = replicaOnline, true
	e.countGoodReplicas()
}

// feedReplicas passes on committed bytes of the stream.
func (e *Engine) feedReplicas(data []byte) {
	for _, r := range e.repl.replicas {
		if r.direct && !r.s.closing {
			r.s.send(data)
		}
	}
	for _, sync := range e.repl.syncs {
		_, _ = sync.stream.Write(data) // its readers are told of a failure
	}
}

func (e *Engine) replicaSent(r *replica, n int) {
	e.stats.replicationBytesOut += int64(n)
	if !r.direct {
		r.lastProgress = e.clock.now
		notify(r.moved)
	}
}

// dropReplica forgets a session's link, if it has one.
func (e *Engine) dropReplica(s *session) {
	if !s.isReplica() {
		return
	}
	r := s.replica
	if r.transferCancel != nil {
		r.transferCancel()
	}
	e.repl.replicas = without(slices.Clone(e.repl.replicas), r) // a caller may be ranging over them
	e.countGoodReplicas()
	e.logger.Info().Str("replica", r.name()).Msg("The link with a replica has ended")
	e.after(0, func() { // the guard may be what is closing it
		e.safety.guard.ReplicaClosed(e.clock.now, r.link())
		e.safetyChanged()
	})
}

func (e *Engine) dropReplicas() {
	for _, r := range e.repl.replicas {
		r.s.close()
	}
}

// checkReplica keeps a waiting replica alive, and drops one that has gone quiet.
func (e *Engine) checkReplica(r *replica) {
	switch {
	case r.state == replicaWaiting:
		r.s.send([]byte("\n"))
	case r.silent && r.state == replicaOnline:
	case e.clock.now-max(r.s.lastUsed, r.lastProgress) > e.cfg.ReplTimeout:
		e.logger.Warn().Str("replica", r.name()).Msg("Dropping a replica after repl-timeout")
		r.s.close()
	}
}

func (e *Engine) countGoodReplicas() {
	good := 0
	for _, r := range e.repl.replicas {
		if r.state == replicaOnline && e.clock.secondsSince(r.lastAck) <= int64(e.cfg.MinReplicasMaxLag/time.Second) {
			good++
		}
	}
	e.repl.goodReplicas = good
	e.repl.tooFewReplicas = e.cfg.MinReplicasMaxLag > 0 && good < e.cfg.MinReplicasToWrite
}

// replicasHolding counts the replicas that have acknowledged an offset or, if synced is set, have it in their AOFs.
func (e *Engine) replicasHolding(offset replication.Offset, synced bool) (n int64) {
	for _, r := range e.repl.replicas {
		if r.state == replicaOnline && (!synced && r.offset >= offset || synced && r.syncedOffset >= offset) {
			n++
		}
	}
	return n
}

// askForAcks has the replicas acknowledge all that is in the log.
func (e *Engine) askForAcks() {
	if len(e.repl.replicas) > 0 && e.mayAppend() {
		e.logSignal(getAckCommand)
	}
}

func (e *Engine) waitForReplicas(c *command.Call) {
	if !e.isPrimary() {
		c.Out.Error("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured " +
			"to be writable (which is not the default) writes to replicas are just local and are not propagated.")
		return
	}
	wanted, ok := c.Int(c.Args[1])
	if !ok {
		return
	}
	timeout, ok := c.TimeoutMillis(c.Args[2])
	if !ok {
		return
	}
	offset := e.current.written.offset
	reply := func(w *resp.Writer) { w.Int(e.replicasHolding(offset, false)) }
	if e.replicasHolding(offset, false) >= wanted || !e.mayBlock() {
		reply(c.Out)
		return
	}
	e.blockOnLog(func() bool { return e.replicasHolding(offset, false) >= wanted }, reply, millis(timeout))
	e.askForAcks()
}
