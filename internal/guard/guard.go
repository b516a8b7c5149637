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
	previous  []string // earlier runs on this state file
	former    []string // those whose data this one loaded in full
	durable   bool     // Config.Durable has held since boot
	// eligible is set once a record could name this run. Other runs are not remembered, so that a crash loop forgets none that matters.
	eligible  bool
	joined    bool // this run has been appointed, or has found a serving primary
	homeNoted bool
	// synced is set once this run has synced as a replica, since it last was a primary.
	synced, wasPrimary bool

	onDisk    State
	triedDisk bool
	saveErr   error
	// saving is set while a save has no outcome, and unawaited if nothing has to wait for that.
	saving, unawaited bool
	// saveBy is when Tick saves a state that is ahead of the disk, or forever.
	saveBy Time

	// term is set from an appointment until the node follows another or is released.
	term      *term
	holdUntil Time // while sealed, clients wait until then for the outcome
	// beforeSeal is what a withdrawal restores. It is nil unless one election alone has stopped the node.
	beforeSeal *State
	withdrawn  uint64 // the epoch of the last election that has given up
	founding   bool   // its seal is to protect a group that has run unprotected
	hearsay    *hearsay
	reaches    []*reach
	links      []attached
	callers    []Addr
	forgot     []string // voters that have sent FORGET

	seen    Status // at the last look
	movedAt Time   // when the offset was last seen to have moved
	tickAt  Time
	shown   [2]Verdict // for reads and writes, as last announced to the host

	leaving   bool
	leaveFrom uint64 // the term in which it began to leave
	leaveBy   Time

	scratch scratch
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
		onDisk: saved, previous: latestRuns(saved.Runs),
	}
	if cfg.Durable {
		g.former = latestRuns(saved.DurableRuns)
	}
	if cfg.Mode == None && g.Guarded() {
		g.state = g.state.released()
		g.former = nil
		g.saveBy = now
	}
	if len(saved.DurableRuns) > 0 && !cfg.Durable {
		// What this run writes is not fsynced, and no later one may take it for the earlier runs' data.
		g.saveBy = now
	}
	return g, nil
}

// Guarded reports whether the node belongs to a protected group.
func (g *Guard) Guarded() bool { return g.state.guarded() }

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
	if g.saving {
		g.adoptMeanwhile(now, g.state)
	} else if now >= g.saveBy {
		g.adopt(now, g.state)
	}
	g.expireHearsay(now)
	status := g.observe(now)
	g.dropFirstSeal(now, status)
	if status.isPrimary() && !status.Loading && !g.Guarded() {
		g.forgetDivergence(now) // whatever it holds is now the original
	}
	g.settle(now)
}

// NextTick says how long the host may wait for the next Tick. Ticks decide only how
// soon trouble is acted on, never what is safe, so a node with none wakes seldom.
func (g *Guard) NextTick() time.Duration {
	switch t := g.term; {
	case g.shown[1] != Run || g.sealed() || t != nil && t.proposed != nil:
		return TickInterval
	case t == nil:
		return idleTick
	default:
		return min(max(t.upkeep(g.tickAt)/ticksPerLease, TickInterval), idleTick)
	}
}

// DataArrived is called after a replica has applied some of its primary's stream.
// An election waits out a lease from the last such time, which Tick would find late.
func (g *Guard) DataArrived(now Time) { g.observe(now) }

// dropFirstSeal frees a node that is tied to its group only by the seal of the
// election that was to found it, if no order may ever come to do so.
func (g *Guard) dropFirstSeal(now Time, status Status) {
	if s := &g.state; !g.Guarded() || s.Record != nil || len(s.Histories) > 0 || s.Epoch != s.Founded {
		return
	}
	switch {
	case !status.isPrimary() && g.state.Epoch == g.bootEpoch:
		// It was made a replica while another program ran here.
		g.release(now, "it is no longer the primary that was sealed to begin protection")
	case status.isPrimary() && g.founding && g.cfg.Mode == Unset && now >= g.holdUntil-idleTick:
		g.release(now, "the sentinels have not finished protecting it")
		g.resume()
	}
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
	if status.Loading || g.state.Diverged != "" {
		return Position{}
	}
	return positionIn(g.state.Histories, status.ReplID, status.Offset)
}

// withRecord returns the state of a node that obeys the chosen record r.
func (g *Guard) withRecord(r *Record) State {
	next := g.state
	if !g.Guarded() {
		next = next.outside()
	}
	next.Group, next.Epoch, next.Founded = r.Group, r.Epoch, r.Founded
	next.Sealer, next.Seals, next.Proposed = "", 0, nil
	if !StampOf(next.Record).After(r.Stamp) {
		next.Record = r
	}
	return next
}

// renounceMembership gives the node a new ID, so that no record that names it
// counts on its data any more.
func (g *Guard) renounceMembership() {
	g.previous = latestRuns(append(slices.Clip(g.previous), g.id))
	g.releases++
	g.id, g.former = g.runID+"."+strconv.Itoa(g.releases), nil
}

// release takes the node out of its group.
func (g *Guard) release(now Time, why string) {
	g.endTerm()
	g.renounceMembership()
	g.forgot, g.callers, g.hearsay, g.beforeSeal, g.founding = nil, nil, nil, nil, false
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
	if g.saveBy != forever {
		// The next run has only the file, by which to place its data and to name the members.
		g.adoptMeanwhile(now, g.state)
	}
	if g.term != nil {
		g.leaveFrom = g.term.chosen.Epoch
		g.nudge()
	}
}

// Stay undoes Leave, after a shutdown that has failed or was aborted.
func (g *Guard) Stay(Time) {
	g.leaving = false
	g.nudge()
}

// MayStop reports whether the switchover that Leave asked for is over, or
// cannot happen. It turns true within a few seconds.
func (g *Guard) MayStop(now Time) bool {
	t := g.term
	switch {
	case now >= g.leaveBy:
		return true
	case g.saving:
		return false
	case t == nil || t.chosen.Epoch != g.leaveFrom:
		return true
	case g.sealed():
		return false
	}
	return !t.hasConnectedMember() || !t.couldChoose(now, t.chosen.Voters)
}

func (g *Guard) nudge() { g.host.Nudge(NudgePrefix + g.runID) }
