package core

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"picket/internal/guard"
)

// hello is a sentinel's announcement of itself and of a group's configuration.
type hello struct {
	from         Addr
	id           string
	currentEpoch uint64
	group        string
	primary      Addr
	configEpoch  uint64
}

func parseHello(payload string) (hello, bool) {
	const fields = 8
	if strings.Count(payload, ",") != fields-1 {
		return hello{}, false
	}
	var f [fields]string
	for i := range f {
		f[i], payload, _ = strings.Cut(payload, ",")
	}
	current, currentOK := parseEpoch(f[3])
	config, configOK := parseEpoch(f[7])
	h := hello{
		from: Addr{Host: f[0], Port: int(number(f[1]))}, id: f[2], currentEpoch: current,
		group: f[4], primary: Addr{Host: f[5], Port: int(number(f[6]))}, configEpoch: config,
	}
	return h, currentOK && configOK && h.from.Valid() && h.primary.Valid() && validID(h.id)
}

func parseEpoch(s string) (uint64, bool) {
	epoch, err := strconv.ParseUint(s, 10, 64)
	return epoch, err == nil && epoch < guard.MaxEpoch
}

func validID(id string) bool { return len(id) <= idLength && guard.IsWord(id) }

// self returns the address at which the other end of l can reach this sentinel.
func (c *Core) self(l *link) Addr {
	addr := c.opts.Announce
	if addr.Host == "" {
		addr.Host = l.localIP
	}
	return addr
}

func (e *endpoint) sayHello() {
	g, c := e.group, e.group.core
	if !c.isDue(e.helloAt, c.timing.PublishPeriod) || !e.link.up {
		return
	}
	e.helloAt = c.now
	self, primary := c.self(e.link), c.announced(g.primary().addr)
	payload := fmt.Sprintf("%s,%d,%s,%d,%s,%s,%d,%d",
		self.Host, self.Port, c.myID, c.currentEpoch, g.name, primary.Host, primary.Port, g.configEpoch)
	e.send(ignoreReplies, []string{"PUBLISH", HelloChannel, payload})
}

// sayHello keeps this group's name away from another deployment's sentinels. On a
// node whose writes are paused, a hello would hold up the link.
func (n *node) sayHello() {
	if g := n.group; !n.isStranger() && !n.unconfirmed && g.now() >= n.pausedUntil && (n.isPrimary() || !g.onProbation()) && (n.infoRequest != 0 || n.infoError != "") {
		n.endpoint.sayHello()
	}
}

// Hello takes a message from HelloChannel, or one PUBLISHed to this sentinel.
func (c *Core) Hello(now Time, payload string) {
	c.advance(now)
	if runID, ok := strings.CutPrefix(payload, guard.NudgePrefix); ok {
		c.nudged(runID)
		return
	}
	h, ok := parseHello(payload)
	g := c.byName[h.group]
	if !ok || g == nil || h.id == c.myID || g.isStranger(h) {
		return
	}
	p, isNews := g.meet(h.from, h.id), h.configEpoch != g.configEpoch || h.primary != g.primary().addr
	c.raiseEpoch(g, h.currentEpoch)
	if p != nil {
		p.heardHelloAt = c.now
		g.takeConfig(p, h.primary, h.configEpoch)
	}
	if isNews || !g.isResting() {
		g.step()
	}
}

// isStranger reports whether a hello is from another deployment that uses the
// same group name, heard through its node at one of this group's addresses.
func (g *group) isStranger(h hello) bool {
	if g.peerByID(h.id) != nil {
		return false
	}
	if g.onProbation() {
		return !g.core.sameAddr(h.primary, g.primary().addr)
	}
	n := g.nodeAt(h.primary)
	if n != nil && !n.isStranger() && !n.restarted {
		return false
	}
	return slices.ContainsFunc(g.replicas(), func(n *node) bool {
		return n.isStranger() || n.restarted || n.link.up && n.runID != "" && n.infoRequest == 0
	})
}

// namesReplicaOf reports whether this sentinel's primary replicates from addr, and has always done so or has for long.
func (g *group) namesReplicaOf(addr Addr) bool {
	p := g.primary()
	return !g.protected() && g.election == nil && p.infoRequest > g.switchRequest && p.info.isReplica &&
		g.core.sameAddr(p.info.upstream, addr) && !g.core.sameAddr(p.addr, addr) && (!p.seenAsPrimary || p.down)
}

// takeConfig adopts a peer's configuration if it is of a later epoch, or of the
// same epoch and evidently the right one.
func (g *group) takeConfig(p *peer, primary Addr, epoch uint64) {
	later := epoch > g.configEpoch || epoch == g.configEpoch && g.namesReplicaOf(primary)
	if !later || g.core.ipOf(primary.Host) == "" && g.nodeAt(primary) == nil {
		return
	}
	if e := g.election; e != nil && e.epoch == epoch && e.phase == appointing {
		return // our own news; the appointed node's reply ends the election
	}
	if !g.core.sameAddr(primary, g.primary().addr) {
		g.emit(Warning, "+config-update-from", p.describe())
	}
	named, unrelated := g.primary(), g.configEpoch == 0 && epoch > 0 && !g.protected() && g.nodeAt(primary) == nil
	g.setPrimary(primary, epoch, false)
	if unrelated {
		// Nothing but a config ties it to the group, and a mistake there must not cost it its data.
		named.unconfirmed = true
	}
}

// meet returns the peer with this id, after adding or moving it if need be.
func (g *group) meet(addr Addr, id string) *peer {
	c := g.core
	known := g.peerByID(id)
	if known != nil && c.sameAddr(known.addr, addr) {
		return known
	}
	if c.ipOf(addr.Host) == "" || known == nil && len(g.peers) >= maxInstances {
		return known
	}
	if known != nil {
		g.emit(Notice, "+sentinel-address-switch", fmt.Sprintf("%s ip %s port %d for %s", g.describe(), addr.Host, addr.Port, id))
		g.removePeer(known)
	}
	replaces := known != nil
	if i := slices.IndexFunc(g.peers, func(p *peer) bool { return c.sameAddr(p.addr, addr) }); i >= 0 {
		g.emit(Notice, "+sentinel-invalid-addr", g.peers[i].describe())
		g.removePeer(g.peers[i])
		replaces = true
	}
	p := g.addPeer(addr, id)
	p.mayReplace = !replaces
	if known == nil {
		g.emit(Notice, "+sentinel", p.describe())
	} else {
		g.movePeerElsewhere(p)
	}
	return p
}

// movePeerElsewhere gives a sentinel its new address in the other groups too.
func (g *group) movePeerElsewhere(p *peer) {
	moved := 0
	for _, other := range g.core.groups {
		if old := other.peerByID(p.runID); old != nil && old.addr != p.addr {
			other.removePeer(old)
			other.addPeer(p.addr, p.runID)
			moved++
		}
	}
	if moved > 0 {
		g.emit(Notice, "+sentinel-address-update", fmt.Sprintf("%s %d additional matching instances", p.describe(), moved))
	}
}
