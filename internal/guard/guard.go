package guard

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
)

const (
	// TickInterval is the least that NextTick returns.
	TickInterval  = 10 * time.Millisecond
	idleTick      = 100 * time.Millisecond
	ticksPerLease = 2 * probesPerLease

	saveRetry = time.Second
	// lazySave outlasts an election, whose outcome is saved anyway.
	lazySave      = 200 * time.Millisecond
	leaveBound    = SwitchoverBound + 2*time.Second
	maxFormerRuns = 8
)

// Guard applies the write-safety rules to one data node.
type Guard struct {
	host  Host
	cfg   Config
	state State

	bootedAt  Time
	bootEpoch uint64
	runID     string
	id        string // as a member; changes with each release
	releases  int
	former    []string // earlier runs whose data this one loaded in full
	durable   bool     // Config.Durable has held since boot

	saveErr error
	// saveBy is when Tick saves a state that is ahead of the disk, or forever.
	saveBy Time

	// term is set from an appointment until the node follows another or is released.
	term      *term
	holdUntil Time // while sealed, clients wait until then for the outcome
	links     []attached
	callers   []Addr
	forgot    []string // voters that have sent FORGET

	seen    Status // at the last look
	movedAt Time   // when the offset was last seen to have moved
	tickAt  Time
	shown   [2]Verdict // for reads and writes, as last announced to the host

	leaving   bool
	leaveFrom uint64 // the term in which it began to leave
	leaveBy   Time
}

// New returns the guard of a node that has just booted. It does not call host.
func New(now Time, host Host, runID string, cfg Config, saved State) (*Guard, error) {
	if saved.Version > StateVersion {
		return nil, fmt.Errorf("write-safety state has version %d; this program reads up to %d", saved.Version, StateVersion)
	}
	for _, r := range []*Record{saved.Record, saved.Proposed} {
		if r == nil {
			continue
		}
		if err := r.Validate(); err != nil {
			return nil, fmt.Errorf("write-safety state: %w", err)
		}
	}
	g := &Guard{
		host: host, cfg: cfg, state: saved, runID: runID, id: runID, durable: cfg.Durable,
		bootedAt: now, bootEpoch: saved.Epoch, movedAt: now, tickAt: now, saveBy: forever,
	}
	if cfg.Durable {
		g.former = saved.DurableRuns[max(0, len(saved.DurableRuns)-maxFormerRuns):]
	}
	if cfg.Mode == None && g.Guarded() {
		g.state = g.state.released()
		g.former = nil
		g.saveBy = now
	}
	return g, nil
}

func (s State) released() State {
	return State{Group: s.Group, Epoch: s.Epoch, Founded: s.Founded, Released: true}
}

// Guarded reports whether the node belongs to a protected group.
func (g *Guard) Guarded() bool { return g.state.Group != "" && !g.state.Released }

func (g *Guard) sealed() bool {
	return g.Guarded() && g.state.Epoch > StampOf(g.state.Record).Epoch
}

func (g *Guard) keeps(rule Rule) bool { return g.cfg.Dropped.Keeps(rule) }

// Configure applies changed directives. Mode None releases the node.
func (g *Guard) Configure(now Time, cfg Config) {
	if g.term != nil && !g.Gated() {
		g.term.unreplicated = g.host.Status().Offset
	}
	g.cfg = cfg
	if g.durable && !cfg.Durable {
		g.durable = false
		if g.Guarded() {
			g.adopt(now, g.state)
		}
	}
	if cfg.Mode == None && g.Guarded() {
		g.release(now, "write-safety was set to none")
		g.resume()
	}
	g.settle(now)
	g.host.Changed()
}

// Tick lets time pass.
func (g *Guard) Tick(now Time) {
	if g.term != nil && now-g.tickAt > g.term.lagLimit() {
		// This process stood still, which is no fault of its replicas.
		g.term.excuseUntil = now + g.term.lagLimit()
	}
	g.tickAt = now
	if now >= g.saveBy {
		g.adopt(now, g.state)
	}
	if status := g.observe(now); !status.isPrimary() && g.hasOnlyFirstSeal() {
		// It was made a replica while another program ran here. If the group has
		// stayed plain, no order would ever free it.
		g.release(now, "it is no longer the primary that was sealed to begin protection")
	}
	g.settle(now)
}

// NextTick says how long the host may wait for the next Tick. Ticks decide only how
// soon trouble is acted on, never what is safe, so a node with none wakes seldom.
func (g *Guard) NextTick() time.Duration {
	switch t := g.term; {
	case g.shown[1] != Run || g.sealed() || t != nil && t.proposed != nil:
		return TickInterval
	case !g.Guarded() || g.state.Record == nil:
		return idleTick
	}
	return min(max(g.state.Record.Lease/ticksPerLease, TickInterval), idleTick)
}

// DataArrived is called after a replica has applied some of its primary's stream.
// An election waits out a lease from the last such time, which Tick would find late.
func (g *Guard) DataArrived(now Time) { g.observe(now) }

// hasOnlyFirstSeal reports whether all that ties the node to its group is an
// earlier run's seal for the election that was to found it.
func (g *Guard) hasOnlyFirstSeal() bool {
	s := &g.state
	return g.Guarded() && s.Record == nil && len(s.Histories) == 0 && s.Epoch == s.Founded && s.Epoch == g.bootEpoch
}

// observe reads the host's status and notes whether data has arrived.
func (g *Guard) observe(now Time) Status {
	status := g.host.Status()
	if status.Offset != g.seen.Offset || status.ReplID != g.seen.ReplID {
		g.movedAt = now
	}
	g.seen = status
	return status
}

func (g *Guard) position(status Status) Position {
	if status.Loading {
		return Position{}
	}
	return positionIn(g.state.Histories, status.ReplID, status.Offset)
}

// commit makes next the state, if it can be saved.
func (g *Guard) commit(now Time, next State) error {
	next.Version = StateVersion
	next.DurableRuns = nil
	if g.durable && !next.Released {
		next.DurableRuns = append(slices.Clone(g.former), g.id)
	}
	err := g.host.Save(next)
	if err != nil && g.saveErr == nil {
		g.host.Log(true, "cannot save the write-safety state: "+err.Error())
	}
	g.saveErr, g.saveBy = err, forever
	if err != nil {
		g.saveBy = now + saveRetry
		return errors.New("cannot save the write-safety state")
	}
	g.state = next
	return nil
}

// adopt makes next the state even if the disk fails, and leaves it to Tick to
// try again. It is for changes that a restart may undo, as that ends the
// membership too: a primary with a full disk can still be sealed.
func (g *Guard) adopt(now Time, next State) {
	if g.commit(now, next) != nil {
		g.state = next
	}
}

// adoptLazily is adopt without an fsync in the way of a failover.
func (g *Guard) adoptLazily(now Time, next State) {
	g.state, g.saveBy = next, min(g.saveBy, now+lazySave)
}

// withRecord returns the state of a node that obeys the chosen record r.
func (g *Guard) withRecord(r *Record) State {
	next := g.state
	if !g.Guarded() {
		next = State{}
	}
	next.Group, next.Epoch, next.Founded = r.Group, r.Epoch, r.Founded
	next.Sealer, next.Seals, next.Proposed = "", 0, nil
	if !StampOf(next.Record).After(r.Stamp) {
		next.Record = r
	}
	return next
}

// release takes the node out of its group. It gets a new ID, so that no
// record that names it counts on its data any more.
func (g *Guard) release(now Time, why string) {
	g.endTerm()
	g.releases++
	g.id = g.runID + "." + strconv.Itoa(g.releases)
	g.former, g.forgot, g.callers = nil, nil, nil
	g.adopt(now, g.state.released())
	g.host.Log(true, "left the protected group: "+why)
}

// resume goes on in the node's present role after a release. A primary starts
// a history of its own, since the last one stands for an epoch.
func (g *Guard) resume() {
	if status := g.host.Status(); status.isPrimary() {
		g.host.Promote(newReplID(g.id, 0))
	} else {
		g.host.Follow(status.Upstream)
	}
}

func (g *Guard) endTerm() {
	if g.term != nil {
		g.host.Abandon()
		g.term = nil
	}
}

// ReplicaOf is asked before an operator's REPLICAOF or FAILOVER changes whom
// the node follows. Unless it returns an error, whose text is the RESP reply,
// the node has left its group and the host goes ahead.
func (g *Guard) ReplicaOf(now Time) error {
	if !g.Guarded() {
		return nil
	}
	if r := g.state.Record; r != nil && (g.cfg.Mode == Replicated || r.Mode == Replicated) {
		return errors.New("ERR write-safety is replicated, so changing primaries by hand could lose acknowledged writes. " +
			"Use SENTINEL FAILOVER <group>, or first release this node with CONFIG SET write-safety none")
	}
	g.release(now, "it was told to change primaries by hand")
	g.host.Changed()
	return nil
}

// Leave starts a graceful shutdown: a primary asks the sentinels for a
// switchover. The host keeps serving until MayStop.
func (g *Guard) Leave(now Time) {
	if g.leaving {
		return
	}
	g.leaving, g.leaveBy = true, now+leaveBound
	if g.term != nil {
		g.leaveFrom = g.term.chosen.Epoch
		g.nudge()
	}
}

// MayStop reports whether the switchover that Leave asked for is over, or
// cannot happen. It turns true within a few seconds.
func (g *Guard) MayStop(now Time) bool {
	t := g.term
	if t == nil || t.chosen.Epoch != g.leaveFrom || now >= g.leaveBy {
		return true
	}
	if g.sealed() {
		return false
	}
	return !t.hasConnectedMember() || !t.couldChoose(now, t.chosen.Voters)
}

func (g *Guard) nudge() { g.host.Nudge(NudgePrefix + g.runID) }
