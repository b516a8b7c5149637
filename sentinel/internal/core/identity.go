package core

import (
	"slices"
	"strings"

	"picket/internal/guard"
)

// A node is who its state file says. An address is only where it was last seen,
// so the group's list of addresses follows the nodes as they move.

// succeeds reports whether the node runs on the state file that the member used.
func (n *node) succeeds(id string) bool {
	return n.report != nil && n.reachable() && slices.Contains(n.report.Previous, id)
}

// locateMember returns the node that has shown itself to be the member or its next run.
func (g *group) locateMember(m guard.Member) *node {
	var successor *node
	for _, n := range g.nodes {
		switch {
		case n.report != nil && n.report.ID == m.ID:
			return n
		case n.succeeds(m.ID) && (successor == nil || g.core.sameAddr(n.addr, m.Addr)):
			successor = n
		}
	}
	return successor
}

// nodeOf returns where the member is, as far as is known.
func (g *group) nodeOf(m guard.Member) *node {
	if n := g.locateMember(m); n != nil {
		return n
	}
	return g.nodeAt(m.Addr)
}

// isDisplaced reports whether the member has not been seen, and its address is evidently
// another node's. A node with no past there is taken for the member, wiped.
func (g *group) isDisplaced(m guard.Member) bool {
	n := g.nodeAt(m.Addr)
	if n == nil || !n.reachable() || n.identity(0) == "" || g.locateMember(m) != nil {
		return false
	}
	return n.isStranger() || n.report != nil && !n.report.Home.IsZero() && !g.core.sameAddr(n.report.Home, n.addr)
}

// isNamed reports whether the record has a member whose place this is.
func (n *node) isNamed(r *guard.Record) bool {
	return r != nil && slices.ContainsFunc(r.Members(), func(m guard.Member) bool { return n.group.nodeOf(m) == n })
}

// discover adds a replica that a node has just been in touch with.
func (g *group) discover(addr Addr) {
	g.vacated = slices.DeleteFunc(g.vacated, func(a Addr) bool { return a == addr })
	g.hearOf(addr)
}

// hearOf adds a replica that another sentinel knows.
func (g *group) hearOf(addr Addr) {
	if n := g.findOrAdd(addr); n != nil && n.unconfirmed {
		n.unconfirmed, g.core.dirty = false, true
	}
}

// findOrAdd returns nil if the address is of no use. A host name has to resolve
// first, or it could be a node that is known by its IP address.
func (g *group) findOrAdd(addr Addr) *node {
	n := g.nodeAt(addr)
	if n == nil && addr.Valid() && len(g.nodes) < maxInstances && g.core.ipOf(addr.Host) != "" && !slices.Contains(g.vacated, addr) {
		n = g.addNode(addr)
		n.unconfirmed = true
		g.emit(Notice, "+slave", n.describe())
	}
	return n
}

func (g *group) discoverReplicas() {
	if p := g.primary(); !p.info.isReplica && !p.isStranger() && p.infoRequest != 0 {
		for _, addr := range p.info.replicas {
			g.discover(addr)
		}
	}
	if g.protected() {
		for _, m := range g.register.Record.Members() {
			if g.locateMember(m) == nil || g.onProbation() {
				g.vacated = slices.DeleteFunc(g.vacated, func(a Addr) bool { return a == m.Addr })
				g.findOrAdd(m.Addr)
			}
		}
	}
}

// followRecord points the group at the primary that the chosen record appoints, wherever that now is.
func (g *group) followRecord() {
	r := g.chosen
	if r == nil || r.Epoch < g.configEpoch || g.onProbation() {
		return
	}
	n := g.locateMember(r.Primary)
	switch {
	case r.Epoch == g.configEpoch:
		if p := g.primary(); n != nil && n != p && !p.mayBe(r.Primary) {
			g.setPrimary(n.addr, r.Epoch, false)
		}
	case n != nil:
		g.setPrimary(n.addr, r.Epoch, false)
	case g.configEpoch > 0 && r.Primary.Addr.Valid() || g.core.sameAddr(r.Primary.Addr, g.primary().addr):
		// A new sentinel does not take a record's word for an address, which may be from before a move.
		g.setPrimary(r.Primary.Addr, r.Epoch, false)
	}
}

// mayBe reports whether the member could still be running at the node's address.
func (n *node) mayBe(m guard.Member) bool {
	return n.reachable() && (n.identity(0) == "" || n.identity(0) == m.ID)
}

// awaitsRecordsPrimary reports whether a new sentinel has yet to find out who is at the address that the record gives.
func (g *group) awaitsRecordsPrimary() bool {
	if g.chosen == nil || g.chosen.Epoch <= g.configEpoch {
		return false
	}
	n := g.nodeOf(g.chosen.Primary)
	return n != nil && !n.down && n.identity(0) == ""
}

// forgetStaleAddresses drops the entries that no node of its own stands behind.
func (g *group) forgetStaleAddresses() {
	for _, n := range slices.Clone(g.replicas()) {
		why := n.whyStale()
		if why == "" {
			continue
		}
		g.emit(Notice, "-slave", n.describe()+" #"+why)
		g.core.detach(&n.endpoint)
		g.nodes, g.core.dirty = slices.DeleteFunc(slices.Clone(g.nodes), func(o *node) bool { return o == n }), true
		if why != neverSeen { // a peer that has seen a node there knows better
			g.vacated = append(g.vacated[max(0, len(g.vacated)-maxInstances):], n.addr)
		}
	}
}

const neverSeen = "only an old record or config names it"

func (n *node) whyStale() string {
	g := n.group
	for _, o := range g.nodes {
		switch {
		case o == n:
		case n.duplicates(o):
			return "it is another address of " + o.name()
		case n.hasMovedTo(o):
			return "it has moved to " + o.name()
		}
	}
	if n.unconfirmed && g.protected() && !n.isNamed(g.register.Record) && !n.isNamed(g.chosen) {
		return neverSeen
	}
	return ""
}

// duplicates reports whether both entries lead to one process, and o is the one to keep.
func (n *node) duplicates(o *node) bool {
	g := n.group
	if g.core.sameAddr(n.addr, o.addr) {
		return o.isPrimary() || !isIP(o.addr.Host) // a name outlasts a move
	}
	if n.infoRequest == 0 || o.infoRequest == 0 || n.runID == "" || n.runID != o.runID {
		return false
	}
	listed := func(n *node) bool {
		return slices.ContainsFunc(g.primary().info.replicas, func(a Addr) bool { return g.core.sameAddr(a, n.addr) })
	}
	return !listed(n) && (o.isPrimary() || listed(o))
}

func (n *node) hasMoved() bool { return slices.ContainsFunc(n.group.nodes, n.hasMovedTo) }

// hasMovedTo reports whether the node last seen here runs at o, and no other node of the group has come in its place.
func (n *node) hasMovedTo(o *node) bool {
	g := n.group
	if o == n || o.report == nil || !g.protected() || !g.ownsGroup(o.report.Group) || n.reachable() && !n.isStranger() {
		return false
	}
	ranHere := func(id string) bool { return n.runID != "" && strings.HasPrefix(id, n.runID) }
	return slices.ContainsFunc(o.report.Previous, ranHere) || slices.ContainsFunc(g.register.Record.Members(), func(m guard.Member) bool {
		return g.core.sameAddr(m.Addr, n.addr) && g.locateMember(m) == o
	})
}

// isAdrift reports whether this sentinel has no record, and has never reached a
// node. A peer that has a record knows better where the group is.
func (g *group) isAdrift() bool {
	return g.register.Record == nil && g.primary().down && !slices.ContainsFunc(g.nodes, func(n *node) bool { return n.runID != "" })
}
