package reshard

import (
	"cmp"
	"fmt"
	"slices"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// added is the goal of having a group as a shard, with the given id if it is none yet. member chooses the cluster.
func added(name, member string, id slots.ID) goal {
	return func(v view) (step, error) {
		g, err := v.group(name)
		if err != nil {
			return step{}, err
		}
		in := v.clusterOf(name)
		c, next, err := v.choose(member)
		switch {
		case c == nil:
			return next, err
		case in != nil && in.ID != c.ID:
			return step{}, fmt.Errorf("%s belongs to another cluster, %s", name, in.ID)
		}
		if err := cmp.Or(checkCreated(c), checkNodes(g)); err != nil {
			return step{}, err
		}
		switch why := unready(g); {
		case why != "":
			return waitFor("%s", why), nil
		case in == nil:
			return joinOrder(g, slots.Join{Cluster: c.ID, Shard: id, Name: name, Table: c.Table}, "add "+name).alone(), nil
		case c.Shard(name).Problem != "":
			return waitFor("%s: %s", name, c.Shard(name).Problem), nil
		}
		return shown(*c), nil
	}
}

// removed is the goal of having a group in no cluster.
func removed(name string) goal {
	return func(v view) (step, error) {
		g, err := v.group(name)
		if err != nil {
			return step{}, err
		}
		c := v.clusterOf(name)
		if c == nil {
			return gone(v, g)
		}
		s := c.Shard(name)
		switch {
		case s.Claimed && len(c.Table) == 0:
			return release(*c, *s), checkAccess(g)
		case len(c.Shards) == 1:
			return step{}, fmt.Errorf("%s is the cluster's last shard, so its slots have nowhere to go", name)
		}
		next, err := advance(c, drain(prospects(c), name), func(m inspect.Move) bool { return m.From == name || m.To == name })
		if err != nil || !next.done() {
			return next, err
		}
		if why := unready(g); why != "" {
			return waitFor("%s", why), checkAccess(g)
		}
		return leaveOrder(g, c.ID, "take "+name+" out of the cluster").alone(), nil
	}
}

// gone waits until everyone knows that a group has left.
func gone(v view, g *inspect.Group) (step, error) {
	if why := g.Unavailable(); why != "" && !standalone(g.Primary) {
		return waitFor("%s: %s", g.Name, why), checkAccess(g)
	}
	if former := g.Membership().Cluster; former != "" {
		return shown(v.cluster(former)), nil
	}
	return step{}, nil
}

// moved is the goal of having some slots in one shard.
func moved(set slots.Set, to string) goal {
	return func(v view) (step, error) {
		c, next, err := v.choose(to)
		if c == nil {
			return next, err
		}
		if lost := set.And(c.Uncovered); !lost.IsZero() {
			return step{}, cmp.Or(checkCreated(c), fmt.Errorf("no shard owns slots %s", inspect.Brief(lost)))
		}
		return settle(c, gather(prospects(c), set, to), func(m inspect.Move) bool { return m.Slots.Meets(set) })
	}
}

// balanced is the goal of having as many slots in every shard. member chooses the cluster.
func balanced(member string) goal {
	return func(v view) (step, error) {
		c, next, err := v.choose(member)
		if c == nil {
			return next, err
		}
		return settle(c, level(prospects(c)), func(inspect.Move) bool { return true })
	}
}

// underWay returns the moves that may yet change a slot's owner. An import that its source knows nothing of is over.
func underWay(c *inspect.Cluster) []inspect.Move {
	return slices.DeleteFunc(slices.Clone(c.Moves), func(m inspect.Move) bool { return m.Phase == slots.Importing })
}

// prospects returns what each shard will own if the moves under way succeed.
func prospects(c *inspect.Cluster) (shares []Share) {
	moves := underWay(c)
	for _, s := range c.Shards {
		share := Share{s.Name, s.Slots}
		for _, m := range moves {
			// Slots that the source no longer owns are counted where the table has them.
			from := c.Shard(m.From)
			switch {
			case from == nil || c.Shard(m.To) == nil:
			case s.Name == m.From:
				share.Slots = share.Slots.Without(m.Slots)
			case s.Name == m.To:
				share.Slots = share.Slots.Or(m.Slots.And(from.Slots))
			}
		}
		shares = append(shares, share)
	}
	return shares
}

// settle is advance, and then the wait for every node to show the result.
func settle(c *inspect.Cluster, plan []Transfer, matters func(inspect.Move) bool) (step, error) {
	next, err := advance(c, plan, matters)
	if err == nil && next.done() {
		next = shown(*c)
	}
	return next, err
}

// advance starts what it can of a plan. It is done when that is empty, and no move that matters is under way.
func advance(c *inspect.Cluster, plan []Transfer, matters func(inspect.Move) bool) (step, error) {
	if err := checkCreated(c); err != nil {
		return step{}, err
	}
	next := step{cluster: c.ID}
	sending, moving := map[string]bool{}, slots.Set{}
	for _, m := range underWay(c) {
		if moving = moving.Or(m.Slots); m.Phase == slots.Sending || m.Phase == slots.Holding {
			sending[m.From] = true
		}
		if matters(m) || slices.ContainsFunc(plan, func(t Transfer) bool { return t.From == m.From || t.Slots.Meets(m.Slots) }) {
			next.wait = cmp.Or(next.wait, hindrance(c.Shard(m.From)), hindrance(c.Shard(m.To)), awaitMoves)
		}
	}
	for _, t := range plan {
		from, to := c.Shard(t.From), c.Shard(t.To)
		if err := cmp.Or(checkShard(from), checkShard(to)); err != nil {
			return step{}, err
		}
		switch why := cmp.Or(hindrance(from), hindrance(to)); {
		case sending[t.From] || t.Slots.Meets(moving):
		case why != "":
			next.wait = why
		default:
			sending[t.From] = true
			next.orders = append(next.orders, order{from.Group, []string{moveWord, t.Slots.String(), string(to.ID)}, "move slots " + t.String()})
		}
	}
	return next, nil
}

const (
	moveWord = "MOVE"
	// awaitMoves is the wait for moves that nothing hinders.
	awaitMoves = "the moves under way"
)

func checkShard(s *inspect.Shard) error {
	if s.Group == nil {
		return fmt.Errorf("the sentinels watch no group called %s, which is a shard; have them monitor it", s.Name)
	}
	return checkNodes(s.Group)
}

// hindrance says why a shard cannot take part in a move now, or returns "".
func hindrance(s *inspect.Shard) string {
	switch {
	case s == nil || s.Group == nil:
		return ""
	case s.Problem != "":
		return s.Name + ": " + s.Problem
	}
	return unready(s.Group)
}
