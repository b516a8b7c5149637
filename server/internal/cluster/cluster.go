// Package cluster is a node's side of cluster mode: the answers that Redis Cluster's clients get, the
// commands of sentinels, operators and other shards, and the sockets and keys of a slot move. Package shard makes the decisions.
package cluster

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/persist"
)

// Host is the node.
type Host interface {
	// Lock and Unlock are the node's. Unlock ends the journal's unit, and commits.
	sync.Locker
	// Spawn runs f without the lock, on a goroutine that the node waits for. Later runs f under it, between units.
	Spawn(f func())
	Later(f func())
	// Now is monotonic.
	Now() time.Duration
	Config() *config.Server
	Data() persist.Dataset
	// MayAppend reports whether the node may add to the journal of its own accord, and Loading whether its data is still being read.
	MayAppend() bool
	Loading() bool
	// Call returns one for work that no client asked for.
	Call(db int) *command.Call
	// Memory is what maxmemory bounds.
	Memory() int64

	// Client describes the one whose command is running.
	Client() Client
	// Connected reports whether a client still is.
	Connected(id int64) bool
	// Await blocks that client until done is true or the timeout has passed, and then has reply answer. PollWaits has done asked again.
	Await(done func() bool, reply func(*resp.Writer), timeout time.Duration)
	PollWaits()
	// Deliver publishes to this node's subscribers and its replicas', and Nudge to the sentinels.
	Deliver(kind pubsub.Kind, channel, payload []byte)
	Nudge(payload string)
	// Rerouted says that Route may answer otherwise than before. lost means that some keys have gone from view.
	Rerouted(lost bool)

	// Dial and Spec need no lock. Spec finds a command of the journal, or returns nil.
	Dial(ctx context.Context, timeout time.Duration, address string) (net.Conn, error)
	Spec(args [][]byte) *command.Spec
}

// Client is what answers depend on in the connection that asks.
type Client struct {
	ID  int64
	TLS bool
	// LocalHost is the address by which it has reached this node.
	LocalHost string
	// ReadsReplicas is READONLY.
	ReadsReplicas bool
}

// Cluster is a node's part in one. Its methods need the host's lock, unless they say otherwise.
type Cluster struct {
	host Host
	node *repl.Node
	disk *persist.Disk
	// ctx ends when the node stops.
	ctx    context.Context
	logger zerolog.Logger
	id     slots.ID
	runID  string

	shard *shard.Shard
	// active is false on a node that has nothing to do with any cluster, which then pays nothing for this package.
	active bool
	// stirred means that a step is due.
	stirred bool
	routing

	// peers are the open connections to other shards. Trouble with them is not logged again before quietUntil.
	peers      map[*peer]slots.ID
	quietUntil time.Duration

	export    *export
	importers map[slots.ID]*importer
	janitor   janitor
	relay     relay
}

// Open makes the zero value that of an empty node.
func (c *Cluster) Open(ctx context.Context, host Host, node *repl.Node, disk *persist.Disk, runID string, logger zerolog.Logger) {
	c.host, c.node, c.disk, c.ctx, c.runID, c.logger = host, node, disk, ctx, runID, logger
	c.active, c.importers, c.peers = host.Config().Cluster.Enabled, map[slots.ID]*importer{}, map[*peer]slots.ID{}
	c.relay.queues = map[slots.ID]*queue{}
	c.shard = shard.New((*shardHost)(c), &shard.State{Plain: !c.active})
	c.Step()
}

// Active reports whether sentinels and clients should take this for a cluster's node.
func (c *Cluster) Active() bool { return c.active }

// State returns what a snapshot has to hold, which is nil for standalone data.
func (c *Cluster) State() *shard.State {
	if state := c.shard.State(); !state.Standalone() {
		return state
	}
	return nil
}

// Adopt follows the replacement of all the data.
func (c *Cluster) Adopt(state *shard.State) {
	if state == nil {
		state = &shard.State{Plain: true}
	}
	c.active = c.active || state.Cluster != ""
	c.shard.Reset(state)
	c.Step()
}

// Start follows the load at start.
func (c *Cluster) Start() {
	state, enabled := c.shard.State(), c.host.Config().Cluster.Enabled
	switch {
	case state.Cluster != "" && !enabled && !c.node.Guard.Guarded() && c.node.IsPrimary():
		c.logger.Warn().Msg("This data is a cluster shard's, and cluster-enabled is not set: serving all of it, outside the cluster")
		c.Adopt(nil)
		c.active = false
		c.node.Reloaded()
	case state.Cluster == "" && (!enabled || c.host.Data().Keys.Len() > 0):
		c.Adopt(nil)
	}
	c.Step()
}

// Stir has a step taken before the next command. Call it when the role, a pause or an acknowledgement may have changed.
func (c *Cluster) Stir() {
	if c.active && !c.stirred {
		c.stirred = true
		c.host.Later(c.CatchUp)
	}
}

// CatchUp takes the step that Stir has asked for, between units.
func (c *Cluster) CatchUp() {
	if c.stirred {
		c.Step()
	}
}

// Step does whatever has become due, between units.
func (c *Cluster) Step() {
	if c.stirred = false; !c.active {
		return
	}
	c.shard.Step(c.host.Now())
	if x := c.export; x != nil && !c.shard.Sends(x.offer.Attempt) {
		c.endExport()
	}
	c.releaseMessages()
	c.noteFence()
	c.host.PollWaits()
}

// Tick is due ten times a second.
func (c *Cluster) Tick() {
	for attempt, im := range c.importers {
		if !c.host.Connected(im.client) {
			c.endImport(attempt)
		}
	}
	if c.Step(); c.active {
		c.saveLost()
	}
}

// Configure follows a change of the settings.
func (c *Cluster) Configure() {
	if c.active {
		c.host.Later(func() {
			c.reroute(false)
			(*shardHost)(c).Nudge()
		})
	}
}

// Flushed follows the deletion of all keys.
func (c *Cluster) Flushed() {
	if c.active {
		c.shard.Flushed()
		c.Stir()
	}
}

func (c *Cluster) withLock(f func()) {
	c.host.Lock()
	defer c.host.Unlock()
	f()
}

// shardHost is the Cluster as its Shard sees it.
type shardHost Cluster

func (h *shardHost) Standing() shard.Standing {
	if !h.node.IsPrimary() || h.host.Loading() {
		return shard.Standing{}
	}
	a, _ := h.node.Guard.Appointment()
	return shard.Standing{Primary: true, Term: shard.Term{Group: a.Group, Epoch: a.Epoch}, Risky: a.Risky}
}

func (h *shardHost) MayLog() bool { return h.host.MayAppend() }

func (h *shardHost) Log(state *shard.State) {
	(*Cluster)(h).log(resp.AppendCommand(nil, recordCommand, slots.Encode(state)), 1)
}

// log adds one command to the journal, as a unit of its own.
func (c *Cluster) log(command []byte, changes int) {
	w := c.node.Journal.Change(0)
	w.Buf = append(w.Buf, command...)
	c.node.EndUnit()
	c.disk.Changes += int64(changes)
}

func (h *shardHost) Insist() int64 {
	offset := h.node.Journal.Offset()
	h.node.Insist(offset)
	return offset
}

func (h *shardHost) Committed() int64 {
	if !h.node.Guard.Guarded() { // nothing is promised, and no move begins
		return h.node.Journal.Offset()
	}
	return h.node.Guard.Committed()
}

func (h *shardHost) Keys(set *slots.Set) int { return h.host.Data().Keys.DB(0).CountIn(set) }

func (h *shardHost) OtherKeys() int {
	return h.host.Data().Keys.Len() - h.Keys(new(slots.All()))
}

func (h *shardHost) Rerouted(before *shard.Routes) {
	(*Cluster)(h).reroute(!before.Own.Without(h.shard.Routes().Own).IsZero())
}

func (h *shardHost) Nudge() {
	h.host.Later(func() { h.host.Nudge(slots.Nudge + " " + h.runID) })
}

func (h *shardHost) Ask(peer slots.ID, q *shard.Question) { (*Cluster)(h).ask(peer, q) }

func (h *shardHost) Note(warning bool, text string) {
	if warning {
		h.logger.Warn().Msg(text)
	} else {
		h.logger.Info().Msg(text)
	}
}
