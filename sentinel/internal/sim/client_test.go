package sim

import (
	"bytes"
	"slices"
	"strconv"

	"picket/internal/gate"
	"picket/internal/repl"
	"picket/internal/resp"
)

const (
	clientEvery  = 30 * ms
	writeCommand = "W"
	// keyCount is how many keys the writes take turns at.
	keyCount = 3
)

// client is a connection to one run of a node. Its replies pass the production gate.
type client struct {
	node    *node
	outbox  gate.Outbox
	waiting []reply // in the order of the outbox
	// postponed is the latest command that has to wait.
	postponed func()
}

// reply is what the ledger needs to know of a command whose reply is awaited.
type reply struct {
	epoch  uint64
	writes []int // what the command saw
	write  bool
	stale  bool // it missed a write that had been shown before it ran
}

func newClient(n *node) *client {
	c := &client{node: n}
	c.outbox.Owner = c
	return c
}

// useEveryPrimary is the worst of clients: it needs no network, ignores the
// sentinels and being sent away, and tries every node that calls itself a primary.
func (w *world) useEveryPrimary() {
	w.after(w.upTo(clientEvery), w.useEveryPrimary)
	write := w.oneIn(2)
	for _, n := range w.nodes {
		if n.running() && w.now >= w.idleUntil {
			n.try(write)
		}
	}
}

// try admits a command as the engine does. One that is postponed is tried again at Resume.
func (n *node) try(write bool) {
	r, access := n.repl, repl.Reads
	if write {
		access = repl.Writes
	}
	if !n.isPrimary() || write && n.refusesWrites() {
		return
	}
	switch r.Refresh(n.clock()); {
	case r.Verdict(access).Refusal() != "":
	case !r.Serves() && r.Postpones(access):
		n.w.postponements++
		n.client.postponed = func() { n.try(write) }
	default:
		n.serve(write)
	}
}

func (n *node) refusesWrites() bool { return n.diskFull || n.w.now < n.pausedUntil }

// serve runs a command as the engine does.
func (n *node) serve(write bool) {
	w, r, c, kind := n.w, n.repl, n.client, gate.Read
	stale, seen := w.checkServing(n), len(n.writes)
	trace := &r.Journal.Trace
	trace.BeginCommand()
	if key := int(w.now) % (2 * keyCount); !write && key < keyCount {
		// Half of the reads are of one key, on a connection that has no writes to wait behind.
		trace.Sees(0, []byte{byte(key)})
		for c = newClient(n); seen > 0 && n.writes[seen-1]%keyCount != key; {
			seen--
		}
	}
	if write {
		w.lastWrite++
		seen++
		trace.Changes(0, []byte{byte(w.lastWrite % keyCount)})
		effect := r.Journal.Change(0)
		effect.Buf, kind = resp.AppendCommand(effect.Buf, writeCommand, strconv.Itoa(w.lastWrite)), gate.Write
		r.CheckLease(n.clock())
		r.EndUnit()
		n.add(w.lastWrite, n.offset())
	}
	c.waiting = append(c.waiting, reply{epoch: n.term, writes: slices.Clip(n.writes[:seen]), write: write, stale: stale})
	r.Gate.Writer(&c.outbox).OK()
	released := r.Gate.Finish(&c.outbox, kind, r.Journal.ReadDependency())
	trace.EndCommand()
	if r.Journal.Commit(); released {
		c.read()
	}
}

func (c *client) read() {
	chunk := c.node.repl.Gate.Take(&c.outbox)
	for line := range bytes.Lines(chunk) {
		if line[0] == '+' {
			c.node.w.answer(c.node, c.waiting[0])
		}
		c.waiting = c.waiting[1:]
	}
	c.node.repl.Gate.Recycle(chunk)
}

func (c *client) Released()     { c.node.later(0, c.read) }
func (c *client) Failed(string) {}

// Neither befalls a client that gets a reply to each plain command.
func (c *client) Drop()            { c.node.w.fail("%s drops its client", c.node.name) }
func (c *client) CloseAfterReply() { c.Drop() }
