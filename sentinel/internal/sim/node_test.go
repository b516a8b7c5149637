package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

// persistence is what a node's data survives a crash as.
type persistence int

const (
	keepsNothing  persistence = iota
	keepsSnapshot             // or appendfsync everysec: the disk trails what was acknowledged
	keepsAll                  // appendfsync always
)

// dataset is a replication stream. An entry is a write's number, or 0 for a
// probe, and an offset counts entries. Slices of it are shared, never rewritten.
type dataset struct {
	replID string
	stream []int
	writes []int // the stream without probes
}

func (d dataset) offset() int64 { return int64(len(d.stream)) }

func (d dataset) shared() dataset {
	return dataset{d.replID, slices.Clip(d.stream), slices.Clip(d.writes)}
}

// node is a small data server around a production guard. It follows the wiring
// that the guard's package comment prescribes.
type node struct {
	process
	redis  bool
	config guard.Config
	guard  *guard.Guard
	runID  string
	// diskFull fails writes and saves, and readOnly only saves, as for a node with no persistence.
	diskFull, readOnly bool
	// damaged means that the log is not what the last run left, and removed that the operator has retired the node.
	damaged, removed bool
	// A wiped node has lost its state file, or failed to write a run to it. Storms do not
	// also move it, as it then could not be told from a node that is still away.
	wiped, moved bool
	pausedUntil  time.Duration
	acl          map[string]bool // commands that sentinels may not run

	savedState    guard.State
	latestState   guard.State // saved or not
	savedData     dataset
	savedUpstream core.Addr
	stalledUntil  time.Duration
	appendLog

	dataset
	replID2 string
	forkAt  int64
	term    uint64 // the epoch in which this run was last appointed
	replication
	subscribers []subscriber
	waiting     []reply
}

type subscriber struct {
	conn *conn
	to   *sentinel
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
	n.start, n.halt = n.startServer, n.haltServer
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

func (n *node) startServer() {
	w := n.w
	if n.runID == "" || w.dropped.Keeps(guard.RuleNewRun) {
		n.runID = w.randomID()
	}
	config, state := n.config, n.savedState
	if n.redis {
		config, state = guard.Config{Mode: guard.None}, guard.State{}
	}
	var err error
	if n.guard, err = guard.New(n.clock(), n, n.runID, config, state); err != nil {
		w.fail("%s does not start: %v", n.name, err)
		return
	}
	n.dataset, n.replID2, n.term, n.waiting, n.subscribers = n.savedData.shared(), "", 0, nil, nil
	n.replication, n.appendLog = replication{}, appendLog{}
	if n.pausedUntil = 0; n.damaged {
		n.guard.Disinherit(n.clock(), "its log was repaired")
		n.damaged = n.diskFull || n.readOnly
	}
	if n.replID == "" || n.savedUpstream.IsZero() && !n.guard.Guarded() {
		n.newHistory(w.randomID())
	}
	if !n.savedUpstream.IsZero() {
		n.Follow(n.savedUpstream)
	}
	n.everyTick(func() {
		n.guard.Tick(n.clock())
		n.releaseReplies()
		n.heartbeat()
		if w.persistence == keepsSnapshot && w.oneIn(50) {
			n.savedData = n.shared()
		}
	})
}

func (n *node) haltServer() {
	n.wiped = n.wiped || !slices.Equal(n.latestState.Runs, n.savedState.Runs)
	if n.w.persistence == keepsAll && !n.diskLags() {
		n.savedData = n.shared()
	}
}

// wipe empties the folder of a node that is down. Its config stays.
func (n *node) wipe() {
	n.w.logf("== %s is wiped", n.name)
	n.savedData, n.savedState = dataset{}, guard.State{}
}

// terminate is SIGTERM.
func (n *node) terminate() {
	n.w.logf("== %s gets SIGTERM", n.name)
	n.guard.Leave(n.clock())
	var poll func()
	poll = func() {
		if !n.guard.MayStop(n.clock()) {
			n.later(tickEvery, poll)
			return
		}
		n.savedData = n.shared()
		n.kill()
	}
	poll()
}

func (n *node) isPrimary() bool { return n.upstream.IsZero() }

func (n *node) newHistory(id string) {
	n.replID, n.replID2, n.forkAt = id, n.replID, n.offset()
	n.logChange()
}

func (n *node) Status() guard.Status {
	return guard.Status{ReplID: n.replID, Offset: n.offset(), Upstream: n.upstream, DiskFailed: n.diskFull, Empty: len(n.writes) == 0}
}

func (n *node) Save(s guard.State) error {
	if n.latestState = s; n.diskFull || n.readOnly {
		return errors.New("no space left on device")
	}
	n.savedState = s
	return nil
}

func (n *node) Promote(replID string) {
	n.Detach()
	n.dropReplicas()
	n.upstream = core.Addr{}
	n.rewriteConfig()
	n.newHistory(replID)
	n.term = 0
	if n.guard.Guarded() {
		n.term = n.latestState.Epoch
	}
	n.w.checkPromotion(n)
}

func (n *node) rewriteConfig() {
	n.later(n.w.upTo(tickEvery), func() { n.savedUpstream = n.upstream })
}

func (n *node) Probe()               { n.append(0) }
func (n *node) Nudge(payload string) { n.publish(payload) }
func (n *node) Changed()             { n.releaseReplies() }
func (n *node) Abandon()             { n.waiting = nil }
func (n *node) Dismiss()             {}

func (n *node) Reach(addr core.Addr) {
	target := n.w.nodeAt(addr)
	if target == nil {
		return
	}
	if c := n.w.connect(&n.process, &target.process); c != nil {
		c.send(func() {
			c.peer.send(func() {
				c.close()
				n.guard.Reached(n.clock(), addr)
			})
		})
	}
}

func (n *node) Log(_ bool, message string) {
	n.w.logf("%s %s (%d writes)", n.name, message, len(n.writes))
	if word, _, _ := strings.Cut(message, " "); word == "sealed" || word == "appointed" || word == "replica" {
		n.w.onMilestone(&n.process, word)
	}
}

func (n *node) publish(payload string) {
	n.subscribers = slices.DeleteFunc(n.subscribers, func(s subscriber) bool { return s.conn.closed })
	for _, s := range n.subscribers {
		s.conn.send(func() { s.to.hear(payload) })
	}
}

// execute runs a sentinel's pipeline, which is one command or one transaction.
func (n *node) execute(from *sentinel, commands [][]string) []core.Value {
	if commands[0][0] != "MULTI" {
		return []core.Value{n.command(from, commands[0])}
	}
	queued := commands[1 : len(commands)-1]
	replies, result := []core.Value{status("OK")}, core.Value{Kind: core.Array}
	for _, args := range queued {
		if n.acl[args[0]] {
			replies, result = append(replies, n.command(from, args)), failure("EXECABORT Transaction discarded because of previous errors.")
		} else {
			replies = append(replies, status("QUEUED"))
		}
	}
	if result.Kind == core.Array {
		for _, args := range queued {
			result.Elems = append(result.Elems, n.command(from, args))
		}
	}
	return append(replies, result)
}

func (n *node) command(from *sentinel, args []string) core.Value {
	if n.acl[args[0]] {
		return failure("NOPERM this user has no permissions to run the '" + strings.ToLower(args[0]) + "' command")
	}
	switch args[0] {
	case "PING":
		return status("PONG")
	case "INFO":
		return core.Value{Kind: core.Bulk, Text: n.info(!n.redis && !from.redis)}
	case "PUBLISH":
		n.publish(args[2])
	case "CLIENT":
		if length, err := strconv.Atoi(args[min(2, len(args)-1)]); args[1] == "PAUSE" && err == nil {
			n.pausedUntil = n.w.now + time.Duration(length)*ms
		} else if args[1] == "UNPAUSE" {
			n.pausedUntil = 0
		}
	case "CONFIG":
		n.savedUpstream = n.upstream
	case "SLAVEOF":
		return n.replicaOf(args[1], args[2])
	case guard.CommandName:
		words, err := n.guard.Command(n.clock(), args[1:])
		if err != nil {
			return failure(err.Error())
		}
		v := core.Value{Kind: core.Array, Elems: n.w.spareArray()}
		for _, word := range words {
			v.Elems = append(v.Elems, core.Value{Kind: core.Bulk, Text: word})
		}
		return v
	}
	return status("OK")
}

func (n *node) replicaOf(host, port string) core.Value {
	var target core.Addr
	if host != "NO" {
		number, err := strconv.Atoi(port)
		if err != nil {
			return failure("ERR Invalid master port")
		}
		target = core.Addr{Host: host, Port: number}
	}
	if target == n.upstream {
		return status("OK")
	}
	if err := n.guard.ReplicaOf(n.clock()); err != nil {
		return failure(err.Error())
	}
	n.w.logf("%s obeys SLAVEOF %s %s", n.name, host, port)
	if target.IsZero() {
		n.Promote(n.w.randomID())
	} else {
		n.Follow(target)
	}
	return status("OK")
}

func (n *node) info(picket bool) string {
	var b strings.Builder
	fmt.Fprintf(&b, "run_id:%s\r\nmaster_replid:%s\r\nmaster_replid2:%s\r\nmaster_repl_offset:%d\r\n", n.runID, n.replID, n.replID2, n.offset())
	if n.isPrimary() {
		b.WriteString("role:master\r\n")
	} else {
		fmt.Fprintf(&b, "role:slave\r\nmaster_host:%s\r\nmaster_port:%d\r\nslave_repl_offset:%d\r\nslave_priority:%d\r\n",
			n.upstream.Host, n.upstream.Port, n.offset(), n.config.Priority)
		switch {
		case n.synced:
			b.WriteString("master_link_status:up\r\n")
		case n.unlinkedAt == 0:
			b.WriteString("master_link_status:down\r\nmaster_link_down_since_seconds:-1\r\n")
		default:
			fmt.Fprintf(&b, "master_link_status:down\r\nmaster_link_down_since_seconds:%d\r\n", int((n.w.now - n.unlinkedAt).Seconds()))
		}
	}
	for i, r := range n.feeds {
		fmt.Fprintf(&b, "slave%d:ip=%s,port=%d,state=online\r\n", i, r.to.addr.Host, r.to.addr.Port)
	}
	if picket {
		if why := n.guard.Diverged(); why != "" {
			fmt.Fprintf(&b, "replica_diverged:%s\r\n", why)
		}
		b.WriteString(strings.Join(n.guard.Info(n.clock()), "\r\n"))
	}
	return b.String()
}
