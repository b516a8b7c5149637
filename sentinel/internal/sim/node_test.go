package sim

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/guard"
	"picket/internal/repl"
	"picket/sentinel/internal/core"
)

// contents is a node's data: the numbers of its writes, and where each ends in
// the stream. Slices of it are shared, never rewritten.
type contents struct {
	writes []int
	ends   []int64
}

func (c *contents) add(write int, end int64) {
	c.writes, c.ends = append(c.writes, write), append(c.ends, end)
}

// upTo returns the writes that the stream has up to an offset.
func (c contents) upTo(offset int64) contents {
	n, _ := slices.BinarySearch(c.ends, offset+1)
	return contents{c.writes[:n:n], c.ends[:n:n]}
}

// dataset is a snapshot or a log.
type dataset struct {
	aof.Position
	contents
}

// node is a data node without a keyspace. Its guard, journal, gate and replication are
// production code, for which it is the repl.Host on a simulated clock, network and disk.
type node struct {
	process
	redis  bool
	config guard.Config
	acl    map[string]bool // commands that sentinels may not run
	// savedUpstream is replicaof in the config file.
	savedUpstream core.Addr
	folder
	// removed means that the operator has retired the node.
	removed bool
	// A wiped node has lost its state file, or failed to write a run to it. Storms do not
	// also move it, as it then could not be told from a node that is still away.
	wiped, moved bool

	runID string
	repl  *repl.Node
	guard *guard.Guard
	contents
	appendLog
	links
	term        uint64 // the epoch in which this run was last appointed
	client      *client
	subscribers []subscriber
	pausedUntil time.Duration
	terminating bool
	guardDue    time.Duration
}

func (w *world) addNode(i int) *node {
	n := &node{process: process{w: w, name: fmt.Sprint("n", i), addr: core.Addr{Host: fmt.Sprint("10.0.0.", i), Port: 6379}}, redis: w.redis}
	n.config = guard.Config{Mode: w.mode, MinInSync: w.minInSync, Priority: 100, Durable: w.persistence == keepsAll, Dropped: w.dropped}
	if i < len(w.priorities) {
		n.config.Priority = w.priorities[i]
	}
	if i == 0 {
		w.lastPromoted = n
	} else {
		n.savedUpstream = w.lastPromoted.addr
	}
	n.start, n.halt, n.node = n.startServer, n.haltServer, n
	w.nodes = append(w.nodes, n)
	n.boot()
	return n
}

func (w *world) nodeAt(addr core.Addr) *node {
	for _, n := range w.nodes {
		if n.addr == addr {
			return n
		}
	}
	return nil
}

func (n *node) settings() repl.Settings {
	s := repl.Settings{Guard: n.config, Databases: 1, BacklogSize: n.w.backlogSize, PingPeriod: 10 * time.Second, Timeout: replTimeout}
	if n.redis {
		s.Guard = guard.Config{Mode: guard.None, Priority: n.config.Priority}
	}
	return s
}

func (n *node) startServer() {
	w := n.w
	if n.runID == "" || w.dropped.Keeps(guard.RuleNewRun) {
		n.runID = w.randomID()
	}
	boot := repl.Boot{RunID: n.runID, Settings: n.settings(), Following: n.savedUpstream, Logger: zerolog.New(io.Discard).Hook(zerolog.HookFunc(n.hearLog))}
	if !n.redis {
		boot.Saved = n.savedState
	}
	var err error
	if n.repl, err = repl.New(n, boot); err != nil {
		w.fail("%s does not start: %v", n.name, err)
		return
	}
	n.guard, n.contents, n.client = n.repl.Guard, n.savedData.upTo(n.savedData.Offset), newClient(n)
	n.links, n.appendLog, n.term, n.subscribers, n.pausedUntil = links{}, appendLog{}, 0, nil, 0
	n.latestState, n.stateBehind = n.savedState, false
	if n.savedData.ReplID != "" {
		n.repl.Restore(n.savedData.Position)
	}
	if n.repl.Journal.Stored = w.persistence == keepsAll; n.repl.Journal.Stored {
		n.repl.Inherit(n.highWater)
	}
	if n.diskLags() {
		n.repl.Gate.SetStored(0)
	}
	n.repl.Start()
	n.guardDue = 0
	ticks := 0
	n.everyTick(func() {
		ticks++
		n.tick(ticks%int(time.Second/tickEvery) == 0)
	})
}

func (n *node) tick(wholeSecond bool) {
	if now := n.clock(); now >= n.guardDue {
		n.guardDue = now + n.repl.TickGuard() - tickEvery/2
	}
	if wholeSecond {
		n.repl.Tick(false)
	}
	if n.w.now-n.ackedAt > ackEvery {
		n.acknowledge()
	}
	if n.w.persistence == keepsSnapshot && n.w.oneIn(50) {
		n.savedData = n.snapshot()
	}
}

func (n *node) haltServer() {
	n.terminating = false
	n.wiped = n.wiped || !slices.Equal(n.latestState.Runs, n.savedState.Runs)
	if n.w.persistence == keepsAll && !n.diskLags() {
		n.savedData = n.snapshot()
	}
	if !n.stateBehind {
		n.highWater = n.savedData.Position
	}
}

// terminate is SIGTERM.
func (n *node) terminate() {
	n.w.logf("== %s gets SIGTERM", n.name)
	n.repl.Leave()
	n.terminating = true
	var poll func()
	poll = func() {
		// A shutdown that cannot save its snapshot is tried again.
		if !n.guard.MayStop(n.clock()) || n.stateBehind && n.w.persistence != keepsNothing {
			n.later(tickEvery, poll)
			return
		}
		n.savedData = n.snapshot()
		n.kill()
	}
	poll()
}

func (n *node) isPrimary() bool     { return n.upstream().IsZero() }
func (n *node) upstream() core.Addr { return n.repl.Following() }
func (n *node) synced() bool        { return !n.isPrimary() && !n.repl.IsStale() }
func (n *node) offset() int64       { return n.repl.Journal.Offset() }
func (n *node) snapshot() dataset   { return dataset{n.repl.Journal.Position(), n.upTo(n.offset())} }

func (n *node) Now() time.Duration              { return n.clock() }
func (n *node) After(d time.Duration, f func()) { n.later(d, f) }
func (n *node) NewID() string                   { return n.w.randomID() }
func (n *node) Nudge(payload string)            { n.publish(payload) }

func (n *node) Condition() repl.Condition {
	return repl.Condition{Empty: len(n.writes) == 0, DiskFailed: n.diskFull, Paused: n.w.now < n.pausedUntil}
}

func (n *node) Tell(event repl.Event) {
	switch event {
	case repl.Resume:
		if c := n.client; c != nil && c.postponed != nil {
			n.later(0, c.postponed)
			c.postponed = nil
		}
	case repl.RoleOrdered:
		n.later(n.w.upTo(tickEvery), func() { n.savedUpstream = n.upstream() })
	case repl.RoleChanged:
		if n.term = 0; !n.isPrimary() {
			return
		}
		if n.guard.Guarded() {
			n.term = n.latestState.Epoch
		}
		n.w.checkPromotion(n)
	}
}

func (n *node) hearLog(event *zerolog.Event, _ zerolog.Level, message string) {
	event.Discard()
	n.w.logf("%s %s (%d writes)", n.name, message, len(n.writes))
	if word, _, _ := strings.Cut(message, " "); word == "sealed" || word == "appointed" || word == "replica" {
		n.w.onMilestone(&n.process, word)
	}
}
