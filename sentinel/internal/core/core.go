package core

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"picket/internal/guard"
)

const (
	// longAgo is before any reading of the clock, and safe to subtract.
	longAgo Time = math.MinInt64 / 2
	// farOff is after any reading of the clock.
	farOff Time = math.MaxInt64 / 2

	// pauseThreshold is how overdue a tick is when this process counts as having stood still.
	pauseThreshold = 5 * TickInterval
	saveRetry      = time.Second
	lazySave       = 100 * time.Millisecond
	idLength       = 40
	shortIDLength  = 16
)

// Core is one sentinel's mind.
type Core struct {
	opts   Options
	timing Timing
	rng    *rand.Rand
	now    Time
	tickAt Time // when some group next has to be looked at

	myID         string
	boot         string // tells this run's statuses from an earlier one's
	statusSeq    uint64
	currentEpoch uint64 // at least every epoch seen
	groups       []*group
	byName       map[string]*group

	links       []*link
	inFlight    map[RequestID]*link
	lastLink    LinkID
	lastRequest RequestID
	hosts       map[string]*host

	wire    wire
	out     Output
	drained []Request // the last Output's, in case its save fails
	dirty   bool
	saveBy  Time // when a change that need not be durable at once makes it dirty
	// diskFailed means that memory is ahead of the disk, so nothing that this
	// sentinel says about votes and records may be relied on.
	diskFailed   bool
	saveFailedAt Time

	crashAfterElection, crashAfterPromotion bool
}

// New restores a sentinel from saved, which the shell has put together from
// the state file and the config. Seed rng from the system's entropy.
func New(now Time, opts Options, saved State, rng *rand.Rand) (*Core, error) {
	if saved.Version > StateVersion {
		return nil, fmt.Errorf("sentinel state has version %d; this program reads up to %d", saved.Version, StateVersion)
	}
	c := &Core{
		opts: opts, timing: DefaultTiming(), rng: rng, now: now,
		myID: saved.MyID, currentEpoch: saved.CurrentEpoch, dirty: true, saveBy: farOff,
		byName: map[string]*group{}, inFlight: map[RequestID]*link{}, hosts: map[string]*host{},
	}
	if c.myID == "" {
		c.myID = c.randomID(idLength)
	}
	c.boot = c.randomID(shortIDLength)
	for _, gs := range saved.Groups {
		if err := c.addGroup(gs); err != nil {
			return nil, fmt.Errorf("group %q: %w", gs.Name, err)
		}
	}
	return c, nil
}

func (c *Core) randomID(length int) string {
	const digits = "0123456789abcdef"
	id := make([]byte, length)
	for i := range id {
		id[i] = digits[c.rng.IntN(len(digits))]
	}
	return string(id)
}

// jitter returns a random duration below limit.
func (c *Core) jitter(limit time.Duration) time.Duration {
	return time.Duration(c.rng.Int64N(int64(limit)))
}

func (c *Core) keeps(rule guard.Rule) bool { return c.opts.Dropped.Keeps(rule) }

// Drain returns what the inputs since the last call have asked for.
func (c *Core) Drain() Output {
	out := c.out
	c.out = Output{}
	c.drained = out.Send
	c.dirty = c.dirty || c.now >= c.saveBy
	if c.dirty && (!c.diskFailed || c.now-c.saveFailedAt >= saveRetry) {
		out.Save = c.State()
		c.dirty, c.diskFailed, c.saveBy = false, false, farOff
	}
	return out
}

// SaveFailed reports that the last Output's state was not saved, nor its
// requests sent. The core goes on watching, and tries again each second. Until
// then it neither votes nor leads.
func (c *Core) SaveFailed(now Time) {
	c.advance(now)
	c.dirty, c.diskFailed, c.saveFailedAt = true, true, now
	for _, g := range c.groups {
		if g.election != nil {
			g.abort("-failover-abort-not-elected", "this sentinel cannot save its state")
		}
	}
	for _, req := range c.drained {
		if p, ok := c.takePending(req.ID); ok {
			p.handle(nil)
		}
	}
}

// advance moves the clock. Time in which this process stood still is not held
// against anyone: they are probed afresh, and there is no TILT mode.
func (c *Core) advance(now Time) {
	if gap := now - c.now; now-max(c.now, c.tickAt) > pauseThreshold {
		for _, l := range c.links {
			l.excuse(gap)
		}
		for _, g := range c.groups {
			if gap > g.settings.DownAfter {
				g.steadySince = now
			}
		}
	}
	c.now = max(c.now, now)
}

// Tick lets time pass. Replies are acted on as they come; this is for timeouts.
func (c *Core) Tick(now Time) {
	c.advance(now)
	c.closeUnusedLinks()
	c.tickAt = nextRound(now)
	for _, g := range c.groups {
		if now >= g.stepAt {
			g.step()
		}
		c.tickAt = min(c.tickAt, g.stepAt)
	}
}

// NextTick says when Tick is due. Any input may bring that forward.
func (c *Core) NextTick() Time { return min(c.tickAt, c.saveBy) }

func (c *Core) raiseEpoch(g *group, epoch uint64) {
	if epoch > c.currentEpoch {
		c.currentEpoch, c.dirty = epoch, true
		g.emit(Warning, "+new-epoch", fmt.Sprint(epoch))
	}
}

// MyID returns the id that peers know this sentinel by.
func (c *Core) MyID() string { return c.myID }

// State returns a copy of what must be remembered.
func (c *Core) State() *State {
	s := &State{Version: StateVersion, MyID: c.myID, CurrentEpoch: c.currentEpoch}
	for _, g := range c.groups {
		s.Groups = append(s.Groups, g.state())
	}
	return s
}
