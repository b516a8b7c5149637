package core

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"picket/internal/guard"
)

const (
	pingsPerDownAfter        = 10 // to a primary
	replicaPingsPerDownAfter = 4  // to replicas and sentinels
	maxInstances             = 256
)

// group is a primary, its replicas, and the other sentinels that watch them.
type group struct {
	core     *Core
	name     string
	settings Settings
	since    Time // when watching began, or began again by RESET
	removed  bool
	stepAt   Time // when it has to be looked at, if no input comes first

	// nodes[0] is the primary.
	nodes []*node
	// vacated are addresses that nodes have left, for which other sentinels' word is not taken.
	vacated     []Addr
	tidyDue     bool // something has been learnt about who is at which address
	peers       []*peer
	configEpoch uint64
	// switchRequest is the last request sent before the primary was last set.
	// Answers up to it may describe the world before.
	switchRequest RequestID
	switchedAt    Time
	// steadySince is when this sentinel last regained touch with the group.
	steadySince Time
	replIDs     []string // of the group's primaries, latest last

	objectivelyDown bool
	objectiveSince  Time

	// leader got this sentinel's one vote of leaderEpoch.
	leader      string
	leaderEpoch uint64
	votedAt     Time

	election *election
	reconf   *reconf
	candidacy
	protection
}

// endpoint is what data nodes and sentinels have in common.
type endpoint struct {
	group *group
	addr  Addr
	link  *link
	gone  bool // forgotten, though replies may still arrive
	// disconnected forgets what held only for the last connection.
	disconnected func()

	runID        string
	down         bool // subjectively
	downSince    Time
	helloAt      Time // last sent
	scriptKilled bool
}

func (s Settings) validate() error {
	switch {
	case s.Quorum < 1:
		return ReplyError("ERR Quorum must be 1 or greater.")
	case s.DownAfter <= 0 || s.FailoverTimeout <= 0 || s.ParallelSyncs < 1 || s.RebootDownAfter < 0:
		return ReplyError("ERR down-after-milliseconds, failover-timeout and parallel-syncs must be positive")
	case max(s.DownAfter, s.FailoverTimeout, s.RebootDownAfter) > maxPeriod:
		return ReplyError("ERR down-after-milliseconds, failover-timeout and master-reboot-down-after-period must be under ten years")
	}
	return nil
}

// maxPeriod keeps multiples of a setting from overflowing.
const maxPeriod = 10 * 365 * 24 * time.Hour

func (c *Core) addGroup(s GroupState) error {
	if err := s.Settings.validate(); err != nil {
		return err
	}
	switch {
	case c.byName[s.Name] != nil:
		return ErrDuplicateGroup
	case !guard.IsWord(s.Name):
		return ReplyError("ERR Master name must not be empty, nor hold spaces, commas or control characters")
	case !s.Primary.Valid():
		return ReplyError("ERR Invalid IP address or hostname specified")
	case max(s.ConfigEpoch, s.LeaderEpoch, c.currentEpoch) > guard.MaxEpoch:
		return errors.New("an epoch is out of range")
	}
	g := &group{
		core: c, name: s.Name, settings: s.Settings, since: c.now, steadySince: c.now,
		configEpoch: s.ConfigEpoch, leader: s.Leader, leaderEpoch: s.LeaderEpoch, votedAt: longAgo,
	}
	if err := g.restoreRegister(s.Register); err != nil {
		return err
	}
	c.currentEpoch = max(c.currentEpoch, s.ConfigEpoch, s.LeaderEpoch, g.register.Promised)
	c.groups, c.byName[s.Name], c.dirty = append(c.groups, g), g, true
	g.addNode(s.Primary)
	for _, addr := range s.Replicas {
		if addr.Valid() && g.nodeAt(addr) == nil {
			g.addNode(addr)
		}
	}
	for _, p := range s.Sentinels {
		if p.Addr.Valid() && p.ID != c.myID && g.peerByID(p.ID) == nil {
			g.addPeer(p.Addr, p.ID)
		}
	}
	g.emit(Warning, "+monitor", fmt.Sprintf("%s quorum %d", g.describe(), s.Settings.Quorum))
	g.shareBallot()
	g.discoverReplicas()
	return nil
}

func (g *group) state() GroupState {
	register := g.register.Register
	s := GroupState{
		Name: g.name, Settings: g.settings, Primary: g.primary().addr,
		ConfigEpoch: g.configEpoch, LeaderEpoch: g.leaderEpoch, Leader: g.leader, Register: &register,
	}
	for _, n := range g.replicas() {
		if !n.unconfirmed {
			s.Replicas = append(s.Replicas, n.addr)
		}
	}
	for _, p := range g.peers {
		s.Sentinels = append(s.Sentinels, PeerState{Addr: p.addr, ID: p.runID})
	}
	return s
}

func (g *group) primary() *node    { return g.nodes[0] }
func (g *group) replicas() []*node { return g.nodes[1:] }
func (g *group) now() Time         { return g.core.now }

func (g *group) nodeAt(addr Addr) *node {
	for _, n := range g.nodes {
		if g.core.sameAddr(n.addr, addr) {
			return n
		}
	}
	return nil
}

// step looks at the whole group and does what is due. Every input ends here,
// so nothing waits for a tick.
func (g *group) step() {
	if g.removed {
		return
	}
	if g.onProbation() {
		g.considerDisowning()
	}
	if g.onProbation() {
		for _, n := range g.nodes {
			n.watch()
		}
		for _, p := range g.peers {
			p.keepAlive(g.pingPeriod(replicaPingsPerDownAfter))
		}
		g.tidyDue = true
		g.scheduleStep()
		return
	}
	if g.tidyDue && g.election == nil {
		g.tidyDue = false
		g.learnAliasesNodes()
		g.followRecord()
		g.forgetStaleAddresses()
	}
	for _, n := range g.nodes {
		n.checkDown()
	}
	for _, p := range g.peers {
		p.setDown(p.silentTooLong(), p.describe)
	}
	g.checkObjectivelyDown()
	g.forgetReplacedPeers()
	if g.election == nil {
		g.considerStanding()
	}
	// One phase may lead straight to the next.
	for g.election != nil && g.advanceElection() {
		continue
	}
	g.advanceReconf()
	g.correctReplicas()
	for _, n := range g.nodes {
		n.watch()
	}
	for _, p := range g.peers {
		p.watch()
	}
	g.scheduleStep()
}

func (g *group) pingPeriod(perDownAfter time.Duration) time.Duration {
	return max(TickInterval, min(g.settings.DownAfter/perDownAfter, g.core.timing.PingPeriod))
}

func (e *endpoint) silentTooLong() bool {
	return e.link.silence(e.group.now()) > e.group.settings.DownAfter
}

// reachable reports whether it is worth talking to e.
func (e *endpoint) reachable() bool { return e.link.up && !e.silentTooLong() }

func (e *endpoint) setDown(down bool, describe func() string) {
	if down == e.down {
		return
	}
	e.down, e.downSince = down, e.group.now()
	if down {
		e.group.emit(Warning, "+sdown", describe())
	} else {
		e.group.emit(Warning, "-sdown", describe())
	}
}

func (g *group) checkObjectivelyDown() {
	agree := 0
	if g.primary().down {
		agree++
		for _, p := range g.peers {
			if p.agreesDown() {
				agree++
			}
		}
	}
	down := agree >= g.settings.Quorum
	if down == g.objectivelyDown {
		return
	}
	g.objectivelyDown, g.objectiveSince = down, g.now()
	if down {
		g.emit(Warning, "+odown", fmt.Sprintf("%s #quorum %d/%d", g.describe(), agree, g.settings.Quorum))
	} else {
		g.emit(Warning, "-odown", g.describe())
	}
}

// setPrimary adopts the configuration of a later epoch. The nodes keep their
// links, so the new primary is watched without a gap. asLeader is for the script.
func (g *group) setPrimary(addr Addr, epoch uint64, asLeader bool) {
	g.switchTo(addr, epoch, asLeader)
	for _, name := range g.register.groups {
		if name.configEpoch < epoch && g.protected() {
			name.switchTo(addr, epoch, false)
		}
	}
}

func (g *group) switchTo(addr Addr, epoch uint64, asLeader bool) {
	c := g.core
	c.raiseEpoch(g, epoch)
	g.configEpoch, g.switchRequest = epoch, c.lastRequest
	if g.protected() && g.register.Record.Epoch == epoch {
		// The saved record says as much, so clients need not wait for an fsync.
		c.saveBy = min(c.saveBy, c.now+lazySave)
	} else {
		c.dirty = true
	}
	if e := g.election; e != nil && !asLeader {
		g.undo(e)
	}
	g.election, g.candidacy, g.tidyDue = nil, candidacy{requested: g.requested}, true
	next := g.nodeAt(addr)
	if next == nil {
		next = g.addNode(addr)
	}
	for _, n := range g.nodes {
		n.helloAt, n.infoAskedAt, n.beatAt = longAgo, longAgo, longAgo
	}
	for _, p := range g.peers {
		p.helloAt, p.saysDown = longAgo, false
	}
	old := g.primary()
	if next == old {
		return
	}
	g.endReconf()
	g.nodes[slices.Index(g.nodes, next)], g.nodes[0] = old, next
	g.objectivelyDown, g.requested, g.steadySince, g.switchedAt = false, nil, g.now(), g.now()
	// The old primary is announced as down again, in its new role.
	old.down, old.deposed, next.deposed, next.foreign, next.unconfirmed = false, true, false, false, false
	for _, n := range g.nodes {
		n.upstreamSince = g.now()
	}
	next.roleSince = g.now()

	from, to := c.announced(old.addr), c.announced(next.addr)
	g.emit(Warning, "+switch-master", fmt.Sprintf("%s %s %d %s %d", g.name, from.Host, from.Port, to.Host, to.Port))
	for _, n := range g.replicas() {
		g.emit(Notice, "+slave", n.describe())
	}
	g.runReconfigScript(from, to, asLeader)
}

func (g *group) runReconfigScript(from, to Addr, asLeader bool) {
	if g.settings.ReconfigScript == "" {
		return
	}
	role := "observer"
	if asLeader {
		role = "leader"
	}
	g.core.out.Scripts = append(g.core.out.Scripts, Script{
		Path: g.settings.ReconfigScript,
		Args: []string{g.name, role, "start", from.Host, strconv.Itoa(from.Port), to.Host, strconv.Itoa(to.Port)},
	})
}

func (g *group) emit(level Level, eventType, payload string) {
	out := &g.core.out
	out.Events = append(out.Events, Event{Level: level, Group: g.name, Type: eventType, Payload: payload})
	if level == Warning && g.settings.NotificationScript != "" {
		out.Scripts = append(out.Scripts, Script{Path: g.settings.NotificationScript, Args: []string{eventType, payload}})
	}
}

// describe names the primary in an event.
func (g *group) describe() string { return "master " + g.locate(g.name, g.primary().addr) }

func (g *group) locate(name string, addr Addr) string {
	addr = g.core.announced(addr)
	return fmt.Sprintf("%s %s %d", name, addr.Host, addr.Port)
}
