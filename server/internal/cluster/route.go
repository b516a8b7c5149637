package cluster

import (
	"strconv"
	"strings"

	"picket/internal/repl"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/server/internal/command"
)

// The refusals of cluster mode. None of their commands has run.
const (
	ErrCrossSlot = "CROSSSLOT Keys in request don't hash to the same slot"
	errUnserved  = "CLUSTERDOWN Hash slot not served"
	errDown      = "CLUSTERDOWN The cluster is down"
	errDownWrite = "CLUSTERDOWN The cluster is down and only accepts read commands"
	errMoving    = "TRYAGAIN The slot is changing hands, and its owner is not settled yet"
	errNoFlush   = "TRYAGAIN Slots are being handed to this shard, and it cannot be flushed until that has ended"
	// Wait stands for no refusal: the command is to be postponed until Host.Rerouted.
	Wait = "wait"
)

// IsRefusal reports whether a text is one of those, or a redirection.
func IsRefusal(text string) bool {
	code, _, _ := strings.Cut(text, " ")
	return code == "MOVED" || code == "CROSSSLOT" || code == "CLUSTERDOWN" || code == "TRYAGAIN"
}

// EndsWait reports whether a refusal is one for a blocked client too.
func EndsWait(refusal string) bool { return refusal != "" && refusal != Wait && refusal != errMoving }

// routing is the Shard's Routes, with the settings applied.
type routing struct {
	// divided means that commands are routed by slot.
	divided bool
	// down means that some slot has no primary, and that the others are therefore refused too.
	down bool
	// open are the slots that any client may use, as long as the guard agrees.
	open slots.Set
	// fenced is a primary's verdict on reads, as of the last step.
	fenced bool
}

// Divided reports whether commands are routed by slot.
func (c *Cluster) Divided() bool { return c.divided }

// IsOpen reports, quickly, that Route would have no objection. False means nothing.
func (c *Cluster) IsOpen(slot slots.Slot) bool { return c.open.Has(slot) && c.node.Serves() }

// Owns reports whether a slot is this shard's, or may be in a moment.
func (c *Cluster) Owns(slot slots.Slot) bool {
	r := c.shard.Routes()
	return r.Own.Has(slot) || r.Held.Has(slot)
}

// IsAlone reports whether this shard has every slot.
func (c *Cluster) IsAlone() bool { return c.shard.Routes().Own == slots.All() }

// Serves reports whether a slot is this shard's, and not changing hands.
func (c *Cluster) Serves(slot slots.Slot) bool { return c.shard.Routes().Served.Has(slot) }

func (c *Cluster) reroute(lost bool) {
	r, cfg, primary := c.shard.Routes(), &c.host.Config().Cluster, c.node.IsPrimary()
	// A replica that was not asked to be a cluster's serves its copy to anyone, as in Redis.
	// As a primary it must not, since other shards serve the other slots.
	c.divided = !r.Whole && (cfg.Enabled || primary && len(r.Table) > 0)
	c.down = len(r.Table) == 0 || cfg.RequireFullCoverage && (r.Assigned < slots.Count || r.Down > 0)
	if c.open = (slots.Set{}); primary && !c.down {
		c.open = r.Served
	}
	c.host.Data().Keys.Divide(&r.Own)
	c.dropStalePeers()
	c.host.Rerouted(lost)
}

func (c *Cluster) noteFence() {
	if fenced := c.node.Verdict(repl.Reads).Closes(); fenced != c.fenced {
		c.fenced = fenced
		c.host.Rerouted(false)
	}
}

// Route returns the refusal of a command on a slot, Wait, or "".
func (c *Cluster) Route(slot slots.Slot, flags command.Flags, client Client) string {
	r, cfg := c.shard.Routes(), &c.host.Config().Cluster
	owner, channel := r.Table.At(slot).Owner, flags.Has(command.PubSub)
	switch {
	case owner == "":
		return errUnserved
	case r.Held.Has(slot):
		return Wait
	case !c.down, channel && cfg.AllowPubsubshardWhenDown:
	case channel || !cfg.AllowReadsWhenDown:
		return errDown
	case flags.Has(command.Write):
		return errDownWrite
	}
	switch {
	case owner != r.Shard:
	case !c.node.IsPrimary():
		if (client.ReadsReplicas || channel) && !flags.Has(command.Write) && r.Served.Has(slot) && !c.node.Guard.Deposed() {
			return ""
		}
	case c.node.Verdict(repl.Reads).Closes():
		if !c.isSucceeded() {
			return errDown
		}
	case r.Served.Has(slot):
		return ""
	default:
		return errMoving
	}
	return c.redirect(slot, owner, client)
}

func (c *Cluster) redirect(slot slots.Slot, owner slots.ID, client Client) string {
	s := c.shard.Heard.Shard(owner)
	if owner == c.shard.State().Shard {
		s = c.ownShard(client)
	}
	if s == nil || s.Primary.ID == c.nodeID() {
		return errDown
	}
	return "MOVED " + strconv.Itoa(int(slot)) + " " + c.endpoint(&s.Primary) + ":" + strconv.Itoa(port(&s.Primary, client))
}

// FlushRefusal is Route for a command that deletes all keys.
func (c *Cluster) FlushRefusal() string {
	switch {
	case !c.node.IsPrimary() || c.shard.MayFlush():
		return ""
	case !c.shard.Routes().Held.IsZero():
		return Wait
	}
	return errNoFlush
}

// ScriptRefusal words a refusal of Route's for a script that has run into it.
func ScriptRefusal(refusal string) string {
	switch refusal {
	case "", errNoFlush:
		return refusal
	case errDown:
		return "ERR Script attempted to execute a command while the cluster is down"
	case errDownWrite:
		return "ERR Script attempted to execute a write command while the cluster is down and readonly"
	}
	return "ERR Script attempted to access a non local key in a cluster node"
}

// isSucceeded reports whether the sentinels have told this primary of a later one.
func (c *Cluster) isSucceeded() bool {
	heard, term := c.shard.Heard.Shard(c.shard.State().Shard), (*shardHost)(c).Standing().Term
	return heard != nil && heard.Primary.ID != c.nodeID() && c.node.Verdict(repl.Reads).Closes() && (term == shard.Term{} || heard.Epoch > term.Epoch)
}
