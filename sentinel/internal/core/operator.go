package core

import (
	"fmt"
	"slices"
	"time"

	"picket/internal/guard"
)

// requestLife is how long an operator's failover may take to win its election.
const requestLife = 5 * time.Second

func (c *Core) lookup(now Time, name string) (*group, error) {
	c.advance(now)
	if g := c.byName[name]; g != nil {
		return g, nil
	}
	return nil, ErrNoSuchGroup
}

// Monitor starts watching a group.
func (c *Core) Monitor(now Time, name string, primary Addr, s Settings) error {
	c.advance(now)
	return c.addGroup(GroupState{Name: name, Settings: s, Primary: primary})
}

// Remove stops watching a group. Its nodes are released once every voter has.
func (c *Core) Remove(now Time, name string) error {
	g, err := c.lookup(now, name)
	if err != nil {
		return err
	}
	g.emit(Warning, "-monitor", g.describe())
	g.undo(g.election)
	for _, n := range g.nodes {
		n.sayForget()
		c.detach(&n.endpoint)
	}
	for _, p := range g.peers {
		c.detach(&p.endpoint)
	}
	g.removed, g.election, c.dirty = true, nil, true
	g.register.leave(g)
	delete(c.byName, name)
	c.groups = slices.DeleteFunc(c.groups, func(o *group) bool { return o == g })
	return nil
}

// Configure replaces a group's settings.
func (c *Core) Configure(now Time, name string, s Settings) error {
	g, err := c.lookup(now, name)
	if err != nil {
		return err
	}
	if err := s.validate(); err != nil {
		return err
	}
	g.settings, c.dirty = s, true
	return nil
}

// Announce emits an event about a group's primary, such as "+set" with the
// detail "quorum 2".
func (c *Core) Announce(name, eventType, detail string) {
	if g := c.byName[name]; g != nil {
		g.emit(Warning, eventType, g.describe()+" "+detail)
	}
}

// Reconnect replaces a group's links, or with "" those to sentinels, after a
// change of credentials.
func (c *Core) Reconnect(now Time, name string) {
	c.advance(now)
	for _, l := range c.links {
		if l.Group == name && len(l.users) > 0 {
			c.replaceLink(l)
		}
	}
}

// Reset forgets a group's replicas and sentinels, and any failover under way.
// Votes and the record stay. Voters that are not heard from again are retired.
func (c *Core) Reset(now Time, name string) error {
	g, err := c.lookup(now, name)
	if err != nil {
		return err
	}
	for _, p := range g.peers {
		g.removePeer(p)
	}
	g.undo(g.election)
	primary := g.primary().addr
	for _, n := range g.nodes {
		c.detach(&n.endpoint)
	}
	g.nodes, g.election, g.reconf, g.candidacy, g.objectivelyDown = nil, nil, nil, candidacy{}, false
	g.since, g.steadySince, g.wasReset, g.vacated = c.now, c.now, true, nil
	g.addNode(primary)
	g.emit(Warning, "+reset-master", g.describe())
	g.discoverReplicas()
	return nil
}

// Failover starts SENTINEL FAILOVER. As in Redis, a plain one asks nobody. In a
// protected group it is a planned switchover, which needs the voters.
func (c *Core) Failover(now Time, name string, o FailoverOptions) error {
	g, err := c.lookup(now, name)
	if err != nil {
		return err
	}
	if e := g.election; g.requested != nil || e != nil && e.purpose.visible() {
		return ErrInProgress
	}
	if !o.To.IsZero() && !slices.ContainsFunc(g.replicas(), o.allows) {
		return ReplyError("NOGOODSLAVE " + guard.OneLine(o.To.String()) + " is not a known replica of this master")
	}
	switch {
	case g.protected():
		err = g.requestElection(switchover, o)
	case g.election != nil:
		err = ErrInProgress
	case o.Force && o.To.IsZero() && g.awaitsAppointment():
		err = g.requestElection(protect, o)
	default:
		err = g.forcePlainFailover(o)
	}
	g.step()
	return err
}

func (g *group) forcePlainFailover(o FailoverOptions) error {
	if g.core.diskFailed {
		return ReplyError("ERR This sentinel cannot save its state")
	}
	if g.selectReplica(o, 0) == nil {
		why := g.noReplica("no replica can be promoted").why
		g.emit(Warning, "+failover-blocked", g.describe()+" #"+why)
		return ErrNoGoodReplica + ReplyError(pick(o.Force, ": "+why, ""))
	}
	g.stand(&election{purpose: plainFailover, options: o})
	g.win(pausing)
	if p := g.primary(); p.reachable() && !p.down && !p.info.isReplica {
		g.pauseWrites()
	} else {
		g.startSelecting()
	}
	return nil
}

func (g *group) requestElection(purpose purpose, o FailoverOptions) error {
	if b := g.foresee(&election{purpose: purpose, options: o}); b.why != "" {
		g.emit(Warning, "+failover-blocked", g.describe()+" #"+b.why)
		if b.noReplica {
			return ErrNoGoodReplica + ReplyError(": "+b.why)
		}
		return ReplyError("NOQUORUM " + b.why)
	}
	g.requested, g.retryAt, g.standAt = &failoverRequest{options: o, until: g.now() + requestLife}, 0, 0
	return nil
}

// CheckQuorum returns the status line of SENTINEL CKQUORUM, or its error.
func (c *Core) CheckQuorum(now Time, name string) (string, error) {
	g, err := c.lookup(now, name)
	if err != nil {
		return "", err
	}
	usable := g.countSentinels(func(p *peer) bool { return !p.down })
	hasQuorum, hasMajority := usable >= g.settings.Quorum, usable >= g.majority()
	if g.protected() {
		hasMajority = g.mostVoters(true, func(p *peer) bool { return !p.down })
	}
	if hasQuorum && hasMajority {
		return fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable), nil
	}
	text := fmt.Sprintf("NOQUORUM %d usable Sentinels. ", usable)
	if !hasQuorum {
		text += "Not enough available Sentinels to reach the specified quorum for this master"
	}
	if !hasQuorum && !hasMajority {
		text += ". "
	}
	if !hasMajority {
		text += "Not enough available Sentinels to reach the majority and authorize a failover"
	}
	return "", ReplyError(text)
}

// SimulateFailure makes the next failover that this sentinel leads end in Output.Crash.
func (c *Core) SimulateFailure(afterElection, afterPromotion bool) {
	c.crashAfterElection, c.crashAfterPromotion = afterElection, afterPromotion
}

// SetOptions applies SENTINEL CONFIG SET.
func (c *Core) SetOptions(opts Options) { c.opts = opts }

// Timing returns the periods in force.
func (c *Core) Timing() Timing { return c.timing }

// SetTiming applies SENTINEL DEBUG.
func (c *Core) SetTiming(t Timing) {
	for _, period := range []*time.Duration{
		&t.InfoPeriod, &t.PingPeriod, &t.AskPeriod, &t.PublishPeriod, &t.ReconfTimeout, &t.MinLinkReconnect, &t.ElectionTimeout,
	} {
		*period = min(max(*period, time.Millisecond), maxPeriod)
	}
	c.timing = t
}
