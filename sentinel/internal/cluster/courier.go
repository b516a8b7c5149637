package cluster

import (
	"math/bits"
	"slices"

	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

const (
	// budgetPerTick bounds the news that leaves in one core.TickInterval, so that telling a large cluster
	// everything, as after a start, does not hold up a failover. A handout costs 1, and each shard in it 1 more.
	budgetPerTick = 600
	runsPerUnit   = 8
	// shardsPerHandout bounds the time for which a handout occupies a node and its link.
	shardsPerHandout = 64
	// Every reminderPolls-th poll repeats one shard, in rotation. That mends what a node has from a sentinel that has since died.
	reminderPolls = 4
)

// priority orders the nodes that wait for a handout.
type priority int

const (
	// asking is a poll. It carries no news but that of the node's own shard, and is not charged to the budget.
	asking priority = iota
	// urgent is news of a primary, for which clients wait.
	urgent
	routine
	priorities
)

// courier decides which node gets the next handout.
type courier struct {
	queues   [priorities][]*node
	budget   int
	refillAt core.Time
}

// mailbox is what one run of a node has yet to be told. It gets one handout at a time, so news gathers meanwhile.
type mailbox struct {
	busy   bool
	queued [priorities]bool
	polled bool // its report is wanted

	// visit changes whenever what was sent before no longer counts.
	visit int
	run   string
	// listens is set once the node has kept a handout of its group's cluster. Until then it gets none but empty ones.
	listens bool
	// table is the last that it was brought up to, which had this edition.
	table   slots.Table
	edition int
	// owed holds the indexes of the shards to describe, by priority.
	owed [priorities]indexSet
}

func (m *mailbox) startOver() {
	*m = mailbox{busy: m.busy, queued: m.queued, polled: m.polled, visit: m.visit + 1}
}

func (n *node) beginWith(c *cluster) {
	n.listens = true
	for _, s := range c.shards {
		if s != nil {
			n.owe(s, routine)
		}
	}
}

func (n *node) owe(s *shard, p priority) {
	if s == n.group.shard {
		p = asking
	}
	n.owed[p].add(s.index)
}

// spread has every node of the cluster told of a shard.
func (a *Atlas) spread(s *shard, p priority) {
	a.eachListener(s.cluster, func(n *node) {
		n.owe(s, p)
		a.wake(n)
	})
}

func (a *Atlas) wakeAll(c *cluster) { a.eachListener(c, a.wake) }

// eachListener begins at a group that depends on this sentinel's rank. All sentinels have the
// same news, and it reaches the last node sooner if they do not all bring it to the same one first.
func (a *Atlas) eachListener(c *cluster, f func(*node)) {
	const stride = 0.382 // of the way round, which spaces out any number of sentinels
	for i := range a.groups {
		first := int(stride * float64(a.groups[0].roster.Rank*len(a.groups)))
		g := a.groups[(first+i)%len(a.groups)]
		if g.shard == nil || g.shard.cluster != c {
			continue
		}
		for _, n := range g.nodes {
			if n.listens {
				f(n)
			}
		}
	}
}

func (a *Atlas) poll(n *node) {
	n.polled = true
	a.wake(n)
}

// wants reports whether the node has reason to be in a queue.
func (a *Atlas) wants(n *node, p priority) bool {
	switch {
	case n.busy || n.RunID == "" || !n.Clustered:
		return false
	case !n.listens:
		return p == asking && n.polled
	case p == asking:
		return n.polled || a.mayLearnOwnShard(n)
	}
	return !n.owed[p].isEmpty() || p == routine && n.edition != n.group.shard.cluster.edition
}

// mayLearnOwnShard reports whether the node is owed its own shard, and the table that goes with that can be trusted.
func (a *Atlas) mayLearnOwnShard(n *node) bool {
	return !n.owed[asking].isEmpty() && a.isCurrent(n.group.shard.cluster)
}

// isCurrent reports whether the table that is handed out is the merged one, or will be in a moment.
func (a *Atlas) isCurrent(c *cluster) bool {
	return c.warm && (a.failure == nil || slices.Equal(c.table, c.merged))
}

func (a *Atlas) wake(n *node) {
	for p := range priorities {
		if !n.queued[p] && a.wants(n, p) {
			n.queued[p], a.queues[p] = true, append(a.queues[p], n)
		}
	}
}

func (c *courier) hasMail() bool {
	return len(c.queues[asking])+len(c.queues[urgent])+len(c.queues[routine]) > 0
}

func (a *Atlas) deliver() {
	if a.now >= a.refillAt {
		a.budget, a.refillAt = min(a.budget, 0)+budgetPerTick, a.now+core.TickInterval
	}
	for p := range priorities {
		for len(a.queues[p]) > 0 && (p == asking || a.budget > 0) {
			n := a.queues[p][0]
			a.queues[p], n.queued[p] = a.queues[p][1:], false
			if a.wants(n, p) {
				a.send(n, p)
			}
		}
	}
}

func (a *Atlas) send(n *node, p priority) {
	g := n.group
	h := slots.Handout{Whole: n == g.nodes[0] && !n.gaveTable}
	if s := g.shard; s != nil && s.needs <= a.durable || n.listens {
		h.Cluster = s.cluster.id
		if !s.Left && !s.isTentative() { // or else an empty group would be drawn back in
			h.You = s.ID
		}
	}
	if n.listens {
		a.fill(&h, n, p)
	}
	if p != asking {
		a.budget -= 1 + len(h.Shards) + len(h.Table)/runsPerUnit
	}
	ans := answer{node: n, visit: n.visit, cluster: h.Cluster, whole: h.Whole}
	n.polled = false
	n.busy = a.sentinel.Ask(a.now, g.name, n.RunID, []string{slots.SentinelCommand, slots.Encode(&h)}, func(replies []core.Value) {
		ans.replies = replies
		a.answers = append(a.answers, ans)
	})
	if !n.busy {
		n.disconnect()
	}
}

// fill adds the news of a priority, and all that is more pressing.
func (a *Atlas) fill(h *slots.Handout, n *node, p priority) {
	own := n.group.shard
	c, withOwn := own.cluster, a.mayLearnOwnShard(n)
	if n.edition != c.edition && (withOwn || p == routine) {
		h.Table, n.table, n.edition = c.table.Newer(n.table), c.table, c.edition
	}
	for from := range p + 1 {
		for (from != asking || withOwn) && !n.owed[from].isEmpty() && len(h.Shards) < shardsPerHandout {
			index := n.owed[from].take()
			n.owed[routine].remove(index)
			if s := c.shards[index]; a.isPublic(s) {
				h.Shards = append(h.Shards, s.Shard)
			}
		}
	}
	if n.polled && len(h.Shards) == 0 && a.polls%reminderPolls == 0 {
		s := c.shards[a.polls/reminderPolls%len(c.shards)]
		mayBeOwn := a.isCurrent(c) && n.edition == c.edition
		if a.isPublic(s) && s.heard && a.groupOf(s) != nil && (s != own || mayBeOwn) {
			h.Shards = append(h.Shards, s.Shard)
		}
	}
}

// isPublic reports whether nodes may be told of a shard. Whatever makes it so spreads it.
func (a *Atlas) isPublic(s *shard) bool {
	return s != nil && s.isDescribed() && s.needs <= a.durable && !s.isTentative()
}

// indexSet is a set of small numbers. Its last word is never zero.
type indexSet []uint64

func (s indexSet) isEmpty() bool { return len(s) == 0 }

func (s *indexSet) add(i int) {
	if missing := i/64 + 1 - len(*s); missing > 0 {
		*s = slices.Grow(*s, missing)[:i/64+1] // the words beyond its length are zero
	}
	(*s)[i/64] |= 1 << (i % 64)
}

func (s *indexSet) remove(i int) {
	if i/64 < len(*s) {
		(*s)[i/64] &^= 1 << (i % 64)
	}
	for len(*s) > 0 && (*s)[len(*s)-1] == 0 {
		*s = (*s)[:len(*s)-1]
	}
}

// take removes the highest member.
func (s *indexSet) take() int {
	last := len(*s) - 1
	i := 64*last + bits.Len64((*s)[last]) - 1
	s.remove(i)
	return i
}
