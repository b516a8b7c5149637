package core

import (
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
)

const (
	// minStuck is the least time for which a link may owe a reply before it
	// is replaced. After a partition a new connection beats TCP's back-off.
	minStuck = time.Second
	// lingerLimit is how long an unused link stays open for its last replies.
	lingerLimit = time.Second
)

// link is a connection, and what PINGs on it have shown.
type link struct {
	Link
	users    []*endpoint
	unusedAt Time

	up      bool
	localIP string
	trouble string // why it is down, or what PING answers
	pending []pending
	// reset means that the last connection was not ended from here, and refused that the last dial since was turned away.
	reset, refused bool

	pinging     bool
	pingPeriod  time.Duration
	pingedAt    Time
	answeredAt  Time // any reply to PING
	aliveAt     Time // a reply that counts as alive
	silent      bool // a sign of life is owed, since silentSince
	silentSince Time
	loading     bool
}

// pending is a request that awaits its replies. handle gets nil if they are lost.
type pending struct {
	id       RequestID
	sentAt   Time
	commands int
	owner    *group
	handle   func([]Value)
	words    []string // of a message, for reuse
}

// attach gives e a link. Links to sentinels are shared among groups.
func (c *Core) attach(e *endpoint, groupName string) {
	if groupName == "" {
		for _, l := range c.links {
			if l.Group == "" && l.Addr == e.addr {
				e.link, l.users = l, append(l.users, e)
				return
			}
		}
	}
	c.lastLink++
	e.link = &link{
		Link:  Link{ID: c.lastLink, Addr: e.addr, Group: groupName},
		users: []*endpoint{e}, pingedAt: longAgo, answeredAt: c.now, aliveAt: c.now, silent: true, silentSince: c.now,
	}
	c.links = append(c.links, e.link)
	c.out.Open = append(c.out.Open, e.link.Link)
	c.ipOf(e.addr.Host)
}

func (c *Core) detach(e *endpoint) {
	e.gone = true
	e.link.users = slices.DeleteFunc(e.link.users, func(u *endpoint) bool { return u == e })
	e.link.unusedAt = c.now
}

func (c *Core) closeUnusedLinks() {
	c.links = slices.DeleteFunc(c.links, func(l *link) bool {
		if len(l.users) > 0 || len(l.pending) > 0 && c.now-l.unusedAt < lingerLimit {
			return false
		}
		c.breakLink(l)
		c.out.Close = append(c.out.Close, l.ID)
		return true
	})
}

func (c *Core) replaceLink(l *link) {
	c.breakLink(l)
	c.out.Close = append(c.out.Close, l.ID)
	c.lastLink++
	l.ID = c.lastLink
	c.out.Open = append(c.out.Open, l.Link)
}

func (c *Core) breakLink(l *link) {
	l.up = false
	l.oweSignOfLife(c.now)
	lost := l.pending
	l.pending = nil
	for _, p := range lost {
		delete(c.inFlight, p.id)
		p.handle(nil)
	}
	for _, e := range l.users {
		e.disconnected()
	}
}

func (c *Core) linkByID(id LinkID) *link {
	for _, l := range c.links {
		if l.ID == id {
			return l
		}
	}
	return nil
}

// LinkUp reports that a link is connected and authenticated.
func (c *Core) LinkUp(now Time, id LinkID, localIP string) {
	c.advance(now)
	l := c.linkByID(id)
	if l == nil {
		return
	}
	if l.up {
		c.breakLink(l)
	}
	l.up, l.localIP, l.trouble, l.pingedAt = true, localIP, "", longAgo
	l.reset, l.refused = false, false
	c.stepUsers(l)
}

// LinkDown reports a broken link, or a failed attempt to connect.
func (c *Core) LinkDown(now Time, id LinkID, cause string) { c.linkFailed(now, id, cause, false) }

// LinkRefused is LinkDown for a dial that was answered with "nothing listens here", at each of the host's addresses.
func (c *Core) LinkRefused(now Time, id LinkID, cause string) { c.linkFailed(now, id, cause, true) }

func (c *Core) linkFailed(now Time, id LinkID, cause string, refused bool) {
	c.advance(now)
	l := c.linkByID(id)
	if l == nil {
		return
	}
	l.trouble = guard.OneLine(cause)
	c.lookUp(l.Addr.Host, resolveRetry) // it may have moved
	changed := l.up || l.refused != refused
	if l.refused = refused; l.up {
		l.reset = true
		c.breakLink(l)
	}
	if changed {
		c.stepUsers(l)
	}
}

func (c *Core) stepUsers(l *link) {
	for _, e := range slices.Clone(l.users) {
		e.group.step()
	}
}

// Reply delivers the answers to a Request.
func (c *Core) Reply(now Time, id RequestID, replies []Value) {
	c.advance(now)
	p, ok := c.takePending(id)
	if !ok {
		return
	}
	if len(replies) != p.commands {
		replies = nil
	} else if p.words != nil {
		c.wire.spare = append(c.wire.spare, p.words)
	}
	p.handle(replies)
	if !isReceipt(replies) || !p.owner.isResting() {
		p.owner.step()
	}
}

func (c *Core) takePending(id RequestID) (pending, bool) {
	l := c.inFlight[id]
	if l == nil {
		return pending{}, false
	}
	delete(c.inFlight, id)
	i := slices.IndexFunc(l.pending, func(p pending) bool { return p.id == id })
	p := l.pending[i]
	l.pending = slices.Delete(l.pending, i, i+1)
	return p, true
}

// send writes commands on e's link. If that is down, handle gets nil at once.
func (e *endpoint) send(handle func([]Value), commands ...[]string) {
	c, l := e.group.core, e.link
	if !l.up {
		handle(nil)
		return
	}
	c.lastRequest++
	c.inFlight[c.lastRequest] = l
	l.pending = append(l.pending, pending{id: c.lastRequest, sentAt: c.now, commands: len(commands), owner: e.group, handle: handle})
	c.out.Send = append(c.out.Send, Request{ID: c.lastRequest, Link: l.ID, Commands: commands})
}

func ignoreReplies([]Value) {}

// owes returns how long the oldest request has gone unanswered.
func (l *link) owes(now Time) time.Duration {
	if len(l.pending) == 0 {
		return 0
	}
	return now - l.pending[0].sentAt
}

// oweSignOfLife starts the down-after clock, from the last sign of life if
// that was within a ping period.
func (l *link) oweSignOfLife(now Time) {
	if !l.silent {
		l.silent, l.silentSince = true, max(l.aliveAt, now-l.pingPeriod)
	}
}

func (l *link) silence(now Time) time.Duration {
	if !l.silent {
		return 0
	}
	return now - l.silentSince
}

// excuse takes a pause of this process off what the other end is blamed for.
func (l *link) excuse(pause time.Duration) {
	l.silentSince += pause
	for i := range l.pending {
		l.pending[i].sentAt += pause
	}
}

// keepAlive pings e when that is due, and replaces a link that is stuck.
func (e *endpoint) keepAlive(period time.Duration) {
	c, l := e.group.core, e.link
	if l.owes(c.now) > max(minStuck, min(e.group.settings.DownAfter, c.timing.MinLinkReconnect)) {
		l.trouble = "it does not answer"
		c.replaceLink(l)
	}
	if !l.up || l.pinging || !c.isDue(l.pingedAt, period) {
		return
	}
	l.pinging, l.pingedAt, l.pingPeriod = true, c.now, period
	l.oweSignOfLife(c.now)
	e.send(e.pong, []string{"PING"})
}

func (e *endpoint) pong(replies []Value) {
	l, now := e.link, e.group.core.now
	l.pinging = false
	if replies == nil {
		return
	}
	l.answeredAt = now
	switch code, _, _ := strings.Cut(replies[0].Text, " "); code {
	case "PONG", "LOADING", "MASTERDOWN":
		l.aliveAt, l.silent, l.trouble, l.loading = now, false, "", code == "LOADING"
		e.scriptKilled = false
	case "BUSY":
		l.trouble = guard.OneLine(replies[0].Text)
		if e.down && !e.scriptKilled {
			e.scriptKilled = true
			e.send(ignoreReplies, []string{"SCRIPT", "KILL"})
		}
	default:
		l.trouble = "PING: " + guard.OneLine(replies[0].Text)
	}
}
