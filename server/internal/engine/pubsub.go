package engine

import (
	"picket/internal/conncmd"
	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// helloChannel is where sentinels find each other. It has to work whatever state the node is in.
const helloChannel = "__sentinel__:hello"

// markHellos returns the CallFlags of a command that is a sentinel's hello when it has argc arguments and names their channel.
func markHellos(argc int) func(command.Flags, [][]byte) command.Flags {
	return func(flags command.Flags, args [][]byte) command.Flags {
		if len(args) == argc && string(args[1]) == helloChannel {
			return flags&^command.Listens | command.Hello | command.NoData
		}
		return flags
	}
}

// Subscriptions is for the hub.
func (s *session) Subscriptions() *pubsub.Subscriptions { return &s.subs }

// Deliver is for the hub.
func (s *session) Deliver(m pubsub.Message) { s.Push(m.Write) }

func (e *Engine) pubsubCommands() []*command.Spec {
	const anyTime = command.PubSub | command.Loading | command.Stale
	const leaving = anyTime | command.NoScript | command.WhileSubscribed
	const joining, publishing = leaving | command.Listens, anyTime | command.Fast | command.MayReplicate | command.Heartbeat
	shardChannels := []command.KeySpec{command.KeysFrom(1, -1, 1, command.NotKey)}
	return command.InGroup("pubsub",
		&command.Spec{Name: "subscribe", Arity: -2, Flags: joining, CallFlags: markHellos(2), Run: e.subscribe(pubsub.Channel), Summary: "Listens to channels."},
		&command.Spec{Name: "psubscribe", Arity: -2, Flags: joining, CallFlags: markHellos(2), Run: e.subscribe(pubsub.Pattern), Summary: "Listens to the channels that match patterns."},
		&command.Spec{Name: "ssubscribe", Arity: -2, Flags: joining, CallFlags: markHellos(2), Run: e.subscribe(pubsub.Shard), Keys: shardChannels, Summary: "Listens to shard channels."},
		&command.Spec{Name: "unsubscribe", Arity: -1, Flags: leaving, Run: e.unsubscribe(pubsub.Channel), Summary: "Stops listening to channels."},
		&command.Spec{Name: "punsubscribe", Arity: -1, Flags: leaving, Run: e.unsubscribe(pubsub.Pattern), Summary: "Stops listening to patterns."},
		&command.Spec{Name: "sunsubscribe", Arity: -1, Flags: leaving, Run: e.unsubscribe(pubsub.Shard), Keys: shardChannels, Summary: "Stops listening to shard channels."},
		&command.Spec{Name: "publish", Arity: 3, Flags: publishing, CallFlags: markHellos(3), Run: e.publish(pubsub.Channel), Summary: "Sends a message to a channel."},
		&command.Spec{Name: "spublish", Arity: 3, Flags: publishing, CallFlags: markHellos(3), Run: e.publish(pubsub.Shard), Keys: command.FirstKey(command.NotKey), Summary: "Sends a message to a shard channel."},
		command.Container("pubsub", "Describes the subscriptions.",
			&command.Spec{Name: "channels", Arity: -2, Flags: anyTime, Run: e.listChannels(pubsub.Channel), Summary: "Lists the channels that have subscribers."},
			&command.Spec{Name: "shardchannels", Arity: -2, Flags: anyTime, Run: e.listChannels(pubsub.Shard), Summary: "Lists the shard channels that have subscribers."},
			&command.Spec{Name: "numsub", Arity: -2, Flags: anyTime, Summary: "Counts the subscribers of channels.",
				Run: func(c *command.Call) { e.hub.WriteCounts(c.Out, pubsub.Channel, c.Args[2:]) }},
			&command.Spec{Name: "shardnumsub", Arity: -2, Flags: anyTime, Summary: "Counts the subscribers of shard channels.",
				Run: func(c *command.Call) { e.hub.WriteCounts(c.Out, pubsub.Shard, c.Args[2:]) }},
			&command.Spec{Name: "numpat", Arity: 2, Flags: anyTime, Summary: "Counts the patterns that have subscribers.",
				Run: func(c *command.Call) { c.Out.Int(int64(e.hub.Topics(pubsub.Pattern))) }},
		),
	)
}

func (e *Engine) subscribe(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		if kind == pubsub.Shard && !e.mayBlock() {
			c.Out.Error("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
			return
		}
		s := e.current
		s.confirm(c, func(w *resp.Writer) {
			for i := 1; i < len(c.Args) && s.mayGrow(); i++ {
				e.hub.Subscribe(w, s, kind, c.Args[i:i+1])
			}
		})
	}
}

func (e *Engine) unsubscribe(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		e.current.confirm(c, func(w *resp.Writer) { e.hub.Unsubscribe(w, e.current, kind, c.Args[1:]) })
	}
}

// confirm has write change the subscriptions. Its confirmations are messages, which CLIENT REPLY does not mute.
func (s *session) confirm(c *command.Call, write func(*resp.Writer)) {
	if s.replies == conncmd.RepliesOn {
		write(c.Out)
	} else {
		s.Push(write)
	}
}

func (e *Engine) publish(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		channel, payload := c.Args[1], c.Args[2]
		if e.cluster.Active() && !c.Replaying() && string(channel) != helloChannel && e.cluster.Relay(kind, channel, payload) {
			c.Out.Int(int64(e.hub.Audience(kind, channel)))
		} else {
			c.Out.Int(int64(e.deliver(kind, channel, payload)))
		}
	}
}

// deliver publishes to this node's subscribers, whom it counts, and to its replicas'.
func (e *Engine) deliver(kind pubsub.Kind, channel, payload []byte) int {
	name, n := "PUBLISH", e.hub.Publish(kind, channel, payload)
	if kind == pubsub.Shard {
		name = "SPUBLISH"
	}
	if e.mayAppend() {
		w := e.journal.Heartbeat()
		w.Array(3)
		w.Buf = resp.AppendBulk(resp.AppendBulk(resp.AppendBulk(w.Buf, name), channel), payload)
	}
	return n
}

func (e *Engine) listChannels(kind pubsub.Kind) func(*command.Call) {
	return func(c *command.Call) {
		if len(c.Args) > 3 {
			c.SubcommandSyntax()
			return
		}
		e.hub.WriteChannels(c.Out, kind, c.Args[2:])
	}
}
