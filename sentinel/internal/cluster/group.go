package cluster

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

const (
	// downGrace is how long a primary is objectively down before the cluster is told. Most have a successor by then.
	downGrace  = 2 * time.Second
	downRepeat = 3 * time.Second // well within slots.DownLasts
	// syncGrace spares a replica that is only turning to a new primary from being called down.
	syncGrace = 3 * time.Second
	// promoteTurn is how long each sentinel leaves CLUSTER FAILOVER to those before it.
	promoteTurn = time.Second
)

// group is a watched group with a clustered node.
type group struct {
	name   string
	roster core.Roster
	// nodes are the roster's, in its order.
	nodes     []*node
	downSince core.Time
	// shard is nil for a group in no cluster. Two names for one group have the same.
	shard *shard
	// rival names the group that was first to be the shard which this one claims to be.
	rival   string
	problem string // as last announced
}

// node is a data node, and what its present run has been told.
type node struct {
	core.RosterNode
	group *group
	// self is how it last described itself. It outlives the connection, and report does not.
	self       slots.Node
	report     *slots.Report
	reportText string
	refusal    string
	gaveTable  bool // it has reported its whole table, as a primary
	// A replica is behind if it has not been synced within syncGrace, on this connection. That lasts while it has none.
	behind     bool
	graceUntil core.Time
	promotion  promotion
	mailbox
}

// promotion is a replica's standing request for a switchover.
type promotion struct {
	asked, done bool
	since       core.Time
	epoch       uint64
}

func (a *Atlas) group(name string) *group {
	g := a.byName[name]
	if g == nil {
		g = &group{name: name, shard: a.shardNamed(name), downSince: never}
		a.groups, a.byName[name] = append(a.groups, g), g
	}
	return g
}

// groupOf returns the group that describes a shard, or nil if none is watched.
func (a *Atlas) groupOf(s *shard) *group {
	if g := a.byName[s.Name]; g != nil && g.shard == s {
		return g
	}
	return nil
}

func (a *Atlas) bind(g *group, s *shard) {
	if g.shard == s {
		return
	}
	g.shard = s
	for _, n := range g.nodes {
		n.gaveTable = false
		n.startOver()
		a.poll(n)
	}
}

// refresh reads a group's roster, and passes on what has changed.
func (a *Atlas) refresh(name string) {
	roster, watched := a.sentinel.Roster(name)
	g := a.byName[name]
	clustered := slices.ContainsFunc(roster.Nodes, func(n core.RosterNode) bool { return n.Clustered })
	switch {
	case !watched && g != nil:
		a.drop(g)
		return
	case !watched, g == nil && !clustered && a.shardNamed(name) == nil:
		return
	}
	g = a.group(name)
	if !roster.ObjectivelyDown || roster.ConfigEpoch != g.roster.ConfigEpoch {
		g.downSince = never
	}
	if roster.ObjectivelyDown {
		g.downSince = min(g.downSince, a.now)
	}
	g.roster = roster
	a.followRoster(g)
	a.describe(g)
	a.announceProblem(g)
}

func (a *Atlas) drop(g *group) {
	for _, n := range g.nodes {
		n.disconnect()
	}
	delete(a.byName, g.name)
	a.groups = slices.DeleteFunc(a.groups, func(o *group) bool { return o == g })
	if s := g.shard; s != nil && s.Name == g.name && s.isTentative() {
		s.cluster.forget(s)
		a.change()
	}
}

func (a *Atlas) followRoster(g *group) {
	before := g.nodes
	g.nodes = make([]*node, len(g.roster.Nodes))
	for i, entry := range g.roster.Nodes {
		n, was := &node{group: g}, slices.IndexFunc(before, func(n *node) bool { return n != nil && n.Addr == entry.Addr })
		if was >= 0 {
			n, before[was] = before[was], nil
		}
		newRun, promoted := n.RunID != entry.RunID, i == 0 && was > 0
		if newRun {
			n.disconnect()
		}
		if n.RosterNode, g.nodes[i] = entry, n; newRun || promoted {
			n.gaveTable = false
			a.poll(n)
		}
		if n.RunID != "" {
			if n.Synced || i == 0 {
				n.graceUntil = a.now + syncGrace
			}
			n.behind = a.now >= n.graceUntil
		}
	}
	for _, n := range before {
		if n != nil {
			n.disconnect()
		}
	}
}

// disconnect forgets what held only for the last connection.
func (n *node) disconnect() {
	n.RunID, n.report, n.reportText, n.refusal, n.promotion = "", nil, "", "", promotion{}
	n.graceUntil = 0
	n.startOver()
}

// describe brings the group's shard up to date.
func (a *Atlas) describe(g *group) {
	s := g.shard
	if s == nil || s.Name != g.name || s.Left {
		return
	}
	old, next := s.Shard, slots.Shard{ID: s.ID, Name: s.Name, Group: g.roster.Protection, Epoch: g.roster.ConfigEpoch}
	for i, n := range g.nodes {
		switch self, known := n.description(&old); {
		case i == 0 && !known:
			return // the old description is the better one until the new primary has answered
		case i == 0:
			next.Primary = self
			next.Primary.Down = g.downSince != never && a.now-g.downSince >= downGrace
		case known && !n.Hidden:
			self.Down = n.Down || n.behind
			next.Replicas = withReplica(&next, self)
		}
	}
	slices.SortFunc(next.Replicas, func(a, b slots.Node) int { return cmp.Compare(a.ID, b.ID) })
	s.Shard = next

	leadChanged := old.Primary != next.Primary || old.Epoch != next.Epoch || old.Group != next.Group
	switch {
	case leadChanged && old.Primary.ID != "", next.Primary.Down && a.now-s.repeatedAt >= downRepeat:
		s.repeatedAt = a.now
		a.spread(s, urgent)
	case leadChanged || !slices.Equal(old.Replicas, next.Replicas):
		a.spread(s, routine)
	default:
		return
	}
	if !sameAddresses(&old, &next) {
		a.changeLazily()
	}
}

// withReplica lists each node once. One that has moved is at two addresses for a while, and is down at the old.
func withReplica(s *slots.Shard, n slots.Node) []slots.Node {
	switch i := slices.IndexFunc(s.Replicas, func(o slots.Node) bool { return o.ID == n.ID }); {
	case n.ID == s.Primary.ID:
	case i < 0:
		return append(s.Replicas, n)
	case s.Replicas[i].Down:
		s.Replicas[i] = n
	}
	return s.Replicas
}

// description falls back on what was known of the node at this address before the sentinel restarted.
func (n *node) description(last *slots.Shard) (_ slots.Node, known bool) {
	if n.self.ID == "" {
		for _, o := range append([]slots.Node{last.Primary}, last.Replicas...) {
			if o.Addr == n.Addr {
				n.self = o
			}
		}
	}
	self := n.self
	self.Addr = n.Addr
	return self, self.ID != ""
}

// answer is a node's reply to a handout.
type answer struct {
	node *node
	// visit is the mailbox's when the handout left.
	visit   int
	cluster slots.ID
	whole   bool
	replies []core.Value
}

func (a *Atlas) take(ans answer) {
	n, g := ans.node, ans.node.group
	n.busy = false
	defer a.wake(n)
	if ans.visit != n.visit || a.byName[g.name] != g {
		return
	}
	if !n.read(ans.replies) {
		n.startOver() // it may or may not have taken the handout
		a.announceProblem(g)
		return
	}
	r := n.report
	if r.Run != n.run || r.Hears != ans.cluster {
		n.startOver()
		n.run = r.Run
	}
	if s := g.shard; s != nil && !n.listens && r.Hears == s.cluster.id && ans.cluster == r.Hears {
		n.beginWith(s.cluster)
	}
	if n == g.nodes[0] && r.Primary && r.Committed {
		a.takeMembership(g, r)
		if joined := r.Cluster != "" && !r.Claimed && g.rival == ""; joined && !n.gaveTable {
			if n.gaveTable = ans.whole; !ans.whole {
				a.poll(n)
			}
		}
	}
	a.considerPromotion(n)
	a.describe(g)
	a.announceProblem(g)
}

// read reports whether the reply is a report.
func (n *node) read(replies []core.Value) bool {
	switch {
	case replies == nil:
		return false
	case replies[0].Kind == core.Error:
		n.report, n.reportText, n.refusal = nil, "", replies[0].Text
		return false
	case n.report != nil && replies[0].Text == n.reportText:
		return true
	}
	report, err := slots.Decode[slots.Report](replies[0].Text)
	if err != nil {
		n.report, n.reportText, n.refusal = nil, "", err.Error()
		return false
	}
	n.report, n.reportText, n.refusal, n.self = report, replies[0].Text, "", report.Node
	return true
}

// considerPromotion runs CLUSTER FAILOVER. Every sentinel sees the request, so each
// waits its turn, and does nothing if the group has had an election meanwhile.
func (a *Atlas) considerPromotion(n *node) {
	g, p := n.group, &n.promotion
	if !n.report.Promote || n.report.Primary || n == g.nodes[0] {
		*p = promotion{}
		return
	}
	if !p.asked {
		*p = promotion{asked: true, since: a.now, epoch: g.roster.ConfigEpoch}
	}
	isAlias := g.shard != nil && g.shard.Name != g.name
	if !p.done && !isAlias && p.epoch == g.roster.ConfigEpoch && a.now-p.since >= time.Duration(g.roster.Rank)*promoteTurn {
		p.done = true
		_ = a.sentinel.Failover(a.now, g.name, core.FailoverOptions{To: n.Addr}) // the core announces what blocks it
	}
}

// trouble is what an operator has to put right about the group as a shard.
func (g *group) trouble() string {
	if g.rival != "" {
		return "it claims to be the same shard as " + g.rival + ", as a restored backup would, and is left out of the cluster"
	}
	for _, n := range g.nodes {
		switch code, _, _ := strings.Cut(n.refusal, " "); {
		case n.refusal != "" && code != "LOADING" && code != "BUSY" && code != "TRYAGAIN":
			return n.Addr.String() + " does not answer " + slots.SentinelCommand + ": " + oneLine(n.refusal)
		case n.RunID != "" && !n.Clustered && g.shard != nil && !g.shard.Left:
			return n.Addr.String() + " is in a shard, and does not have cluster-enabled yes"
		}
	}
	return ""
}

func (a *Atlas) announceProblem(g *group) {
	switch problem := g.trouble(); problem {
	case g.problem:
	case "":
		g.problem = ""
		a.sentinel.Announce(g.name, "-problem", "#its nodes are in order as a shard")
	default:
		g.problem = problem
		a.sentinel.Announce(g.name, "+problem", "#"+problem)
	}
}

// oneLine makes a node's text fit for an event. An unknown command's error would quote the handout.
func oneLine(text string) string {
	text, _, _ = strings.Cut(text, ", with args beginning with")
	return guard.OneLine(text)
}
