package repl

import (
	"time"

	"picket/internal/gate"
	"picket/internal/guard"
	"picket/replication"
)

const (
	// errStraddled refuses the rest of a pipeline whose first part ran. On READONLY, some clients would send all of it again.
	errStraddled = "ABORTED The primary changed in the middle of this pipeline, and this command was not run"
	// errUnconfirmed fails a read in a pipeline that has an uncertain write. On MASTERDOWN, some clients would send all of it again.
	errUnconfirmed = "ABORTED This command changed nothing, and the group did not confirm its reply"
	// HangUp stands for a refusal that is no reply: the connection is closed.
	HangUp = "hang up"
)

// fence is the guard's word on clients' commands and replies.
type fence struct {
	// read and write are the verdicts as of checkedAt. On a replica they are Run.
	read, write guard.Verdict
	checkedAt   time.Duration
	// lapsed means that there is no lease, and wantsDemand that the guard should hear of the next command.
	lapsed, wantsDemand bool
	// clear means that write is Run, and that neither of those is set.
	clear bool
	// demanding is true until the guard has heard.
	demanding bool
	// confirmed is the gate's watermark, retractions aside.
	confirmed replication.Offset
	// gated means that replies wait for replicas.
	gated bool
	// overran means that a write has outlasted the lease, and that the gate stays where it is until that is renewed.
	overran bool
}

// Access is the most that a command can do with the data.
type Access uint8

const (
	// NoData is for what connections, sentinels and operators need of a node in any state.
	NoData Access = iota
	Reads
	// MayWrite is for a command that is no write but can reach the stream, such as PUBLISH or EVAL.
	MayWrite
	Writes
)

// Standing is how a client stands toward a node that may have stopped being its primary.
type Standing struct {
	// Dismissed clients get no more data, and are closed once idle. Refused ones have been told so.
	Dismissed, Refused bool
	// MidPipeline is true from a command with effects until all that came with it has been answered.
	MidPipeline bool
	// Movable means that a proxy takes the connection to the next primary, so that HangUp is the best refusal.
	Movable bool
}

// Serves reports whether every command may run without a word to Postpones.
func (n *Node) Serves() bool { return n.clear }

// Verdict is the guard's, as of the last Refresh. It is Run on an idle primary that has let its lease lapse.
func (n *Node) Verdict(a Access) guard.Verdict {
	switch {
	case n.write == guard.Run || a == NoData:
		return guard.Run
	case a == Writes, a == MayWrite && n.write != guard.NoReplicas:
		return n.write
	}
	return n.read // a script that turns out to write is refused then
}

// Postpones reports whether a client's command has to wait for Resume. Ask it of each one, unless Serves.
func (n *Node) Postpones(a Access) bool {
	if a == NoData {
		return false
	}
	n.demand()
	v := n.Verdict(a)
	return v == guard.Hold || v == guard.Run && n.lapsed
}

// demand has the guard told of a command, between units.
func (n *Node) demand() {
	if !n.wantsDemand || n.demanding {
		return
	}
	n.demanding = true
	n.host.After(0, func() {
		n.demanding = false
		n.Guard.Demand(n.host.Now())
		n.refreshGate()
	})
}

// MayRefuse is false if Refusal has nothing to say to a client, whatever its command.
func (n *Node) MayRefuse(s *Standing) bool {
	return n.write != guard.Run || s.Dismissed || n.upstream != nil && n.Guard.Deposed()
}

// Refusal returns the error for a client's command, HangUp, or "". queued says that it would join a transaction.
func (n *Node) Refusal(s *Standing, a Access, queued, sentinel bool) string {
	v := n.Verdict(a)
	if a != NoData && (s.Dismissed || n.upstream != nil && !sentinel && n.Guard.Deposed()) {
		if v = guard.PrimaryDown; a != Reads {
			v = guard.ReadOnly
		}
	}
	if !v.Closes() {
		return v.Refusal()
	}
	if s.Movable {
		return HangUp
	}
	if v == guard.PrimaryDown && queued {
		return "" // EXEC is refused, or a write before it, with the error that libraries act on
	}
	unwarned := s.Dismissed && !s.Refused
	s.Dismissed, s.Refused = true, true
	switch {
	case s.MidPipeline:
		return errStraddled
	case v == guard.PrimaryDown && unwarned:
		return HangUp // as under Redis Sentinel: most libraries reconnect, where MASTERDOWN would reach the application
	}
	return v.Refusal()
}

// Refresh takes the guard's verdicts. One reading of the clock, after a batch of commands has arrived, serves the whole batch.
func (n *Node) Refresh(now time.Duration) {
	read, write, lapsed := n.read, n.write, n.lapsed
	n.checkedAt = now
	if n.upstream != nil || n.loading {
		n.read, n.write = guard.Run, guard.Run
	} else if n.write = n.Guard.Admit(now, true); n.write == guard.Run {
		n.read = guard.Run
	} else {
		n.read = n.Guard.Admit(now, false)
	}
	held, wantsDemand := n.Guard.Lease(now)
	n.lapsed, n.wantsDemand, n.clear = !held, wantsDemand, n.write == guard.Run && held && !wantsDemand
	// A lapse holds commands back, and the guard does not announce its end.
	if n.read != read || n.write != write || lapsed && held {
		n.host.Tell(Resume)
	}
}

// CheckLease follows each command, while its unit is open. One that was slow, or a pause
// of the process, may have outlasted the lease that admitted it, and a successor may be serving.
func (n *Node) CheckLease(now time.Duration) {
	if now-n.checkedAt > time.Millisecond || !n.clear {
		n.recheckLease(now)
	}
}

func (n *Node) recheckLease(now time.Duration) {
	if now-n.checkedAt > time.Millisecond {
		n.Refresh(now)
	}
	if (n.write != guard.Run || n.lapsed) && n.Journal.UnitChanges() && !n.gated && n.Guard.Guarded() {
		n.overran = true
		n.confirm(min(n.confirmed, n.Journal.Offset()))
		n.demand()
	}
}

// changed follows whatever may have moved the guard's verdicts or its watermark.
func (n *Node) changed() {
	n.refreshGate()
	n.host.Tell(Resume)
}

func (n *Node) refreshGate() {
	n.Refresh(n.host.Now())
	if n.overran && (n.write == guard.Hold || n.write == guard.Run && n.lapsed) {
		if n.lapsed {
			n.demand()
		}
		return
	}
	if n.confirmed != gate.AllConfirmed && (!n.IsPrimary() || n.overran && n.write != guard.Run) {
		n.AbandonReplies() // nothing will ever confirm them now
	}
	n.gated, n.overran = n.IsPrimary() && n.Guard.Gated(), false
	n.Journal.SetGated(n.gated)
	switch {
	case !n.IsPrimary():
		n.confirm(gate.AllConfirmed)
	case n.gated && n.Guard.Saving(): // a member that is being dropped counts until a restart would know of that
		n.confirm(min(n.Guard.Safe(), n.confirmed))
	default:
		n.confirm(n.Guard.Safe())
	}
}

func (n *Node) confirm(offset replication.Offset) {
	if n.confirmed = offset; n.saving.retracting {
		offset = -1
	}
	n.Gate.SetConfirmed(offset)
}

// AbandonReplies fails the replies that wait for replicas.
func (n *Node) AbandonReplies() {
	if n.gated && n.write != guard.Run && n.write != guard.NoReplicas {
		// Celery and RQ exit on UNCERTAIN, and take a closed connection to mean the same, as it does with Redis.
		n.Gate.DropWorkers()
	}
	n.Gate.Fail(func(h gate.Hold, withWrite bool) string {
		switch {
		case h.Need.Offset <= n.confirmed:
			return ""
		case h.Kind.IsWrite():
			return guard.ErrUncertain
		case withWrite:
			return errUnconfirmed
		}
		return guard.PrimaryDown.Refusal()
	})
}

// revealUnconfirmed lets reads go on when full disks have stopped the group. The last writes cannot be confirmed then, and
// would hold back every read. Once each member has them in memory no failover takes them back, so they may be seen.
func (n *Node) revealUnconfirmed() {
	last := n.Journal.LastChange().Offset
	if !n.gated || n.Gate.Shows(last) || n.write != guard.NoReplicas && !n.host.Condition().DiskFailed {
		return
	}
	holds := func(link guard.LinkID) bool {
		for _, r := range n.replicas {
			if r.link == link {
				return max(r.Offset, r.held) >= last
			}
		}
		return false
	}
	if n.Guard.AllMembers(holds) {
		n.Gate.Reveal(last, guard.ErrUncertain)
	}
}

// HoldsUnconfirmed reports whether the data, the open unit included, has a write that a failover could take back.
func (n *Node) HoldsUnconfirmed() bool { return n.Journal.Dependency().Offset > n.confirmed }

// guardHost is the Node as its guard sees it.
type guardHost Node

func (h *guardHost) Status() guard.Status {
	c := h.host.Condition()
	return guard.Status{
		ReplID: h.Journal.History().ID, Offset: h.Journal.Offset(), Upstream: h.following,
		Streaming: h.upstream != nil && h.upstream.State == Connected,
		Loading:   h.loading, DiskFailed: c.DiskFailed, Empty: !h.loading && c.Empty,
	}
}

func (h *guardHost) Promote(replID string) {
	changed := h.upstream != nil
	(*Node)(h).promote(replID)
	if changed {
		h.host.Tell(RoleOrdered)
	}
}

func (h *guardHost) Follow(addr guard.Addr) {
	n, changed := (*Node)(h), addr != h.following
	if n.following.IsZero() {
		n.host.Tell(Deposed)
	}
	if n.loading { // Start connects
		n.setFollowing(addr)
	} else {
		n.follow(addr)
	}
	if changed {
		n.host.Tell(RoleOrdered)
	}
}

func (h *guardHost) Probe() {
	if h.upstream == nil {
		h.Journal.AskForAcks()
	}
}

func (h *guardHost) Detach()               { (*Node)(h).detach() }
func (h *guardHost) Nudge(payload string)  { h.host.Nudge(payload) }
func (h *guardHost) Reach(addr guard.Addr) { h.host.Reach(addr) }
func (h *guardHost) Changed()              { (*Node)(h).changed() }
func (h *guardHost) Abandon()              { (*Node)(h).AbandonReplies() }
func (h *guardHost) Dismiss()              { h.host.Tell(Fenced) }

func (h *guardHost) Log(warning bool, text string) {
	if warning {
		h.logger.Warn().Msg(text)
	} else {
		h.logger.Info().Msg(text)
	}
}
