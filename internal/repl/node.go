package repl

import (
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/gate"
	"picket/internal/guard"
	"picket/internal/journal"
	"picket/replication"
)

// Node is both ends of a data node's replication.
type Node struct {
	Journal *journal.Journal
	Gate    *gate.Gate
	// Guard may be asked anything. Whatever can move its verdicts or its watermark goes through the Node.
	Guard *guard.Guard
	Syncs SyncCounts

	host     Host
	logger   zerolog.Logger
	settings Settings
	// loading is true until Start.
	loading bool

	// following is the primary, or zero on one. upstream is the link to it, and nil while loading too.
	following guard.Addr
	upstream  *Upstream
	// hasHistory is false until the data belongs to a history that another node might share.
	hasHistory bool
	failover   *Failover

	source
	fence
	saving saving
}

// Boot is what a node knows when it starts.
type Boot struct {
	RunID    string
	Settings Settings
	// Following is replicaof, and Saved what Host.SaveState last wrote.
	Following guard.Addr
	Saved     guard.State
	Logger    zerolog.Logger
}

// New returns a node that has yet to load its data.
func New(host Host, b Boot) (n *Node, err error) {
	n = &Node{Gate: gate.New(), host: host, logger: b.Logger, settings: b.Settings, following: b.Following, loading: true}
	n.confirmed, n.saving.state = gate.AllConfirmed, b.Saved
	n.Journal = journal.New(host.NewID(), b.Settings.BacklogSize, (*sink)(n))
	n.countGoodReplicas()
	n.Guard, err = guard.New(host.Now(), (*guardHost)(n), b.RunID, b.Settings.Guard, b.Saved)
	return n, err
}

// Configure applies changed settings.
func (n *Node) Configure(s Settings) {
	n.settings = s
	n.Journal.Resize(s.BacklogSize)
	n.countGoodReplicas()
	n.saving.configuring = true
	n.Guard.Configure(n.host.Now(), s.Guard)
	n.saving.configuring = false
	n.changed()
}

// Restore takes up the history that loaded data belongs to.
func (n *Node) Restore(p aof.Position) {
	n.Journal.Restore(p)
	n.hasHistory = true
}

// Inherit follows the load of an AOF that had been synced through mark, if that is known.
// The membership of earlier runs passes to this one only with all that they acknowledged.
func (n *Node) Inherit(mark aof.Position) {
	switch {
	case !n.hasHistory:
		n.Guard.Disinherit(n.host.Now(), "its append-only log is missing, or was cut or added to by another program")
	case mark.ReplID != "" && !n.Guard.Covers(mark.ReplID, mark.Offset):
		n.Guard.Disinherit(n.host.Now(), fmt.Sprintf("its append-only log had reached offset %d of history %s, and now ends at offset %d of %s",
			mark.Offset, mark.ReplID, n.Journal.Offset(), n.Journal.History().ID))
	}
}

// Start takes up the role, once the data is loaded.
func (n *Node) Start() {
	n.loading = false
	switch {
	case !n.following.IsZero():
		n.follow(n.following)
	case n.hasHistory && !n.Guard.Guarded():
		// Replicas may hold more of the old history than was saved, so it must not go on under its id.
		n.Journal.Fork(n.host.NewID())
	}
	n.changed()
}

// IsPrimary is also true of a node that is still loading, and will be a replica.
func (n *Node) IsPrimary() bool { return n.upstream == nil }

// Following returns the address of the node's primary, or zero.
func (n *Node) Following() guard.Addr { return n.following }

// Upstream returns the link to the primary, or nil.
func (n *Node) Upstream() *Upstream { return n.upstream }

// IsStale reports whether this is a replica that has no stream from its primary.
func (n *Node) IsStale() bool { return n.upstream != nil && n.upstream.State != Connected }

// HasHistory reports whether another node might share the data's history.
func (n *Node) HasHistory() bool { return n.hasHistory }

// Leads reports whether the node may add to the stream of its own accord, pauses aside.
func (n *Node) Leads() bool { return n.upstream == nil && !n.loading && n.write == guard.Run }

// EndUnit ends the open unit as the role demands. Drop one that is being replayed, or comes from a primary.
func (n *Node) EndUnit() {
	switch {
	case n.loading:
		n.Journal.DropUnit()
	case n.upstream == nil:
		n.Journal.EndUnit()
	default:
		n.Journal.EndLocalUnit()
	}
}

// Tick does what is due once a second. With leaving set the offset stands still, for replicas to catch up with.
func (n *Node) Tick(leaving bool) {
	// Pauses do not stop the pings, since they can outlast repl-timeout.
	if now := n.host.Now(); n.Leads() && !leaving && n.failover == nil && len(n.replicas) > 0 && now-n.lastPing >= n.settings.PingPeriod {
		n.lastPing = now
		n.Journal.Ping()
	}
	for _, r := range n.replicas {
		n.checkReplica(r)
	}
	n.countGoodReplicas()
	n.startFullSync()
}

// TickGuard lets the guard's time pass, and returns when to call it again.
func (n *Node) TickGuard() time.Duration {
	n.Journal.Commit()
	n.Guard.Tick(n.host.Now())
	n.refreshGate()
	return n.Guard.NextTick()
}

// Command answers PICKET. Under a Saver, see AfterSave and WhenDurable.
func (n *Node) Command(args []string) ([]string, error) {
	n.Journal.Commit() // so that a seal reports the final offset
	defer n.refreshGate()
	return n.Guard.Command(n.host.Now(), args)
}

// Insist is the guard's, between units. Guard.Committed may have moved at each Acknowledged and Resume.
func (n *Node) Insist(offset replication.Offset) {
	n.Journal.Commit()
	n.Guard.Insist(n.host.Now(), offset)
}

// Leave is the guard's, at the start of a shutdown.
func (n *Node) Leave() {
	n.Guard.Leave(n.host.Now())
	n.refreshGate()
}

// ReplicaOf obeys an operator who names a primary other than the present one, or none. If that is
// allowed, and a primary steps down, it calls before first. An error's text is the reply.
func (n *Node) ReplicaOf(addr guard.Addr, before func()) error {
	if err := n.leaveGroup(); err != nil {
		return err
	}
	if addr.IsZero() {
		n.promote(n.host.NewID())
		return nil
	}
	if n.IsPrimary() {
		before()
	}
	n.follow(addr)
	return nil
}

func (n *Node) leaveGroup() error {
	defer n.changed()
	return n.Guard.ReplicaOf(n.host.Now())
}

func (n *Node) setFollowing(addr guard.Addr) {
	n.following = addr
	n.host.Tell(RoleChanged)
}

// endRole gives what a transaction has written so far to the role that it was written in.
func (n *Node) endRole() {
	n.EndUnit()
	n.Journal.Commit()
	n.detach()
}

// detach stops following. The node stays a replica, and its offset stays where it is.
func (n *Node) detach() {
	if n.upstream != nil {
		n.host.Disconnect()
		n.upstream.disconnect()
	}
}

func (n *Node) follow(addr guard.Addr) {
	n.endRole()
	if n.IsPrimary() {
		n.hasHistory = n.hasHistory || n.Journal.Offset() > 0
		n.dropReplicas()
		n.host.Tell(SteppedDown)
		n.Gate.Conceal()
	}
	n.setFollowing(addr)
	n.logger.Info().Stringer("primary", addr).Msg("Now a replica")
	n.upstream = &Upstream{node: n, Addr: addr, State: Down, delay: firstRetry}
	n.host.Connect(n.upstream)
	n.changed()
}

func (n *Node) promote(id string) {
	n.endRole()
	n.upstream = nil
	n.setFollowing(guard.Addr{})
	n.Journal.Fork(id)
	n.host.Tell(Promoted)
	if n.HasDiverged() {
		// The data may hold a part of the unit that failed, which neither the files nor any replica of the same history does.
		n.Journal.Disown()
		n.host.Replaced()
	}
	n.hasHistory = true
	n.Journal.AssumeChanged()
	n.dropReplicas() // they learn the new id by a partial resync
	n.logger.Info().Str("replid", id).Int64("offset", n.Journal.Offset()).Msg("Now a primary")
	n.changed()
}

// ChangeHistory starts a history that no replica can resume in.
func (n *Node) ChangeHistory() {
	n.Journal.Fork(n.host.NewID())
	n.Journal.Disown()
}

// Reloaded is for a primary whose data has become something that neither its replicas nor its files hold.
func (n *Node) Reloaded() {
	n.Journal.Commit()
	n.dropReplicas()
	n.Restore(aof.Position{ReplID: n.host.NewID(), Offset: n.Journal.Offset()})
	n.host.Replaced()
}

// HasDiverged reports whether something from the primary has failed here, in this run or an earlier one.
func (n *Node) HasDiverged() bool { return n.Guard.Diverged() != "" }

// Diverge is called when something from the primary fails. The host ends the link, and forwards
// nothing from that unit on. The replica then takes only a full sync.
func (n *Node) Diverge(why string) {
	if !n.HasDiverged() {
		n.logger.Error().Err(errors.New(why)).Msg("This replica has diverged from its primary, and cannot be promoted until it has synced in full")
	}
	n.Guard.Diverge(n.host.Now(), why)
}

// Priority is what INFO shows. Sentinels of any kind never promote a replica that has 0.
func (n *Node) Priority() int {
	if n.HasDiverged() {
		return 0
	}
	return n.settings.Guard.Priority
}
