package guard

import (
	"errors"
	"slices"
	"time"
)

const (
	saveRetry = time.Second
	// lazySave outlasts an election, whose outcome is saved anyway.
	lazySave = 200 * time.Millisecond
)

// ErrSaving is returned by a Host.Save that works in the background and has no outcome yet. An order that needs the
// outcome returns it too, having changed nothing that matters, and is to be given again. Tick asks again for the rest.
var ErrSaving = errors.New("the write-safety state is being saved")

// Saving reports whether a save is under way that replies to PICKET have to wait for.
func (g *Guard) Saving() bool { return g.saving && !g.unawaited }

// AwaitsOutcome reports whether the last Host.Save returned ErrSaving.
func (g *Guard) AwaitsOutcome() bool { return g.saving }

// StateVersion is the version of State that this code writes. Fields may be
// added within a version if a reader that ignores them stays safe.
const StateVersion = 1

// State is what a node must remember. It marshals to JSON.
type State struct {
	Version int    `json:"version"`
	Group   string `json:"group"`
	// Released is set once the node has left Group. Group and Epoch stay, so
	// that an old message cannot fence it again.
	Released bool `json:"released,omitempty"`
	// Epoch is the highest that the node has obeyed, and Sealer the voter that
	// sealed it there. The node is sealed while Epoch is above Record's.
	Epoch  uint64 `json:"epoch"`
	Sealer string `json:"sealer,omitempty"`
	Seals  int    `json:"seals,omitempty"` // since Record
	// Founded shuts out older lines of voters.
	Founded uint64  `json:"founded"`
	Record  *Record `json:"record,omitempty"`
	// Proposed is the last record in which this node, as primary, added a
	// member. After a restart it tells sentinels with no memory who else has data.
	Proposed  *Record   `json:"proposed,omitempty"`
	Histories []History `json:"histories,omitempty"`
	// Runs lists the latest member IDs that have used this file. By them sentinels
	// recognise the node at a new address.
	Runs []string `json:"runs,omitempty"`
	// Home is where sentinels reached the last run that found its place in the group.
	Home Addr `json:"home,omitzero"`
	// DurableRuns lists member IDs whose acknowledged data is all on disk.
	DurableRuns []string `json:"durable_runs,omitempty"`
	// Diverged says why the data is not a copy of the primary's, if it is not.
	Diverged string `json:"diverged,omitempty"`
}

func (s State) guarded() bool { return s.Group != "" && !s.Released }

// outside returns what remains of the state when the node is in no group.
func (s State) outside() State { return State{Diverged: s.Diverged} }

func (s State) released() State {
	return State{Group: s.Group, Epoch: s.Epoch, Founded: s.Founded, Released: true, Diverged: s.Diverged}
}

func latestRuns(ids []string) []string { return ids[max(0, len(ids)-maxFormerRuns):] }

// save writes next, and reports whether it is durable. After a failure Tick tries again.
func (g *Guard) save(now Time, next State) bool {
	if g.hearsay != nil {
		next = g.hearsay.before
	}
	next.Version = StateVersion
	next.Runs, next.DurableRuns = nil, nil
	if next.guarded() {
		next.Runs = slices.Clone(g.previous)
	}
	if next.guarded() && g.eligible {
		next.Runs = append(next.Runs, g.id)
	}
	if g.durable && next.guarded() {
		next.DurableRuns = append(slices.Clone(g.former), g.id)
	}
	err := g.host.Save(next)
	g.unawaited = false
	if g.saving = errors.Is(err, ErrSaving); g.saving {
		g.saveBy = now
		return false
	}
	switch {
	case err != nil && g.saveErr == nil:
		g.host.Log(true, "cannot save the write-safety state: "+err.Error())
	case err == nil && g.saveErr != nil:
		g.host.Log(false, "the write-safety state is saved again")
	}
	g.saveErr, g.saveBy, g.triedDisk = err, forever, true
	if err != nil {
		g.saveBy = now + saveRetry
		return false
	}
	g.onDisk = next
	return true
}

// adopt makes next the state even if the disk fails. A restart may then undo it,
// but that ends the membership too, and data of an unsaved history ranks last.
func (g *Guard) adopt(now Time, next State) {
	g.save(now, next)
	g.state = next
}

// adoptMeanwhile is adopt with a save that nothing new waits for.
func (g *Guard) adoptMeanwhile(now Time, next State) {
	awaited := g.Saving()
	g.adopt(now, next)
	g.unawaited = !awaited
}

// mayRunAhead reports whether a new history may begin while it is being saved. A crash in that moment is like a
// disk that has failed: the file fences the next run, whose data ranks last. Only a durable node's has to count.
func (g *Guard) mayRunAhead(next State) bool {
	s := &g.onDisk
	return !g.durable && !g.saving && s.guarded() && s.Group == next.Group && s.Founded == next.Founded &&
		s.Record != nil && len(s.DurableRuns) == 0 && slices.Contains(s.Runs, g.id)
}

// adoptLazily is adopt without an fsync in the way of a failover.
func (g *Guard) adoptLazily(now Time, next State) {
	g.state, g.saveBy = next, min(g.saveBy, now+lazySave)
}

// enter is adopt for a state that may be the node's first in a group. With the
// directive unset, only the file makes it boot fenced, so that must be written.
func (g *Guard) enter(now Time, next State) error {
	if saved := g.save(now, next); g.saving {
		return ErrSaving
	} else if !saved && g.mode() == None {
		return errUnsaved
	}
	g.state = next
	return nil
}

// mustSave reports whether the node takes on no new history until it can save it. What it
// acknowledges has to count after its own restart, which data of an unknown history does not.
func (g *Guard) mustSave() bool { return g.durable && g.cfg.Mode == Replicated }

// mode is the directive's value, but None for a node that nobody has asked to be
// protected and that could not remember being so.
func (g *Guard) mode() Mode {
	if g.cfg.Mode == Unset && g.saveErr != nil && !g.Guarded() {
		return None
	}
	return g.cfg.Mode
}

// isSaved spares a reconnecting replica an fsync.
func (g *Guard) isSaved(next State) bool {
	s := g.onDisk
	return g.saveBy == forever && s.guarded() && s.Epoch == next.Epoch && StampOf(s.Record) == StampOf(next.Record) &&
		slices.Equal(s.Histories, next.Histories) && slices.Contains(s.Runs, g.id) &&
		g.durable == slices.Contains(s.DurableRuns, g.id) && g.durable == (len(s.DurableRuns) > 0)
}
