package repl

import (
	"errors"
	"io"
	"slices"
	"time"

	"picket/aof"
	"picket/replication"
)

// source is the end of replication that replicas attach to. A replica can be one too.
type source struct {
	// replicas have sent PSYNC or SYNC. The slice is replaced when one leaves, since a caller may be ranging over it.
	replicas []*Replica
	// tails are those of the replicas, each once.
	tails []io.Writer
	// snapshotting is true while a snapshot for replicas is being taken.
	snapshotting bool
	good         int
	tooFew       bool
	lastPing     time.Duration
}

// SyncCounts are INFO's sync_full, sync_partial_ok and sync_partial_err.
type SyncCounts struct{ Full, Partial, PartialRefused int64 }

// sink is the Node as its journal sees it.
type sink Node

func (s *sink) Send(stream []byte) {
	for _, r := range s.replicas {
		if r.live {
			r.Conn.Send(stream)
		}
	}
	for _, tail := range s.tails {
		_, _ = tail.Write(stream) // its readers are told of a failure
	}
}

func (s *sink) Store(units []byte, end aof.Point) { s.host.Store(units, end) }

// Replicas returns those that are attached, for reading.
func (n *Node) Replicas() []*Replica { return n.replicas }

// SyncRequest is a PSYNC or a SYNC.
type SyncRequest struct {
	// ID and Offset are where the replica's data is. ID is "?" if nowhere, and empty for SYNC.
	ID     string
	Offset replication.Offset
	// Silent is for SYNC, and Failover asks this node to become the primary first.
	Silent, Failover bool
	// OwesReplies means that the connection has replies at the gate, which would come between the stream's bytes.
	OwesReplies bool
}

// Sync attaches a replica, and answers it through Conn.Resume or, later, Host.StartFullSync. An error's text is the reply.
func (n *Node) Sync(r *Replica, req SyncRequest) error {
	r.Silent = req.Silent
	if err := n.admitSync(r, req); err != nil {
		return err
	}
	n.Journal.Commit()
	n.hasHistory = true
	now, history := n.host.Now(), n.Journal.History()
	r.State, r.since, r.LastAck = Waiting, now, now
	n.replicas = append(n.replicas, r)
	if !req.Silent && req.Offset >= 0 && history.Includes(req.ID, req.Offset) && n.Journal.Backlog().Covers(req.Offset) {
		n.Syncs.Partial++
		n.logger.Info().Stringer("replica", r.Addr).Int64("bytes", n.Journal.Offset()-req.Offset).Msg("A replica resumes by partial resync")
		r.Conn.Resume(replication.Answer{ID: history.ID, Offset: req.Offset})
		r.State, r.live = Online, true
		n.countGoodReplicas()
		return nil
	}
	if !req.Silent && req.ID != "?" {
		n.Syncs.PartialRefused++
	}
	n.Syncs.Full++
	n.logger.Info().Stringer("replica", r.Addr).Msg("A replica needs a full sync")
	n.host.After(0, n.startFullSync) // not under this command, whose reply is still open
	n.host.After(n.settings.DisklessDelay, n.startFullSync)
	return nil
}

func (n *Node) admitSync(r *Replica, req SyncRequest) error {
	if req.Failover {
		if err := n.takeOver(req.ID); err != nil {
			return err
		}
	}
	switch {
	case n.failover != nil:
		return errors.New("NOMASTERLINK Can't SYNC while failing over")
	case req.OwesReplies:
		return errors.New("ERR SYNC and PSYNC are invalid with pending output")
	case r.FunctionsOnly && !r.takesEOF:
		return errors.New("ERR Filtered replica requires EOF capability")
	}
	detached, err := n.Guard.AdmitSync(n.host.Now(), r.link, r.greeting, r.Addr)
	if err == nil && !detached && n.IsStale() {
		n.Guard.ReplicaClosed(n.host.Now(), r.link)
		return errors.New("NOMASTERLINK Can't SYNC while not connected with my master")
	}
	return err
}

// startFullSync starts a snapshot if replicas have waited long enough for others to join them.
func (n *Node) startFullSync() {
	var waiting []*Replica
	s, streamed := &n.settings, n.settings.Diskless
	for _, r := range n.replicas {
		if r.State == Waiting && r.tail == nil && (len(waiting) == 0 || r.FunctionsOnly == waiting[0].FunctionsOnly) {
			waiting = append(waiting, r)
			streamed = streamed && r.takesEOF
		}
	}
	if len(waiting) == 0 || n.snapshotting {
		return
	}
	enough := s.DisklessMaxReplicas > 0 && len(waiting) >= s.DisklessMaxReplicas
	if streamed && !enough && n.host.Now()-waiting[0].since < s.DisklessDelay {
		return
	}
	n.Journal.Commit()
	answer := replication.Answer{Full: true, ID: n.Journal.History().ID, Offset: n.Journal.Offset()}
	tail, err := n.host.StartFullSync(waiting, answer, streamed)
	if err != nil {
		n.logger.Warn().Err(err).Msg("A full sync has to wait")
		return
	}
	n.Journal.Reselect()
	n.tails, n.snapshotting = append(n.tails, tail), true
	for _, r := range waiting {
		r.tail = tail
	}
	n.logger.Info().Int("replicas", len(waiting)).Int64("offset", answer.Offset).Msg("Starting a full sync")
}

// SnapshotTaken lets the next full sync start.
func (n *Node) SnapshotTaken() {
	n.snapshotting = false
	n.startFullSync()
}

// SnapshotBegun says that the first bytes of a snapshot are on their way to r.
func (n *Node) SnapshotBegun(r *Replica) {
	if r.State == Waiting {
		r.State = Receiving
	}
}

// SnapshotSent says that the last ones are.
func (n *Node) SnapshotSent(r *Replica) {
	r.State, r.LastAck = Online, n.host.Now()
	n.countGoodReplicas()
}

// GoLive feeds r from the journal, once it has been sent all that its tail was given.
func (n *Node) GoLive(r *Replica) {
	r.live = true
	n.dropTail(r)
	n.logger.Info().Stringer("replica", r.Addr).Msg("A replica has finished its full sync")
}

func (n *Node) dropTail(r *Replica) {
	tail := r.tail
	if r.tail = nil; tail != nil && !slices.ContainsFunc(n.replicas, func(other *Replica) bool { return other.tail == tail }) {
		n.tails = slices.DeleteFunc(n.tails, func(other io.Writer) bool { return other == tail })
	}
}

// Closed takes the end of a replica's connection.
func (n *Node) Closed(r *Replica) {
	if r.State == Introducing || r.closed {
		return
	}
	r.closed = true
	n.replicas = slices.DeleteFunc(slices.Clone(n.replicas), func(other *Replica) bool { return other == r })
	n.dropTail(r)
	n.countGoodReplicas()
	n.logger.Info().Stringer("replica", r.Addr).Msg("The link with a replica has ended")
	n.host.After(0, func() { // the guard may be what is closing it
		n.Guard.ReplicaClosed(n.host.Now(), r.link)
		n.changed()
	})
}

func (n *Node) dropReplicas() {
	for _, r := range n.replicas {
		r.Conn.Close()
	}
}

// checkReplica keeps a waiting replica alive, and drops one that has gone quiet.
func (n *Node) checkReplica(r *Replica) {
	switch {
	case r.State == Waiting:
		r.Conn.KeepAlive()
	case r.Silent && r.State == Online:
	case n.host.Now()-r.Conn.LastActive() > n.settings.Timeout:
		n.logger.Warn().Stringer("replica", r.Addr).Msg("Dropping a replica after repl-timeout")
		r.Conn.Close()
	}
}

// Acked takes an acknowledgement, between units.
func (n *Node) Acked(r *Replica, a Ack) {
	n.noteAck(r, a)
	n.actOnAck(r, a.Offset)
}

// AckedMidUnit is Acked while a script runs. A change of role, or a message let out, would cut its unit in two.
func (n *Node) AckedMidUnit(r *Replica, a Ack) {
	n.noteAck(r, a)
	if r.ackDeferred {
		return
	}
	r.ackDeferred = true
	n.host.After(0, func() {
		if r.ackDeferred = false; !r.closed {
			n.actOnAck(r, r.Offset)
		}
	})
}

func (n *Node) noteAck(r *Replica, a Ack) {
	r.Offset, r.synced, r.LastAck, r.Acknowledged = max(r.Offset, a.Offset), max(r.synced, a.Synced), n.host.Now(), true
	if a.Held >= 0 {
		r.held = a.Held
	}
	if n.tooFew {
		n.countGoodReplicas()
	}
}

func (n *Node) actOnAck(r *Replica, offset replication.Offset) {
	n.Guard.ReplicaAcked(n.host.Now(), r.link, offset)
	n.refreshGate()
	n.revealUnconfirmed()
	n.host.Tell(Acknowledged)
	n.advanceFailover()
}

// AskForAcks has the replicas acknowledge all that is in the stream.
func (n *Node) AskForAcks() {
	if len(n.replicas) > 0 && n.Leads() && !n.host.Condition().Paused {
		n.Journal.AskForAcks()
	}
}

// Holding counts the replicas that have acknowledged an offset or, if synced is set, have it in their AOFs.
func (n *Node) Holding(offset replication.Offset, synced bool) (count int64) {
	for _, r := range n.replicas {
		if r.State == Online && (!synced && r.Offset >= offset || synced && r.synced >= offset) {
			count++
		}
	}
	return count
}

// HasLaggingReplica reports whether this is a primary whose last write some replica has yet to acknowledge.
func (n *Node) HasLaggingReplica() bool {
	return n.IsPrimary() && slices.ContainsFunc(n.replicas, func(r *Replica) bool { return r.Offset < n.Journal.LastChange().Offset && !r.Silent })
}

// GoodReplicas counts those that are within min-replicas-max-lag.
func (n *Node) GoodReplicas() int { return n.good }

// TooFewReplicas reports whether min-replicas-to-write refuses writes.
func (n *Node) TooFewReplicas() bool { return n.tooFew && n.upstream == nil }

func (n *Node) countGoodReplicas() {
	n.good = 0
	for _, r := range n.replicas {
		if r.State == Online && (n.host.Now()-r.LastAck)/time.Second <= n.settings.MaxLag/time.Second {
			n.good++
		}
	}
	n.tooFew = n.settings.MaxLag > 0 && n.good < n.settings.MinReplicas
}
