package cluster

import (
	"strings"

	"picket/internal/resp"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/server/internal/command"
)

// recordCommand carries a shard.State in the journal.
const recordCommand = "PICKET-RECORD"

// The subcommands of slots.ShardCommand that shards send each other.
const (
	verbOffer   = "OFFER"
	verbData    = "DATA"
	verbEnd     = "END"
	verbAsk     = "ASK"
	verbPublish = "PUBLISH"
)

const (
	internal   = command.NoScript | command.NoMulti | command.SkipSlowlog | command.SkipMonitor
	notInRedis = "Not in Redis."
)

func (c *Cluster) sentinelCommand() *command.Spec {
	return &command.Spec{
		Name: strings.ToLower(slots.SentinelCommand), Arity: 2, Flags: internal | command.Admin | command.Orders | command.Loading | command.Stale,
		Summary: "Exchanges slot tables and addresses with a sentinel.", Differences: notInRedis + " Allowed to whoever may run PICKET.",
		Run: func(call *command.Call) {
			if h, ok := decode[slots.Handout](call, 1); ok {
				if c.active {
					c.shard.Take(c.host.Now(), h)
					c.Step()
				}
				call.Out.BulkString(slots.Encode(c.report(h.Whole)))
			}
		},
	}
}

func (c *Cluster) recordCommand() *command.Spec {
	return &command.Spec{
		Name: strings.ToLower(recordCommand), Arity: 2, Flags: command.Write | command.NoScript, Categories: "admin dangerous",
		Summary: "Carries a shard's slot table to its replicas and its log.", Differences: notInRedis + " Refused to clients.",
		Run: func(call *command.Call) {
			if !call.Replaying() {
				call.Out.Error("ERR " + recordCommand + " is for the replication stream. Use picket cluster")
			} else if state, ok := decode[shard.State](call, 1); ok {
				c.active = true
				c.shard.Apply(state)
				c.Step()
				call.Changes++
				call.Out.OK()
			}
		},
	}
}

func (c *Cluster) shardCommand() *command.Spec {
	const anyState = command.NoData | command.Stale
	sub := func(name string, arity int, flags command.Flags, run func(*command.Call), summary string) *command.Spec {
		return &command.Spec{Name: strings.ToLower(name), Arity: arity, Flags: flags | internal | command.Admin, Summary: summary, Run: func(call *command.Call) {
			if run(call); c.active {
				c.Stir()
			}
		}}
	}
	spec := command.Container(strings.ToLower(slots.ShardCommand), "Serves `picket cluster`, and the other shards.",
		sub("report", 2, anyState|command.Loading, func(call *command.Call) { c.writeReport(call.Out) }, "Describes the shard and what it has heard."),
		sub("join", 3, anyState, c.join, "Makes the group a shard."),
		sub("leave", 3, anyState, c.leave, "Takes a shard that has no slots out of its cluster."),
		sub("move", 4, anyState, c.move, "Starts to move slots to another shard."),
		sub(verbOffer, -3, command.Write, c.offer, "Starts an import of slots."),
		sub(verbData, 4, command.Write, c.data, "Carries a part of an import."),
		sub(verbEnd, -3, command.Write, c.end, "Ends an import."),
		sub(verbAsk, 3, anyState, c.answer, "Asks how a move has ended."),
		sub(verbPublish, -6, command.MayReplicate, c.deliver, "Carries messages that were published on another node."),
	)
	spec.Flags, spec.Differences = spec.Flags|command.NoData, notInRedis
	return spec
}

// decode reads the message in an argument, or replies that it is malformed.
func decode[M any](call *command.Call, index int) (_ *M, ok bool) {
	message, err := slots.Decode[M](string(call.Args[index]))
	if err != nil {
		call.Out.Error("ERR " + err.Error())
	}
	return message, err == nil
}

// failed replies with an error whose text is a reply, if there is one.
func failed(call *command.Call, err error) bool {
	if err != nil {
		call.Out.Error(err.Error())
	}
	return err != nil
}

func (c *Cluster) report(wholeTable bool) *slots.Report {
	r := c.shard.Report(c.host.Now(), wholeTable)
	r.Run, r.Node, r.Enabled = c.runID, c.self(), c.host.Config().Cluster.Enabled
	if !c.active { // nothing is counted by slot, and no step is taken
		r.Keys, r.Primary = c.host.Data().Keys.DB(0).Len(), c.node.IsPrimary()
	}
	return r
}

func (c *Cluster) writeReport(w *resp.Writer) {
	r := c.report(true)
	if heard := &c.shard.Heard; heard.Cluster == r.Cluster && !r.Claimed {
		r.Table = r.Table.Merge(heard.Table) // as CLUSTER SLOTS shows it
	}
	for _, s := range c.shard.Heard.Shards() {
		r.Shards = append(r.Shards, *s)
	}
	w.BulkString(slots.Encode(r))
}

// replyWhen has reply answer as soon as done is true. The groups' commits are what it waits for.
func (c *Cluster) replyWhen(call *command.Call, done func() bool, reply func(*resp.Writer)) {
	if done() {
		reply(call.Out)
		return
	}
	c.host.Await(done, func(w *resp.Writer) {
		if done() {
			reply(w)
		} else {
			w.Error("TRYAGAIN The group has not committed this yet")
		}
	}, shard.SilenceLimit/2)
}

func (c *Cluster) join(call *command.Call) {
	switch j, ok := decode[slots.Join](call, 2); {
	case !ok:
	case !c.host.Config().Cluster.Enabled:
		call.Out.Error("ERR This node does not have cluster-enabled yes")
	case !failed(call, c.shard.Join(c.host.Now(), j)):
		c.replyWhen(call, c.shard.Settled, c.writeReport)
	}
}

func (c *Cluster) leave(call *command.Call) {
	if !c.active {
		c.writeReport(call.Out)
	} else if !failed(call, c.shard.Leave(c.host.Now(), slots.ID(call.Args[2]))) {
		c.replyWhen(call, c.shard.Settled, c.writeReport)
	}
}

func (c *Cluster) move(call *command.Call) {
	var to slots.ID
	set, err := slots.ParseSet(string(call.Args[2]))
	if err == nil {
		err = to.UnmarshalText(call.Args[3])
	}
	switch {
	case err != nil:
		call.Out.Error("ERR " + err.Error())
	case !c.active:
		call.Out.Error(ErrDisabled)
	default:
		if offer, err := c.shard.Begin(c.host.Now(), slots.NewID(), set, to); !failed(call, err) {
			c.startExport(offer)
			call.Out.BulkString(string(offer.Attempt))
		}
	}
}

func (c *Cluster) answer(call *command.Call) {
	switch q, ok := decode[shard.Question](call, 2); {
	case !ok:
	case !c.active:
		call.Out.Error(ErrDisabled)
	case !failed(call, c.shard.Hear(c.host.Now(), q)):
		c.replyWhen(call, func() bool { return c.shard.Answer(q) != nil }, func(w *resp.Writer) { w.BulkString(slots.Encode(c.shard.Answer(q))) })
	}
}
