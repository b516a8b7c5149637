package sim

import "picket/internal/slots"

// useSlot is a client that starts at any node and follows MOVED, to read a slot's keys or add one.
func (w *world) useSlot() {
	n := pick(w, w.all...).primary
	if w.calm {
		return
	}
	if w.flushes && w.oneIn(15) {
		n.flushAll()
		return
	}
	n.command(w.rand.IntN(width), !w.oneIn(4), 4)
}

func (n *node) command(slot int, write bool, hops int) {
	routes := n.shard.Routes()
	switch {
	case !n.leased() || hops == 0:
	case has(&routes.Served, slot) || routes.Whole && n.cluster == "":
		n.checkKeys(n, slot)
		if write {
			k := n.newWrite(slot)
			if n.addKeys(slot, k); n.sending != nil {
				n.sending.forward(slot, []key{k})
			}
		}
		if keys := n.head.keys[slot]; n.fenced || n.confirmed == n.head.offset {
			n.shown(slot, keys)
		} else {
			n.replies = append(n.replies, reply{n.head.offset, slot, keys})
		}
	case has(&routes.Held, slot):
		n.tally["commands that were held"]++
		n.waits = append(n.waits, func() bool {
			held := has(&n.shard.Routes().Held, slot)
			if !held {
				n.command(slot, write, hops)
			}
			return !held
		})
	default:
		if o := n.dial(routes.Table.At(slots.Slot(slot)).Owner); o != nil {
			o.later(n.upTo(2*ms), func() { o.command(slot, write, hops-1) })
		}
	}
}

func (n *node) flushAll() {
	if !n.leased() || !n.shard.MayFlush() {
		return
	}
	n.say("%s is flushed", n.name)
	e := n.head.next()
	for slot, keys := range e.keys {
		seen := has(&n.shard.Routes().Own, slot)
		if seen {
			e.flushed = append(e.flushed, keys...)
		}
		if seen || n.shaken[slot] {
			n.excuse(keys)
		}
	}
	e.keys = [width][]key{}
	n.append(e)
	n.shard.Flushed()
	n.step()
}
