package sim

import (
	"errors"
	"slices"
	"time"

	"picket/aof"
	"picket/internal/guard"
	"picket/internal/repl"
)

// rewriteLags is how many fsyncs it takes to write a new log after a full sync.
const rewriteLags = 10

// persistence is what a node's data survives a crash as.
type persistence int

const (
	keepsNothing  persistence = iota
	keepsSnapshot             // or appendfsync everysec: the disk trails what was acknowledged
	keepsAll                  // appendfsync always
)

// stateLag is the longest that a save of the state takes in the background.
const stateLag = 10 * ms

// folder is what outlives a run.
type folder struct {
	// diskFull fails writes and saves, and readOnly only saves, as for a node with no persistence.
	diskFull, readOnly bool
	stalledUntil       time.Duration

	savedData   dataset
	savedState  guard.State
	latestState guard.State // saved or not
	stateBehind bool        // the last save has failed
	stateSaves  int
	// highWater is how far the log had come, as the state file has it.
	highWater aof.Position
}

// appendLog is how far the disk of a node with appendfsync always trails its memory.
type appendLog struct {
	// logged is what the next fsync makes durable, and synced the mark of the last one.
	logged     dataset
	loggedMark aof.Mark
	unsynced   bool
	fsyncing   bool
	syncedMark aof.Mark
	// base is the mark of the last full sync. Until that is on disk the old log stands.
	base aof.Mark
}

func (n *node) diskLags() bool { return n.w.persistence == keepsAll && n.w.diskLag > 0 }

// StartSave takes a while, during which a crash loses the state and a later save may overtake it.
func (n *node) StartSave(s guard.State) {
	n.latestState = s
	n.stateSaves++
	turn := n.stateSaves
	n.later(n.w.upTo(stateLag), func() {
		var err error
		if turn == n.stateSaves {
			err = n.SaveState(s)
		}
		n.repl.Saved(err)
	})
}

func (n *node) SaveState(s guard.State) error {
	n.stateSaves++
	// A node that has moved, and then saves neither that nor its run, could not be told from a stranger: see wiped.
	arriving := n.moved && n.savedState.Home != n.addr
	if n.latestState, n.stateBehind = s, (n.diskFull || n.readOnly) && !arriving; n.stateBehind {
		return errors.New("no space left on device")
	}
	n.savedState = s
	return nil
}

func (n *node) Store(_ []byte, end aof.Point) {
	if n.diskLags() {
		n.logged, n.loggedMark, n.unsynced = dataset{end.Position, n.upTo(end.Position.Offset)}, end.Mark, true
		n.fsync()
	}
}

func (n *node) Replaced() {
	end := n.repl.Journal.NextMark()
	n.base = end.Mark
	n.Store(nil, end)
}

func (n *node) Stored() repl.Stored {
	if !n.diskLags() {
		return repl.Stored{Synced: n.repl.Journal.Position(), Attached: n.w.persistence == keepsAll}
	}
	return repl.Stored{Synced: n.savedData.Position, Attached: n.syncedMark >= n.base}
}

func (n *node) fsync() {
	if n.fsyncing || !n.unsynced {
		return
	}
	w, data, mark := n.w, n.logged, n.loggedMark
	lag := w.diskLag
	if n.syncedMark < n.base {
		lag *= rewriteLags
	}
	n.fsyncing, n.unsynced = true, false
	var finish func()
	finish = func() {
		if stall := n.stalledUntil - w.now; stall > 0 {
			n.later(stall, finish)
			return
		}
		n.savedData, n.syncedMark, n.fsyncing = data, mark, false
		n.repl.Gate.SetStored(mark)
		n.acknowledge()
		n.fsync()
	}
	n.later(w.upTo(lag), finish)
}

// stallDisk keeps fsyncs of the log from finishing for d.
func (n *node) stallDisk(d time.Duration) {
	n.w.logf("== the disk of %s stalls for %v", n.name, d)
	n.stalledUntil = n.w.now + d
}

// wipe empties the folder of a node that is down. Its config stays.
func (n *node) wipe() {
	n.w.logf("== %s is wiped", n.name)
	n.folder = folder{diskFull: n.diskFull, readOnly: n.readOnly, stalledUntil: n.stalledUntil}
}

// keptWrites returns the writes that the node can be counted on for. Storms
// crash a node with appendfsync always at will, so only its disk counts.
func (n *node) keptWrites() []int {
	switch {
	case n.latestState.Diverged != "":
		return nil
	case n.alive && !n.diskLags():
		return n.writes
	case !n.redis && !slices.ContainsFunc(n.savedState.Histories, func(h guard.History) bool { return h.ID == n.savedData.ReplID }):
		return nil // data of an unknown history ranks last
	}
	return n.savedData.writes
}
