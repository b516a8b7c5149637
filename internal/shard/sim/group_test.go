package sim

import (
	"fmt"
	"slices"
	"time"

	"picket/internal/shard"
	"picket/internal/slots"
)

// key is also the write that made it. No write is made twice.
type key int

// entry is a record of a log, with all the data as of then. Failovers make a group's entries a tree.
type entry struct {
	parent *entry
	offset int64
	state  *shard.State
	keys   [width][]key
	// flushed are the keys that clients saw until this record.
	flushed []key
}

func (e *entry) next() *entry {
	return &entry{parent: e, offset: e.offset + 1, state: e.state, keys: e.keys}
}

func (e *entry) back(offset int64) *entry {
	for e != nil && e.offset > offset {
		e = e.parent
	}
	return e
}

func (e *entry) includes(o *entry) bool { return e.back(o.offset) == o }

type group struct {
	*world
	name  string
	nodes []*node
	// primary holds the latest appointment, term.
	primary *node
	term    shard.Term
	// committed is held by the primary and a replica. Only an announced loss takes it back.
	committed *entry
	// Until stalledUntil nothing is replicated, and until cutUntil no other group is heard.
	stalledUntil, cutUntil time.Duration
	// retired groups have left, and been switched off.
	retired bool
	// shardID is the one under which the operator has it join.
	shardID slots.ID
}

func newGroup(w *world, i int) *group {
	g := &group{world: w, name: fmt.Sprint("g", i)}
	root := &entry{state: &shard.State{Plain: w.plain && i == 0}}
	for slot := range root.keys {
		if root.state.Plain {
			root.keys[slot] = []key{w.newWrite(slot)}
			w.shown(slot, root.keys[slot])
		}
	}
	for j := range 3 {
		g.nodes = append(g.nodes, &node{group: g, name: fmt.Sprint(g.name, "n", j)})
	}
	g.found(root)
	w.every(100*ms, g.replicate)
	return g
}

// found starts every node anew with some data, under a protection that knows nothing of earlier ones.
func (g *group) found(root *entry) {
	g.term, g.primary, g.committed = shard.Term{Group: string(g.newID("protection"))}, nil, root
	for _, n := range g.nodes {
		n.boot(root)
	}
	g.appoint(g.nodes[0], false)
}

// appoint begins a term. Other primaries find out when they next try to replicate.
func (g *group) appoint(n *node, risky bool) {
	g.term.Epoch++
	g.say("%s is appointed in epoch %d at offset %d, risky: %v", n.name, g.term.Epoch, n.head.offset, risky)
	risky = risky || n.standing.Risky
	g.primary, n.standing, n.confirmed = n, shard.Standing{Primary: true, Term: g.term, Risky: risky}, -1
	n.floor = g.commonKnowledge()
	n.append(n.head.next())
	n.termStart, n.replies = n.head.offset, nil
	n.step()
	g.checkServing()
	n.Nudge()
}

// failOver appoints any node that holds all that is committed: one that lags, the same one, or one with a tail that was dropped before.
func (g *group) failOver() {
	holders := slices.DeleteFunc(slices.Clone(g.nodes), func(n *node) bool { return !n.head.includes(g.committed) })
	old, n := g.primary, pick(g.world, holders...)
	if !old.head.includes(n.head) {
		g.tally["tails that came back"]++
	}
	g.excuseFailover(g, old.head, n.head)
	g.appoint(n, g.fenced && n != old)
	if n != old && g.oneIn(2) {
		old.boot(old.head)
	}
}

// lose is a failover that takes back committed records.
func (g *group) lose() {
	head, n := g.primary.head, pick(g.world, g.nodes...)
	kept := n.head
	switch g.rand.IntN(4) {
	case 0:
		kept = &entry{state: &shard.State{}}
		g.tally["groups that came back empty"]++
	case 1:
		kept = head.back(max(0, head.offset-g.rand.Int64N(pick[int64](g.world, 4, 20, 200))))
	}
	for _, o := range g.nodes {
		if o != n && o != g.primary && g.oneIn(2) {
			o.boot(kept)
		}
	}
	g.goBack(n, kept)
}

// goBack appoints a node with less than was committed.
func (g *group) goBack(n *node, kept *entry) {
	g.say("%s loses data", g.name)
	g.excuseLoss(g, g.primary.head, kept)
	if kept.parent == nil && g.oneIn(2) {
		g.found(kept)
		return
	}
	if kept != n.head {
		n.boot(kept)
	}
	g.committed = kept
	g.appoint(n, true)
}

// replicate has each replica take some of what it lacks, unless it is one that lags.
func (g *group) replicate() {
	p, term := g.primary, g.term
	for i, n := range g.nodes {
		if n == p || n.head == p.head && !n.standing.Primary && p.confirmed == p.head.offset {
			continue
		}
		if !g.calm && (g.now < g.stalledUntil || g.now < n.absentUntil) {
			continue
		}
		to := p.head
		if !g.calm && g.oneIn(4) {
			to = to.back(max(0, to.offset-int64(i)-1))
		}
		n.follow(to)
		g.after(g.lag(), func() {
			if g.term == term && p.standing.Term == term && to.offset >= p.termStart {
				g.commit(to)
			}
		})
	}
}

func (g *group) commit(e *entry) {
	p := g.primary
	if e.offset <= p.confirmed {
		return
	}
	for c := e; c != nil && c != g.committed; c = c.parent {
		g.forget(c.flushed)
	}
	g.committed, p.confirmed = e, e.offset
	for len(p.replies) > 0 && p.replies[0].offset <= e.offset {
		g.shown(p.replies[0].slot, p.replies[0].keys)
		p.replies = p.replies[1:]
	}
	p.step()
}
