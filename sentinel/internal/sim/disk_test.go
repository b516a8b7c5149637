package sim

import (
	"slices"
	"time"

	"picket/internal/guard"
)

// rewriteLags is how many fsyncs it takes to write a new log after a full sync.
const rewriteLags = 10

// appendLog is how far the disk of a node with appendfsync always trails its
// memory. Like the server, the node applies, forwards and reports data at once,
// and holds back only replies and acknowledgements. Any crash may lose the rest.
type appendLog struct {
	// changes counts those to the dataset, and savedData reflects the first fsynced.
	changes, fsynced int
	// base is the change that was the last full sync. Until that is on disk the
	// old log stands, and nothing is acknowledged.
	base     int
	fsyncing bool
}

func (n *node) diskLags() bool { return n.w.persistence == keepsAll && n.w.diskLag > 0 }

// logChange follows every change to the dataset.
func (n *node) logChange() {
	if n.diskLags() {
		n.changes++
		n.fsync()
	}
}

func (n *node) logFullSync() {
	if n.diskLags() {
		n.base = n.changes + 1
		n.logChange()
	}
}

func (n *node) fsync() {
	if n.fsyncing || n.fsynced == n.changes {
		return
	}
	w, data, changes := n.w, n.shared(), n.changes
	lag := w.diskLag
	if n.fsynced < n.base {
		lag *= rewriteLags
	}
	n.fsyncing = true
	var finish func()
	finish = func() {
		if stall := n.stalledUntil - w.now; stall > 0 {
			n.later(stall, finish)
			return
		}
		n.savedData, n.fsynced, n.fsyncing = data, changes, false
		n.releaseReplies()
		if n.synced {
			n.ack()
		}
		n.fsync()
	}
	n.later(w.upTo(lag), finish)
}

// stallDisk keeps fsyncs of the log from finishing for d.
func (n *node) stallDisk(d time.Duration) {
	n.w.logf("== the disk of %s stalls for %v", n.name, d)
	n.stalledUntil = n.w.now + d
}

// acknowledgeable returns the offset that a replica may acknowledge, if any.
func (n *node) acknowledgeable() (int64, bool) {
	if !n.diskLags() || !n.guard.Guarded() {
		return n.offset(), true
	}
	return n.savedData.offset(), n.fsynced >= n.base && n.savedData.replID == n.replID
}

// keptWrites returns the writes that the node can be counted on for. Storms
// crash a node with appendfsync always at will, so only its disk counts.
func (n *node) keptWrites() []int {
	if n.latestState.Diverged != "" {
		return nil
	}
	if n.alive && !n.diskLags() {
		return n.writes
	}
	if !n.redis && !slices.ContainsFunc(n.savedState.Histories, func(h guard.History) bool { return h.ID == n.savedData.replID }) {
		return nil // data of an unknown history ranks last
	}
	return n.savedData.writes
}
