package cluster

import (
	"errors"
	"strings"
	"time"

	"picket/internal/background"
	"picket/internal/journal"
	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/command"
)

const (
	// maxQueued bounds the messages that wait for one shard. Further ones are dropped, as they are for a slow subscriber.
	maxQueued = 32 << 20
	// maxBatch is where a command of many messages ends.
	maxBatch = 64 << 10
	// deliverWithin is how long messages wait for earlier writes to be safe, and for a shard that cannot be reached.
	deliverWithin = 5 * time.Second
	// idleFor is how long a connection without messages is kept.
	idleFor = 900 * time.Millisecond
)

// relay takes what is published on this node to the other shards' primaries, each message at most once.
type relay struct {
	// open are the messages of the present unit. Like replies, they are then held until its writes are safe.
	open []message
	held []heldMessages
	// queues has one for each shard that a goroutine is serving.
	queues map[slots.ID]*queue
}

type message struct {
	// encoded is three arguments: the kind, the channel and the payload.
	encoded []byte
	// own and others say which shards it is for.
	own, others bool
}

type heldMessages struct {
	need     journal.Point
	since    time.Duration
	messages []message
}

type queue struct {
	messages [][]byte
	bytes    int
	wake     chan struct{}
}

const kindChannel, kindShard = "c", "s"

// Relay passes on a client's message. It returns true if that will come back through this replica's primary, and so must not be delivered now.
func (c *Cluster) Relay(kind pubsub.Kind, channel, payload []byte) (comesBack bool) {
	if !c.divided || !c.shard.State().Sharded() {
		return false
	}
	m, word := message{own: !c.node.IsPrimary() && !c.node.IsStale(), others: kind != pubsub.Shard}, kindChannel
	if kind == pubsub.Shard {
		word = kindShard
	}
	if r := &c.relay; m.own || m.others {
		m.encoded = resp.AppendBulk(resp.AppendBulk(resp.AppendBulk(make([]byte, 0, len(channel)+len(payload)+40), word), channel), payload)
		if r.open = append(r.open, m); len(r.open) == 1 {
			c.host.Later(func() {
				r.held, r.open = append(r.held, heldMessages{c.node.Journal.LastChange(), c.host.Now(), r.open}), nil
				c.releaseMessages()
			})
		}
	}
	return m.own
}

// DropHeld forgets the messages of a primary that steps down, whose writes may be undone.
func (c *Cluster) DropHeld() { c.relay.held = nil }

func (c *Cluster) releaseMessages() {
	r := &c.relay
	for len(r.held) > 0 && !c.node.Gate.Passes(r.held[0].need) && c.host.Now()-r.held[0].since > deliverWithin {
		r.held[0], r.held = heldMessages{}, r.held[1:]
	}
	for len(r.held) > 0 && c.node.Gate.Passes(r.held[0].need) {
		for _, s := range c.shard.Heard.Shards() {
			own := s.ID == c.shard.State().Shard
			for _, m := range r.held[0].messages {
				if own && m.own || !own && m.others {
					c.enqueue(s.ID, m.encoded)
				}
			}
		}
		r.held[0], r.held = heldMessages{}, r.held[1:]
	}
}

func (c *Cluster) enqueue(id slots.ID, encoded []byte) {
	q := c.relay.queues[id]
	if q == nil {
		if c.ctx.Err() != nil {
			return
		}
		q = &queue{wake: make(chan struct{}, 1)}
		c.relay.queues[id] = q
		c.host.Spawn(func() { c.serveQueue(id, q) })
	}
	if q.bytes > maxQueued {
		c.noteTrouble(id, errors.New("published messages are being dropped, as it does not keep up"))
		return
	}
	q.messages, q.bytes = append(q.messages, encoded), q.bytes+len(encoded)
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// nextBatch returns the command that carries the first messages of a queue, or nil.
func (c *Cluster) nextBatch(q *queue) []byte {
	n, size := 0, 0
	for ; n < len(q.messages) && size < maxBatch; n++ {
		size += len(q.messages[n])
	}
	if n == 0 {
		return nil
	}
	var w resp.Writer
	w.Array(3 + 3*n)
	w.BulkString(slots.ShardCommand)
	w.BulkString(verbPublish)
	w.BulkString(string(c.shard.State().Cluster))
	for _, m := range q.messages[:n] {
		w.Buf = append(w.Buf, m...)
	}
	clear(q.messages[:n])
	q.messages, q.bytes = q.messages[n:], q.bytes-size
	return w.Buf
}

// serveQueue runs without the lock, until the queue has been empty for a while.
func (c *Cluster) serveQueue(id slots.ID, q *queue) {
	link := relayLink{cluster: c, shard: id}
	defer link.close()
	for idle := false; c.ctx.Err() == nil; {
		var batch []byte
		c.withLock(func() {
			if batch = c.nextBatch(q); batch == nil && idle {
				delete(c.relay.queues, id)
			}
		})
		switch {
		case batch != nil:
			idle = false
			if err := link.deliver(batch); err != nil {
				c.withLock(func() {
					c.noteTrouble(id, err)
					q.messages, q.bytes = nil, 0
				})
			}
		case idle:
			return
		default:
			select {
			case <-q.wake:
			case <-c.ctx.Done():
			case <-time.After(idleFor):
				idle = true
			}
		}
	}
}

// relayLink is the connection that a queue's messages take.
type relayLink struct {
	cluster *Cluster
	shard   slots.ID
	*peer
}

func (l *relayLink) close() {
	if l.peer != nil {
		l.hangUp()
		l.peer = nil
	}
}

// deliver sends a batch again only if it cannot have been run. One whose fate is unknown is dropped, and is no error.
func (l *relayLink) deliver(batch []byte) error {
	for deadline := time.Now().Add(deliverWithin); ; {
		var err error
		if l.peer == nil {
			l.peer, err = l.cluster.dial(l.cluster.ctx, l.shard)
		}
		if err == nil {
			err = l.Send(batch)
		}
		if err == nil {
			_, err = l.reply()
			if r, refused := errors.AsType[refusal](err); !refused || strings.HasPrefix(string(r), "UNCERTAIN") || strings.HasPrefix(string(r), "MASTERDOWN") {
				if err != nil {
					l.close()
				}
				return nil
			}
		}
		if l.close(); time.Now().After(deadline) || !background.Sleep(l.cluster.ctx, retryPause) {
			return err
		}
	}
}

// deliver is PUBLISH <cluster> (<kind> <channel> <payload>)...
func (c *Cluster) deliver(call *command.Call) {
	switch {
	case len(call.Args)%3 != 0:
		call.WrongArity()
	case string(call.Args[2]) != string(c.shard.State().Cluster) || !c.node.IsPrimary():
		call.Out.Error("TRYAGAIN This node is not a primary of that cluster")
	default:
		for args := call.Args[3:]; len(args) > 0; args = args[3:] {
			kind := pubsub.Channel
			if string(args[0]) == kindShard {
				kind = pubsub.Shard
			}
			c.host.Deliver(kind, args[1], args[2])
		}
		call.Out.OK()
	}
}
