package sim

import (
	"slices"
	"time"

	"picket/internal/shard"
	"picket/internal/slots"
)

// node is the server around a Shard, wired as package shard describes.
type node struct {
	*group
	name string
	head *entry
	// floor is what every sentinel knew when it was last appointed.
	floor       slots.Table
	absentUntil time.Duration
	*process
}

// process is what a restart wipes.
type process struct {
	shard    *shard.Shard
	standing shard.Standing
	// termStart is the first offset of its term, and confirmed the last that is committed in it.
	termStart, confirmed int64
	replies              []reply
	// waits are tried after each step, until they report that they are done.
	waits                       []func() bool
	sending                     *stream
	sweeping, nudging, flushing bool
}

// reply waits until its offset is committed.
type reply struct {
	offset int64
	slot   int
	keys   []key
}

// boot restarts the node. One that was a primary is one again, without an appointment.
func (n *node) boot(head *entry) {
	primary := n.process != nil && n.standing.Primary
	n.head, n.process = head, &process{standing: shard.Standing{Primary: primary}, confirmed: -1}
	n.shard = shard.New(n, head.state)
	n.shard.Drop(n.dropped)
	n.step()
}

// follow makes the node a replica that has come to some entry.
func (n *node) follow(to *entry) {
	from := n.head
	n.standing, n.replies, n.confirmed = shard.Standing{}, nil, -1
	switch {
	case n.primary.head.includes(from) && from.offset >= to.offset:
	case !to.includes(from):
		if to.offset >= n.primary.termStart {
			n.head = to
		} else {
			n.head = n.primary.head
		}
		n.shard.Reset(n.head.state)
	default:
		if n.head = to; to.state != from.state {
			n.shard.Apply(to.state)
		}
	}
	n.step()
}

// leased reports whether the guard lets the node serve.
func (n *node) leased() bool { return n.primary == n && n.standing.Term == n.term && !n.retired }

func (n *node) append(e *entry) {
	n.head = e
	if n.leased() && !n.flushing {
		p := n.process
		p.flushing = true
		n.after(n.upTo(3*ms), func() {
			p.flushing = false
			n.replicate()
		})
	}
}

func (n *node) setKeys(slot int, keys []key) {
	e := n.head.next()
	e.keys[slot] = keys
	n.append(e)
}

func (n *node) addKeys(slot int, keys ...key) {
	n.setKeys(slot, slices.Concat(n.head.keys[slot], keys))
}

func (n *node) step() {
	if n.retired {
		return
	}
	n.shard.Step(n.now)
	waits := n.waits
	n.waits = nil
	n.waits = append(slices.DeleteFunc(waits, func(done func() bool) bool { return done() }), n.waits...)
	if state := n.head.state; n.leased() && !n.sweeping && (some(&state.Trash) || some(&state.Lost)) {
		n.sweeping = true
		n.later(n.lag()+n.upTo(10*ms), n.sweep)
	}
}

// later runs something, and then a step, unless the process has ended.
func (n *node) later(delay time.Duration, run func()) { n.after(delay, n.alive(run)) }

func (n *node) alive(run func()) func() {
	p := n.process
	return func() {
		if n.process == p && !n.retired {
			run()
			n.step()
		}
	}
}

// sweep saves the keys of lost slots, and deletes some of the trash.
func (n *node) sweep() {
	if n.sweeping = false; !n.leased() {
		return
	}
	state := n.head.state
	for slot, keys := range n.head.keys {
		if has(&state.Lost, slot) {
			n.save(keys)
		} else if has(&state.Trash, slot) && len(keys) > 0 {
			n.setKeys(slot, keys[:len(keys)/2*n.rand.IntN(2)])
		}
	}
	n.shard.Saved(state.Lost)
}

func (n *node) Standing() shard.Standing { return n.standing }
func (n *node) Insist() int64            { return n.head.offset }
func (n *node) Committed() int64         { return n.confirmed }
func (n *node) OtherKeys() int           { return 0 }

// MayLog is true of a deposed primary too, as if it had been paused just after asking. Nothing that it logs is committed.
func (n *node) MayLog() bool { return n.standing.Term != shard.Term{} }

func (n *node) Log(state *shard.State) {
	before := n.head.state
	e := n.head.next()
	e.state = state
	n.append(e)
	if n.log != nil {
		n.say("%s logs at %d: %s", n.name, e.offset, slots.Encode(state))
	}
	if n.leased() {
		n.checkRecord(n.group, before, state)
		n.provoke(n.group, before, state)
	}
}

func (n *node) Keys(set *slots.Set) (count int) {
	for slot, keys := range n.head.keys {
		if has(set, slot) {
			count += len(keys)
		}
	}
	return count
}

func (n *node) Rerouted(*shard.Routes) {
	n.checkHidden(n)
	if n.leased() {
		n.checkServing()
	}
}

func (n *node) Nudge() {
	if p := n.process; !p.nudging {
		p.nudging = true
		n.after(n.upTo(2*ms), func() {
			p.nudging = false
			for _, s := range n.sentinels {
				s.poll(n)
			}
		})
	}
}

func (n *node) Note(_ bool, text string) { n.say("%s: %s", n.name, text) }

// dial returns the node that this one has heard to be a shard's primary, or nil.
func (n *node) dial(peer slots.ID) *node {
	known := n.shard.Heard.Shard(peer)
	if known == nil {
		return nil
	}
	for _, g := range n.all {
		for _, o := range g.nodes {
			if o.name == string(known.Primary.ID) && !g.retired && n.now >= max(n.cutUntil, g.cutUntil) {
				return o
			}
		}
	}
	return nil
}

func (n *node) Ask(peer slots.ID, q *shard.Question) {
	const patience = time.Second
	open, deadline, p := true, n.now+patience, n.process
	answer := func(a *shard.Answer) func() {
		return func() {
			if open && n.process == p && !n.retired {
				open = false
				n.shard.Answered(n.now, q, a)
				n.step()
			}
		}
	}
	n.after(patience, answer(nil))
	o := n.dial(peer)
	if o == nil {
		n.after(ms, answer(nil))
		return
	}
	n.post(o.alive(func() {
		if o.shard.Hear(o.now, q) != nil {
			n.post(answer(nil))
			return
		}
		o.waits = append(o.waits, func() bool {
			a := o.shard.Answer(q)
			if a != nil {
				n.told[telling{n.group, q.Attempt}] = n.told[telling{n.group, q.Attempt}] || !a.Sending
				n.post(answer(a))
			}
			return a != nil || n.now > deadline
		})
	}))
}

func has(set *slots.Set, slot int) bool { return set.Has(slots.Slot(slot)) }
func some(set *slots.Set) bool          { return set[0] != 0 }
