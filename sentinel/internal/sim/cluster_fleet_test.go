package sim

import (
	"fmt"
	"time"

	"picket/internal/guard"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/sentinel/internal/core"
)

// fleet is many groups under three sentinels. Each group is a world of its own, with its client and
// its checks, and the sentinels meet in one more. All advance together, a millisecond at a time.
type fleet struct {
	hub       *world
	groups    []*fleetGroup
	members   map[core.Addr]*member
	watchers  []*watcher
	downAfter time.Duration
}

// fleetGroup is a group of three cluster nodes. Their shard's state does not go through the simulated log: all have it at once.
type fleetGroup struct {
	*world
	name    string
	id      slots.ID
	members []*member
	state   *shard.State
	// uncommitted keeps the group from committing what its shard logs.
	uncommitted bool
}

// member is a node's part in a cluster: the production Shard, for which it is the Host.
type member struct {
	shard.Host // what moves need is left out
	node       *node
	group      *fleetGroup
	id         slots.ID
	shard      *shard.Shard
	// handouts are kept if the slice is not nil.
	handouts []*slots.Handout
}

func newFleet(seed uint64, groups int, downAfter time.Duration) *fleet {
	f := &fleet{hub: newWorld(seed, setup{}), members: map[core.Addr]*member{}, downAfter: downAfter}
	for range groups {
		f.addGroup()
	}
	for range 3 {
		f.addWatcher()
	}
	return f
}

func (f *fleet) addGroup() *fleetGroup {
	s, number := trio(guard.Replicated), len(f.groups)
	s.nodes, s.sentinels, s.downAfter = 0, 0, f.downAfter
	g := &fleetGroup{world: newWorld(f.hub.rng.Uint64(), s), name: fmt.Sprintf("g%03d", number), state: &shard.State{}}
	g.id = slots.ID(g.randomID())
	g.run(f.hub.now)
	for i := range 3 {
		n := g.addNode(i)
		n.addr.Host = fmt.Sprintf("10.%d.%d.%d", 2+number/250, number%250, i)
		m := &member{node: n, group: g, id: slots.ID(g.randomID())}
		m.shard = shard.New(m, g.state)
		n.start = func() {
			n.startServer()
			m.shard = shard.New(m, g.state)
		}
		g.members, f.members[n.addr] = append(g.members, m), m
	}
	f.groups = append(f.groups, g)
	return g
}

func (f *fleet) run(d time.Duration) {
	for end := f.hub.now + d; f.hub.now < end; {
		f.hub.run(ms)
		for _, g := range f.groups {
			g.run(ms)
		}
		for _, s := range f.watchers {
			s.tickIfDue()
		}
	}
}

// until returns how long it took for done to hold, at a check every step, or else false.
func (f *fleet) until(limit, step time.Duration, done func() bool) (time.Duration, bool) {
	for began := f.hub.now; f.hub.now-began < limit; f.run(step) {
		if done() {
			return f.hub.now - began, true
		}
	}
	return limit, false
}

func (g *fleetGroup) primary() *member {
	for _, m := range g.members {
		if m.node == g.lastPromoted {
			return m
		}
	}
	return nil
}

// evenTable shares the slots out among some groups.
func evenTable(groups []*fleetGroup) (table slots.Table) {
	for i, g := range groups {
		r := slots.Range{First: slots.Slot(i * slots.Count / len(groups)), Last: slots.Slot((i+1)*slots.Count/len(groups) - 1)}
		table = append(table, slots.Run{Range: r, Entry: slots.Entry{Owner: g.id, Version: 1}})
	}
	return table
}

// become has the group's data say something new about its shard, as a join or a move would.
func (g *fleetGroup) become(state *shard.State) {
	p := g.primary()
	p.shard.Reset(state)
	p.Log(state)
	p.shard.Step(p.node.clock())
}

func (g *fleetGroup) join(cluster slots.ID, table slots.Table) {
	g.become(&shard.State{Cluster: cluster, Shard: g.id, Name: g.name, Table: table})
}

func (m *member) Standing() shard.Standing {
	n := m.node
	if n.term == 0 {
		return shard.Standing{Primary: n.isPrimary()}
	}
	return shard.Standing{Primary: true, Term: shard.Term{Group: n.latestState.Record.Group, Epoch: n.term}, Risky: n.latestState.Record.Risk != ""}
}

func (m *member) Log(state *shard.State) {
	m.group.state = state
	for _, other := range m.group.members {
		if other != m {
			other.shard.Apply(state)
		}
	}
}

func (m *member) Committed() int64 {
	if m.group.uncommitted {
		return -1
	}
	return 0
}

func (m *member) MayLog() bool           { return true }
func (m *member) Insist() int64          { return 0 }
func (m *member) Keys(*slots.Set) int    { return 0 }
func (m *member) OtherKeys() int         { return 0 }
func (m *member) Rerouted(*shard.Routes) {}
func (m *member) Note(bool, string)      {}
func (m *member) Nudge()                 { m.node.publish(slots.Nudge + " " + m.node.runID) }

// execute adds cluster mode to what the node answers.
func (m *member) execute(from *sentinel, commands [][]string) []core.Value {
	n := m.node
	if commands[0][0] != slots.SentinelCommand || n.acl[slots.SentinelCommand] {
		replies := n.execute(from, commands)
		if commands[0][0] == "INFO" {
			replies[0].Text += "\r\ncluster_enabled:1\r\n"
		}
		return replies
	}
	h, err := slots.Decode[slots.Handout](commands[0][1])
	if err != nil {
		n.w.fail("%s gets a broken handout: %v", n.name, err)
		return []core.Value{failure("ERR " + err.Error())}
	}
	if m.handouts != nil {
		m.handouts = append(m.handouts, h)
	}
	m.shard.Take(n.clock(), h)
	r := m.shard.Report(n.clock(), h.Whole)
	r.Run, r.Node, r.Enabled = n.runID, slots.Node{ID: m.id, Port: n.addr.Port}, true
	return []core.Value{{Kind: core.Bulk, Text: slots.Encode(r)}}
}

// knows reports whether the node would send clients to the present primary of a group.
func (m *member) knows(g *fleetGroup) bool {
	s := m.shard.Heard.Shard(g.id)
	return s != nil && s.Primary.Addr == g.lastPromoted.addr
}

// everyNode reports whether something holds of each running node of some groups.
func everyNode(groups []*fleetGroup, holds func(*member) bool) bool {
	for _, g := range groups {
		for _, m := range g.members {
			if m.node.alive && !holds(m) {
				return false
			}
		}
	}
	return true
}

// allKnow reports whether every node of some groups has their table, and all their primaries and replicas.
func allKnow(groups []*fleetGroup, table slots.Table) bool {
	return everyNode(groups, func(m *member) bool {
		for _, g := range groups {
			if !m.knows(g) || len(m.shard.Heard.Shard(g.id).Replicas) != len(g.members)-1 {
				return false
			}
		}
		return len(table.Newer(m.shard.Heard.Table)) == 0
	})
}
