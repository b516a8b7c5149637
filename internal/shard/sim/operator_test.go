package sim

import (
	"slices"
	"strings"
	"time"

	"picket/internal/shard"
	"picket/internal/slots"
)

type operations struct {
	// cluster is set once a creation is complete, with the time and the table of that.
	cluster    slots.ID
	created    time.Duration
	firstTable slots.Table
	abandoned  []slots.ID
	removing   *group
}

// operate creates the cluster, and then keeps changing it.
func (w *world) operate() {
	w.create(slices.Clone(w.all))
	if w.rivals {
		order := slices.Clone(w.all)
		slices.Reverse(order)
		w.create(order)
	}
	w.every(60*ms, func() {
		if g := pick(w, w.all...); w.cluster != "" && !w.calm && !g.retired {
			w.change(g)
		}
	})
}

// request runs a command on a group's primary until that has been committed, or refused for good.
func (w *world) request(g *group, command func(*shard.Shard) error, done func(*slots.Report, error)) {
	n, over := g.primary, false
	finish := func(r *slots.Report, err error) {
		w.post(func() {
			if !over && (err == nil || !strings.HasPrefix(err.Error(), "TRYAGAIN")) {
				over = true
				done(r, err)
			}
		})
	}
	w.after(300*ms, func() {
		if !over && !g.retired {
			over = true
			w.request(g, command, done)
		}
	})
	w.post(n.alive(func() {
		if err := command(n.shard); err != nil {
			finish(nil, err)
			return
		}
		term := n.standing.Term
		n.waits = append(n.waits, func() bool {
			if n.standing.Term == term && n.shard.Settled() {
				finish(n.shard.Report(w.now, true), nil)
			}
			return n.standing.Term != term || n.shard.Settled()
		})
	}))
}

// creation claims every group, and then gives each the table.
type creation struct {
	*world
	id     slots.ID
	order  []*group
	shards map[*group]slots.ID
	table  slots.Table
}

func (w *world) create(order []*group) {
	c := &creation{world: w, id: w.newID("cluster"), order: order, shards: map[*group]slots.ID{}}
	for _, g := range order {
		c.shards[g] = w.newID(g.name)
	}
	c.start()
}

// start draws a table of its own each time, as an operator may change their mind after an interruption.
func (c *creation) start() {
	c.table = nil
	for slot := range slots.Slot(width) {
		owner := pick(c.world, c.all...)
		if c.plain {
			owner = c.all[0]
		}
		c.table = c.table.Merge(slots.Assign(slots.SetOf(slots.Range{First: slot, Last: slot}), slots.Entry{Owner: c.shards[owner], Version: 1}))
	}
	c.join(0)
}

func (c *creation) join(step int) {
	if step == 2*len(c.order) {
		c.say("cluster %s is created", c.id)
		c.cluster, c.firstTable, c.created = c.id, c.table, c.now
		for g, id := range c.shards {
			g.shardID = id
		}
		return
	}
	if c.cluster != "" {
		c.undo(len(c.order))
		return
	}
	if !c.calm && c.oneIn(30) {
		c.tally["interrupted creations"]++
		c.after(c.upTo(100*ms), c.start)
		return
	}
	g := c.order[step%len(c.order)]
	j := &slots.Join{Cluster: c.id, Shard: c.shards[g], Name: g.name}
	if step >= len(c.order) {
		j.Table = c.table
	}
	c.request(g, func(s *shard.Shard) error { return s.Join(c.now, j) }, func(r *slots.Report, err error) {
		switch {
		case err != nil && j.Table != nil:
			c.violate("a creation that had claimed %s was refused: %v", g.name, err)
		case err != nil:
			c.tally["creations that met a rival"]++
			c.undo(step)
		default:
			if step == len(c.order) {
				c.table = r.Table
			}
			c.join(step + 1)
		}
	})
	c.clearStrayClaim(g)
}

// undo gives back the first claims, and tries again if no rival has won meanwhile.
func (c *creation) undo(claims int) {
	if claims > 0 {
		c.request(c.order[claims-1], func(s *shard.Shard) error { return s.Leave(c.now, c.id) }, func(*slots.Report, error) { c.undo(claims - 1) })
		return
	}
	c.abandoned = append(c.abandoned, c.id)
	c.after(c.upTo(300*ms), func() {
		if c.cluster == "" {
			c.create(c.order)
		}
	})
}

// clearStrayClaim undoes one that a late message has made for a creation that was given up.
func (w *world) clearStrayClaim(g *group) {
	if id := g.primary.head.state.Cluster; slices.Contains(w.abandoned, id) {
		w.request(g, func(s *shard.Shard) error { return s.Leave(w.now, id) }, func(*slots.Report, error) {})
	}
}

// change moves some of a group's slots, or takes it out of the cluster. It asks for much that has to be refused.
func (w *world) change(g *group) {
	n := g.primary
	if w.oneIn(10) {
		n = pick(w, g.nodes...)
	}
	var set slots.Set
	for slot := range slots.Slot(width) {
		if n.shard.Routes().Own.Has(slot) && !w.oneIn(3) {
			set.Add(slot)
		}
	}
	if some(&set) {
		to := pick(w, w.all...).shardID
		w.post(n.alive(func() { n.move(set, to) }))
	} else if w.leaving && w.removing == nil && w.oneIn(3) && w.mayRemove(g) {
		w.remove(g)
	}
}

// mayRemove keeps two shards. After a loss, a shard's own table may not show all that it has been given.
func (w *world) mayRemove(g *group) bool {
	active := slices.DeleteFunc(slices.Clone(w.all), func(g *group) bool { return g.retired })
	return len(active) > 2 && (!w.rivals || w.now > w.created+lateness) && (!w.losses || w.shaken == [width]bool{})
}

// remove asks once, so that the Leave may come at any step of a move.
func (w *world) remove(g *group) {
	w.removing = g
	n, asked := g.primary, w.now
	n.later(w.upTo(60*ms), func() { _ = n.shard.Leave(w.now, w.cluster) })
	var check func()
	check = func() {
		switch state := g.committed.state; {
		case state.Left && g.primary.shard.Settled() && !w.losses && w.oneIn(2):
			w.rejoin(g)
		case state.Left && g.primary.shard.Settled():
			w.say("%s is switched off", g.name)
			w.tally["groups that left"]++
			for slot := range width {
				if has(&g.primary.head.state.Lost, slot) {
					w.save(g.primary.head.keys[slot])
				}
			}
			g.retired, w.removing = true, nil
		case w.now > asked+100*ms && !slices.ContainsFunc(g.nodes, func(n *node) bool { return n.head.state.Left }):
			w.removing = nil
		default:
			w.after(50*ms, check)
		}
	}
	w.after(w.upTo(time.Second/4), check)
}

func (w *world) rejoin(g *group) {
	j := &slots.Join{Cluster: w.cluster, Shard: w.newID(g.name), Name: g.name, Table: g.committed.state.Table}
	w.request(g, func(s *shard.Shard) error { return s.Join(w.now, j) }, func(_ *slots.Report, err error) {
		if err != nil {
			w.violate("%s cannot join again: %v", g.name, err)
		}
		w.tally["groups that joined again"]++
		g.shardID, w.removing = j.Shard, nil
	})
}

// finishCreation is the operator's remedy for a group whose data has gone back to before it had a table.
func (w *world) finishCreation(g *group) {
	if n := g.primary; w.cluster != "" && !g.retired && g != w.removing && !n.head.state.Sharded() {
		_ = n.shard.Join(w.now, &slots.Join{Cluster: w.cluster, Shard: g.shardID, Name: g.name, Table: w.firstTable})
		n.step()
	}
}
