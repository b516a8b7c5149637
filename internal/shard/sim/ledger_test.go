package sim

import (
	"fmt"
	"slices"

	"picket/internal/shard"
	"picket/internal/slots"
)

// write is what has become of a key.
type write struct {
	slot int
	// shown means that a client has had a reply which depends on it.
	shown bool
	// excused means that it may be missing: it was flushed, or a failover that announced a loss took it.
	excused bool
	// gone means that its flush is committed, and saved that it is in a file of discarded writes.
	gone, saved bool
	// copiedFrom has lost it, while another group had a copy to save.
	copiedFrom *group
}

// ledger is what the checks know, and no node does.
type ledger struct {
	writes []write
	// owed are each slot's shown keys.
	owed [width][]key
	// shaken are the slots for which a loss has taken back a committed record of a move.
	// They may have two owners for a while, and their keys may end up in files.
	shaken [width]bool
	// lossesSeen is set by a first loss. A second may take the copy too.
	lossesSeen [width]bool
	// told are the attempts whose end a group has been sent word of.
	told map[telling]bool
	// marks is scratch space, by key.
	marks []int
	mark  int
}

type telling struct {
	to      *group
	attempt slots.ID
}

func (l *ledger) newWrite(slot int) key {
	l.writes, l.marks = append(l.writes, write{slot: slot}), append(l.marks, 0)
	return key(len(l.writes) - 1)
}

func (l *ledger) shown(slot int, keys []key) {
	for _, k := range keys {
		if !l.writes[k].shown {
			l.writes[k].shown, l.owed[slot] = true, append(l.owed[slot], k)
		}
	}
}

func (l *ledger) update(keys []key, change func(*write)) {
	for _, k := range keys {
		change(&l.writes[k])
	}
}

func (l *ledger) excuse(keys []key) { l.update(keys, func(w *write) { w.excused = true }) }
func (l *ledger) forget(keys []key) { l.update(keys, func(w *write) { w.gone = true }) }
func (l *ledger) save(keys []key)   { l.update(keys, func(w *write) { w.saved = true }) }

func without(keys, others []key) []key {
	return slices.DeleteFunc(slices.Clone(keys), func(k key) bool { return slices.Contains(others, k) })
}

// excuseFailover is for one that keeps all that is committed.
func (w *world) excuseFailover(g *group, from, to *entry) {
	for i := range w.writes {
		// Its next primary cannot tell the holder of the copy that there was a loss.
		w.writes[i].excused = w.writes[i].excused || w.writes[i].copiedFrom == g
	}
	if !w.fenced {
		return
	}
	for e := from; e.parent != nil && !to.includes(e); e = e.parent {
		for slot, keys := range e.keys {
			if own := e.state.Own(); has(&own, slot) && len(keys) == len(e.parent.keys[slot])+1 {
				w.excuse(keys[len(keys)-1:])
			}
		}
	}
}

// role is what a State says of a slot.
type role struct {
	entry                  slots.Entry
	own, trash, lost       bool
	gift, ready, importing slots.ID
	peer                   slots.ID
}

func roleIn(state *shard.State, slot int) role {
	r := role{entry: state.Table.At(slots.Slot(slot)), trash: has(&state.Trash, slot), lost: has(&state.Lost, slot)}
	r.own = state.Plain || state.Sharded() && r.entry.Owner == state.Shard
	for i := range state.Gifts {
		if t := &state.Gifts[i]; has(&t.Slots, slot) {
			r.gift, r.peer = t.Attempt, t.Peer
		}
	}
	for i := range state.Imports {
		if t := &state.Imports[i]; has(&t.Slots, slot) && t.Ready {
			r.ready, r.peer = t.Attempt, t.Peer
		} else if has(&t.Slots, slot) {
			r.importing = t.Attempt
		}
	}
	return r
}

// excuseLoss excuses the keys that a group loses, except those of which the other side of a move still has a copy.
func (w *world) excuseLoss(g *group, from, to *entry) {
	w.excuseFailover(g, from, to)
	for slot := range width {
		was, is := roleIn(from.state, slot), roleIn(to.state, slot)
		lost, changed := without(from.keys[slot], to.keys[slot]), false
		for e := from; e != nil && !to.includes(e); e = e.parent {
			changed = changed || roleIn(e.state, slot) != is
			w.update(e.flushed, func(wr *write) { wr.gone = false })
		}
		if changed || !from.includes(to) {
			w.shaken[slot], lost = true, from.keys[slot]
		}
		for _, o := range w.all {
			other := roleIn(o.committed.state, slot)
			if other.peer != g.shardID || o.retired || w.flushes || w.lossesSeen[slot] || w.told[telling{o, other.gift + other.ready}] || roleIn(o.primary.head.state, slot) != other {
				continue
			}
			if other.gift != "" && was.own && is.ready == "" || other.ready != "" && was.own && to.parent != nil {
				w.shaken[slot] = true
				w.tally["losses that left a copy"]++
				if lost = without(lost, o.committed.keys[slot]); other.ready != "" {
					w.update(o.committed.keys[slot], func(wr *write) { wr.copiedFrom = g })
				}
			}
		}
		w.excuse(lost)
		w.lossesSeen[slot] = true
	}
}

// checkServing looks at every primary that holds a lease.
func (w *world) checkServing() {
	var servers [width]*node
	for _, g := range w.all {
		n := g.primary
		if n == nil || !n.leased() {
			continue
		}
		routes := n.shard.Routes()
		for slot, other := range servers {
			switch {
			case !has(&routes.Served, slot):
				continue
			case other != nil && !w.shaken[slot]:
				w.violate("slot %d is served by both %s and %s", slot, other.name, n.name)
			case n.floor.At(slots.Slot(slot)).Outranks(routes.Table.At(slots.Slot(slot))) && !g.wasPlain():
				w.violate("%s serves slot %d by an entry that every sentinel knew to be old", n.name, slot)
			}
			servers[slot] = n
		}
	}
}

// wasPlain groups serve as standalone ones when their data has gone back far enough.
func (g *group) wasPlain() bool { return g.plain && g == g.all[0] }

// checkKeys looks at what a client is about to be shown.
func (w *world) checkKeys(n *node, slot int) {
	w.mark++
	for _, k := range n.head.keys[slot] {
		if w.marks[k] == w.mark {
			w.violate("%s has write %d twice", n.name, k)
		}
		if w.marks[k] = w.mark; w.writes[k].gone && !w.shaken[slot] {
			w.violate("%s shows write %d, which was flushed", n.name, k)
		}
	}
	for _, k := range w.owed[slot] {
		if wr := w.writes[k]; w.marks[k] != w.mark && !wr.excused && !w.shaken[slot] {
			w.violate("%s lacks write %d of slot %d, which was acknowledged", n.name, k, slot)
		}
	}
}

func (w *world) checkHidden(n *node) {
	for slot := range width {
		r := roleIn(n.shard.State(), slot)
		if hidden := r.trash || r.lost || r.gift+r.ready+r.importing != ""; hidden && has(&n.shard.Routes().Own, slot) {
			w.violate("%s shows the keys of slot %d, which are to be hidden", n.name, slot)
		}
	}
}

// checkRecord makes sure that a source deletes no key before its target has committed the slot.
func (w *world) checkRecord(g *group, before, after *shard.State) {
	for slot := range width {
		was, is := roleIn(before, slot), roleIn(after, slot)
		if !was.own || is.own {
			if was.gift == "" || is.gift != "" {
				continue
			}
			w.tally["slots that moved"]++
		}
		taken := slices.ContainsFunc(w.all, func(o *group) bool {
			return o != g && !is.entry.Outranks(o.committed.state.Table.At(slots.Slot(slot)))
		})
		if is.trash && !taken && !w.shaken[slot] {
			w.violate("%s deletes the keys of slot %d before any other shard has committed it", g.name, slot)
		}
	}
}

// unrest says what is left over, if anything.
func (w *world) unrest() string {
	if w.cluster == "" || w.removing != nil {
		return "the operator has not finished"
	}
	owners := w.owners()
	for slot, owner := range owners {
		if len(owner) != 1 {
			return fmt.Sprintf("slot %d has %d owners", slot, len(owner))
		}
	}
	for _, g := range w.all {
		for _, n := range g.nodes {
			if why := n.unrest(owners); why != "" && !g.retired {
				return n.name + " " + why
			}
		}
	}
	return ""
}

func (w *world) owners() (owners [width][]*node) {
	for _, g := range w.all {
		for slot := range owners {
			if !g.retired && has(&g.primary.shard.Routes().Served, slot) {
				owners[slot] = append(owners[slot], g.primary)
			}
		}
	}
	return owners
}

func (n *node) unrest(owners [width][]*node) string {
	state, r := n.head.state, n.shard.Report(n.now, false)
	switch {
	case n.head != n.committed:
		return "is behind"
	case state.Plain:
		return "" // it has gone back to its standalone days, and has no slot to come back for
	case len(r.Moves) > 0 || r.Hidden > 0 || some(&state.Trash) || some(&state.Lost):
		return "has something left of a move"
	case n.leased() && n.shard.Routes().Served != state.Own():
		return "keeps slots that it does not serve"
	case r.Waiting != "":
		return "waits: " + r.Waiting
	case state.Left:
		return ""
	}
	for slot, owner := range owners {
		if n.dial(n.shard.Routes().Table.At(slots.Slot(slot)).Owner) != owner[0] {
			return fmt.Sprint("does not send clients to the owner of slot ", slot)
		}
	}
	return ""
}

// audit accounts for every acknowledged write, once the cluster is at rest.
func (w *world) audit() {
	if w.violation != nil {
		return
	}
	for slot, owner := range w.owners() {
		w.checkKeys(owner[0], slot)
		for _, k := range w.owed[slot] {
			wr := w.writes[k]
			if w.marks[k] != w.mark && !wr.excused && !wr.saved && !slices.Contains(w.all[0].primary.head.keys[slot], k) {
				w.violate("write %d of slot %d was deleted without being saved", k, slot)
			}
			if wr.saved {
				w.tally["writes that were saved"]++
			}
		}
	}
}
