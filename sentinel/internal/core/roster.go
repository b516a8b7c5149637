package core

import "slices"

// Roster is who is where in a group. With Ask, it lets another package talk to the nodes over the core's links.
type Roster struct {
	// Protection is the id of the group's record, if it has one.
	Protection      string
	ConfigEpoch     uint64
	ObjectivelyDown bool
	// Rank counts the sentinels in reach whose ids come before this one's, so that they can take turns.
	Rank int
	// Nodes[0] is the primary. Replicas that are not known to belong to the group are left out.
	Nodes []RosterNode
}

// RosterNode is a data node in a Roster.
type RosterNode struct {
	Addr Addr // as announced
	// RunID is empty unless the node has given it on the present connection, and belongs to the group.
	RunID string
	// Clustered is whether it is a Picket node whose INFO has cluster_enabled.
	Clustered bool
	Down      bool // subjectively
	// Synced is whether a replica follows the primary, or did until that went down.
	Synced bool
	Hidden bool // by replica-announced no
}

// Roster lists a group.
func (c *Core) Roster(name string) (Roster, bool) {
	g := c.byName[name]
	if g == nil {
		return Roster{}, false
	}
	r := Roster{ConfigEpoch: g.configEpoch, ObjectivelyDown: g.objectivelyDown, Nodes: make([]RosterNode, 0, len(g.nodes))}
	r.Rank = g.countSentinels(func(p *peer) bool { return p.ready() && p.runID < c.myID }) - 1
	if g.protected() {
		r.Protection = g.register.Record.Group
	}
	for _, n := range g.nodes {
		if !n.isPrimary() && (n.isStranger() || n.unconfirmed) {
			continue
		}
		r.Nodes = append(r.Nodes, RosterNode{
			Addr: c.announced(n.addr), RunID: n.presentRun(), Clustered: n.info.clustered, Down: n.down, Hidden: n.info.hidden,
			Synced: n.followsPrimary() && (n.info.linkUp || !n.info.neverLinked && !g.primary().reachable()),
		})
	}
	return r, true
}

func (n *node) presentRun() string {
	if n.infoRequest == 0 || n.isStranger() || n.group.onProbation() {
		return ""
	}
	return n.runID
}

// ClusteredGroups names the groups in which some node is Clustered.
func (c *Core) ClusteredGroups() (names []string) {
	for _, g := range c.groups {
		if slices.ContainsFunc(g.nodes, func(n *node) bool { return n.info.clustered }) {
			names = append(names, g.name)
		}
	}
	return names
}

// Ask sends a command to one run of a node, and never to a process that has taken its place. It reports whether it could.
// If so, handle is called once, from within a later input and with nil if the reply is lost. It must not call the core.
func (c *Core) Ask(now Time, name, runID string, command []string, handle func([]Value)) bool {
	g, err := c.lookup(now, name)
	if err != nil || runID == "" {
		return false
	}
	for _, n := range g.nodes {
		if n.presentRun() == runID && n.link.up {
			n.send(handle, command)
			return true
		}
	}
	return false
}
