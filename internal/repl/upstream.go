package repl

import (
	"fmt"
	"time"

	"picket/aof"
	"picket/internal/guard"
	"picket/replication"
)

// LinkState is spelled as ROLE spells it.
type LinkState string

// The states of an Upstream.
const (
	Down        LinkState = "connect"
	Handshaking LinkState = "connecting"
	Syncing     LinkState = "sync"
	Connected   LinkState = "connected"
)

const (
	firstRetry = 5 * time.Millisecond
	// A failed connection is tried again within lastRetry. A full sync is costly for the primary: after one that fails, or a
	// divergence, the wait doubles from syncRetry to lastSyncRetry, until a link has lasted for steadyLink.
	lastRetry     = 100 * time.Millisecond
	syncRetry     = time.Second
	lastSyncRetry = 30 * time.Second
	steadyLink    = time.Minute
	// maxKeptTransaction is the largest buffer that outlives its transaction.
	maxKeptTransaction = 256 << 10
)

// Upstream is a replica's end of replication: one primary, and one connection after another to it. Only the Node changes its fields.
type Upstream struct {
	Addr  guard.Addr
	State LinkState
	// DownSince is when the last stream ended, or 0 if there has been none. Problem is why there is none now.
	DownSince time.Duration
	Problem   string

	node        *Node
	connectedAt time.Duration
	// transaction is the stream since a MULTI. It counts only once its EXEC has come.
	transaction []byte
	// lacksDB means that the stream, as a snapshot left it, has a database selected that this node does not have.
	lacksDB bool
	// delay is the last wait before a connection, and syncDelay the last before another full sync, or 0.
	delay, syncDelay time.Duration
	// declined means that the guard has turned down the snapshot that the last connection was offered.
	declined bool
}

// Request begins a handshake. The host adds who the node is, and where it listens.
func (u *Upstream) Request() replication.Request {
	n := u.node
	u.State = Handshaking
	req := replication.Request{Options: []string{guard.HandshakeOption, n.Guard.Greeting()}, Failover: n.failover != nil}
	if n.hasHistory && !n.HasDiverged() {
		req.ID, req.Offset = n.Journal.History().ID, n.Journal.Offset()
	}
	return req
}

// Vet takes the primary's welcome, or "" if it gave none, and says why PSYNC must not be sent.
func (u *Upstream) Vet(welcome string) error { return u.node.Guard.CheckUpstream(welcome) }

// Accept takes the answer to PSYNC. Unless there is an error, the stream follows or, for a full
// sync, a snapshot for Adopt. That will discard the node's stream after keep: see Guard.AcceptSync.
func (u *Upstream) Accept(welcome string, answer replication.Answer) (keep replication.Offset, err error) {
	n := u.node
	keep, err = n.Guard.AcceptSync(n.host.Now(), welcome, answer.ID, answer.Offset)
	if u.declined = err != nil && answer.Full; err != nil {
		return keep, err
	}
	n.endFailover()
	if answer.Full {
		u.State = Syncing
		n.logger.Info().Stringer("primary", u.Addr).Int64("offset", answer.Offset).Msg("Receiving a snapshot")
		return keep, nil
	}
	if answer.ID != n.Journal.History().ID {
		n.Journal.Fork(answer.ID)
		n.dropReplicas()
	}
	n.logger.Info().Stringer("primary", u.Addr).Int64("offset", answer.Offset).Msg("Resumed by partial resync")
	u.beginStream(false)
	return keep, nil
}

// MayDiscardUnsaved decides whether a snapshot replaces the writes after keep, of which the disk would take
// no copy. As in Redis it does, unless the operator has asked for no loss, or it would be a wipe.
func (u *Upstream) MayDiscardUnsaved(keep replication.Offset, snapshotIsEmpty bool) bool {
	mode := u.node.settings.Guard.Mode
	wipe := keep == guard.KeepNothing && (snapshotIsEmpty || u.node.Guard.Guarded())
	return mode != guard.Replicated && (!wipe || mode == guard.None)
}

// Adopt ends a full sync whose snapshot is whole, and has db selected. It calls replace to put that in place of the data.
func (u *Upstream) Adopt(answer replication.Answer, db int, replace func()) {
	n := u.node
	n.Journal.Commit()
	n.dropReplicas()
	replace()
	n.Restore(aof.Position{ReplID: answer.ID, Offset: answer.Offset, DB: db})
	n.host.Replaced()
	u.beginStream(true)
}

func (u *Upstream) beginStream(full bool) {
	n := u.node
	u.lacksDB = n.Journal.DB() >= n.settings.Databases
	u.State, u.Problem, u.connectedAt = Connected, "", n.host.Now()
	n.Guard.Synced(n.host.Now(), full)
}

// FirstDB returns the database to apply a stream in that has just begun.
func (u *Upstream) FirstDB() int {
	if u.lacksDB {
		return 0
	}
	return u.node.Journal.DB()
}

// SelectRefusal is asked when a SELECT arrives, and ChangeRefusal when a command that may change data does.
// They stop what would go to the wrong database, before any of its transaction has run.
func (u *Upstream) SelectRefusal(db int64) string {
	if have := u.node.settings.Databases; db >= int64(have) {
		return fmt.Sprintf("ERR the primary uses database %d, and databases is set to %d", db, have)
	}
	u.lacksDB = false
	return ""
}

// ChangeRefusal is described with SelectRefusal.
func (u *Upstream) ChangeRefusal() string {
	if !u.lacksDB {
		return ""
	}
	return u.SelectRefusal(int64(u.node.Journal.DB()))
}

// Queue keeps the bytes of a command that leaves a transaction open.
func (u *Upstream) Queue(raw []byte) { u.transaction = append(u.transaction, raw...) }

// Forward puts a command that has just been applied, and left db selected, in this node's own journal, after any that were queued.
func (u *Upstream) Forward(raw []byte, db int, changes bool) {
	j := u.node.Journal
	if u.lacksDB {
		db = j.DB()
	}
	j.Forward(u.transaction, raw, db, changes)
	if u.transaction = u.transaction[:0]; cap(u.transaction) > maxKeptTransaction {
		u.transaction = nil
	}
}

// Arrived follows each batch of the stream.
func (u *Upstream) Arrived() { u.node.Guard.DataArrived(u.node.host.Now()) }

// Ack returns what to tell the primary. If ok is false, send only a sign of life.
func (u *Upstream) Ack() (a Ack, ok bool) {
	if u.State != Connected || u.node.saving.retracting {
		return a, false
	}
	n := u.node
	n.Journal.Commit()
	a = Ack{Offset: n.Journal.Offset(), Synced: -1, Held: -1}
	stored := n.host.Stored()
	if stored.Attached && stored.Synced.ReplID == n.Journal.History().ID {
		a.Synced = stored.Synced.Offset
	}
	switch {
	case !n.settings.Guard.Durable || !n.Guard.Guarded():
		return a, true
	case stored.Failed:
		return Ack{Offset: max(a.Synced, 0), Synced: max(a.Synced, 0), Held: a.Offset}, true
	}
	a.Offset = a.Synced
	return a, a.Synced >= 0
}

// Ended takes the end of a connection, or the failure to make one, and returns the wait before the next.
// It may end a FAILOVER, and so call Host.Disconnect.
func (u *Upstream) Ended(cause string) time.Duration {
	n := u.node
	u.delay = u.nextDelay()
	if u.State == Connected && n.HasDiverged() {
		cause = "this replica has diverged"
	}
	if cause != u.Problem {
		u.Problem = cause
		n.logger.Warn().Stringer("primary", u.Addr).Str("cause", cause).Msg("No link with the primary; the data is kept")
	}
	if u.State == Connected {
		n.Guard.LinkChanged()
	}
	u.disconnect()
	if n.failover != nil {
		n.AbortFailover(cause)
	}
	return u.delay
}

func (u *Upstream) nextDelay() time.Duration {
	connected := u.State == Connected
	if connected && u.node.host.Now()-u.connectedAt >= steadyLink {
		u.syncDelay = 0
	}
	switch {
	case u.State == Syncing, connected && u.node.HasDiverged():
		u.syncDelay = min(max(2*u.syncDelay, syncRetry), lastSyncRetry)
		return u.syncDelay
	case connected:
		return firstRetry
	case u.declined: // perhaps only for the moment of an election
		u.declined = false
		return min(2*u.delay, syncRetry)
	}
	return min(2*u.delay, lastRetry)
}

func (u *Upstream) disconnect() {
	if u.State == Connected {
		u.DownSince = u.node.host.Now()
	}
	u.State, u.transaction = Down, nil
}
