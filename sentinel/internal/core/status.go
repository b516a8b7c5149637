package core

import (
	"strings"
	"time"

	"picket/internal/guard"
)

// minStatusLife is the least time for which a peer's status counts as current.
const minStatusLife = 500 * time.Millisecond

// news is the part of a status that peers hear of as soon as it changes.
type news struct {
	configEpoch uint64
	down        bool
	standing    bool // it is collecting votes
	leading     bool // it has won, and is at work
	ready       bool // it watches the group and can save its state
	released    bool
	brandNew    bool // it has never been a voter
	// asking is the epoch for which it wants a promise.
	asking   uint64
	promised uint64
	holds    guard.Stamp
}

// status is the one message between Picket sentinels, as request and as reply.
// A vote is a status that shows the promise, and an acceptance one that shows
// the record, so a lost or repeated message does no harm.
type status struct {
	news
	name       string
	from       guard.Voter
	boot       string
	seq        uint64
	primary    Addr
	promisedTo string
	// quiet is how long ago it last renewed a lease, or booted.
	quiet time.Duration
	group string // of the record that it holds
	// record is sent if the receiver may lack it.
	record *guard.Record
	// nodes is sent around elections, so that a new sentinel does not take the
	// few that it knows for the whole group.
	nodes []Addr
}

// Fields implements guard.Message.
func (s *status) Fields(c *guard.Codec) {
	c.Text(&s.name)
	s.from.Fields(c)
	c.Text(&s.boot)
	guard.Number(c, &s.seq)
	s.primary.Fields(c)
	guard.Number(c, &s.configEpoch)
	c.Flags(&s.down, &s.standing, &s.leading, &s.ready, &s.released, &s.brandNew)
	guard.Number(c, &s.asking)
	guard.Number(c, &s.promised)
	c.Text(&s.promisedTo)
	guard.Number(c, &s.quiet)
	c.Text(&s.group)
	s.holds.Fields(c)
	c.Record(&s.record)
	c.Addrs(&s.nodes)
}

func (g *group) news() news {
	n := news{
		configEpoch: g.configEpoch, down: g.primary().down, ready: !g.core.diskFailed,
		released: g.register.Released, brandNew: !g.register.Served, promised: g.register.Promised, holds: guard.StampOf(g.register.Record),
	}
	if e := g.election; e != nil {
		n.standing, n.leading = e.phase == voting, e.phase != voting
		if e.purpose != plainFailover {
			n.asking = e.epoch
		}
	}
	return n
}

// voter is this sentinel, as the other end of l sees it.
func (g *group) voter(l *link) guard.Voter {
	return guard.Voter{ID: g.register.Voter, MyID: g.core.myID, Addr: g.core.self(l)}
}

// statusFor returns this sentinel's status, for a peer whose last was theirs. It is valid until the next call.
func (g *group) statusFor(l *link, theirs *status) *status {
	c := g.core
	c.statusSeq++
	s := &c.wire.status
	*s = status{
		news: g.news(), name: g.name, from: g.voter(l), boot: c.boot, seq: c.statusSeq,
		primary: c.announced(g.primary().addr), promisedTo: g.register.PromisedTo, quiet: c.now - g.register.renewedAt,
		nodes: s.nodes[:0],
	}
	if r := g.register.Record; r != nil {
		s.group = r.Group
		// A record that this sentinel could not save must not spread from here.
		if s.ready && (theirs == nil || r.After(theirs.holds)) {
			s.record = r
		}
	}
	if g.protected() && (s.down || s.promised > s.configEpoch) {
		for _, n := range g.nodes {
			if !n.unconfirmed {
				s.nodes = append(s.nodes, c.announced(n.addr))
			}
		}
	}
	return s
}

// poll exchanges statuses with the peer. Redis answers with an error, which is
// how it is recognised.
func (p *peer) poll() {
	g := p.group
	period, mine := g.core.timing.PublishPeriod, g.news()
	switch {
	case p.polling:
		return
	case p.dialect == redisDialect:
		period = farOff // until the next connection
	case mine != p.told:
		period = 0
	case mine.down || g.election != nil || g.wanted != noPurpose || p.status == nil || p.status.leading || p.status.standing:
		period = busyAskPeriod
	}
	if p.polledAt != longAgo && !g.core.isDue(p.polledAt, period) {
		return
	}
	p.polling, p.polledAt, p.told = true, g.now(), mine
	p.sendMessage(p.polled, g.statusFor(p.link, p.status), "SENTINEL", statusSubcommand)
	if e := g.election; e != nil && e.phase == recording && !e.founding {
		// The voters save the record while the winner does. Its saved promise already keeps it from proposing
		// another for this epoch, and only the appointment, which waits, counts on its own acceptance.
		g.core.out.Send[len(g.core.out.Send)-1].Early = true
	}
}

func (p *peer) polled(replies []Value) {
	p.polling = false
	if replies == nil || p.gone {
		return
	}
	var theirs status
	switch v := replies[0]; {
	case v.Kind == Error && (strings.HasPrefix(strings.ToLower(v.Text), "err unknown") || strings.HasPrefix(v.Text, "NOPERM")):
		p.dialect, p.status = redisDialect, nil
	case p.group.core.wire.decode(v, &theirs) != nil:
		p.status = nil
	case theirs.from.MyID == p.runID:
		p.takeStatus(&theirs)
	case theirs.from.MyID == p.group.core.myID:
		// This sentinel's former self, from an old hello or config. It must not count twice.
		p.group.removePeer(p)
	default:
		p.status = nil
	}
}

func (c *Core) answerPoll(args []string) Value {
	var theirs status
	if err := c.wire.codec.Decode(args, &theirs); err != nil {
		return errorValue("ERR malformed SENTINEL PICKET request: " + err.Error())
	}
	g := c.byName[theirs.name]
	if g == nil {
		return errorValue(string(ErrNoSuchGroup))
	}
	l := g.primary().link
	if p := g.peerByID(theirs.from.MyID); p != nil {
		l = p.link
		p.takeStatus(&theirs)
		g.step()
	}
	return c.wire.reply(g.statusFor(l, &theirs))
}

func (p *peer) takeStatus(s *status) {
	g := p.group
	if last := p.status; last != nil && last.boot == s.boot && last.seq > s.seq || !s.primary.Valid() {
		return // overtaken on the other of the two connections
	}
	p.dialect, p.status, p.statusAt = picketDialect, s, g.now()
	g.core.raiseEpoch(g, max(s.promised, s.asking))
	g.takeConfig(p, s.primary, s.configEpoch)
	if s.group != "" && s.configEpoch == g.configEpoch && g.isAdrift() && !g.core.sameAddr(s.primary, g.primary().addr) {
		g.setPrimary(s.primary, s.configEpoch, false)
	}
	samePrimary := g.core.sameAddr(s.primary, g.primary().addr)
	// In a protected group both speak of the record's primary, wherever each looks for it.
	sameSubject := samePrimary || g.protected() && g.ownsGroup(s.group)
	p.saysDown, p.saidAt = s.down && sameSubject && s.configEpoch == g.configEpoch, g.now()
	offered := s.record != nil && (g.core.keeps(guard.RuleHighestRecord) || s.record.Epoch == s.asking)
	if offered && (g.ownsGroup(s.record.Group) || samePrimary && g.mayChangeGroup(s.record)) {
		g.keepRecord(s.record)
	}
	// An operator who resets the sentinels one after another wants nodes forgotten.
	if g.ownsGroup(s.group) && !g.recentlyReset() {
		for _, addr := range s.nodes {
			g.hearOf(addr)
		}
	}
	if s.released && g.ownsGroup(s.group) && s.holds == g.register.Record.Stamp {
		g.confirmRelease()
	}
	if s.asking != 0 {
		g.considerPromise(p, s)
	}
	if s.promisedTo == g.register.Voter {
		p.votedFor, p.voteEpoch = g.core.myID, s.promised
	}
}

// ready reports whether the peer is a Picket sentinel that can vote now.
func (p *peer) ready() bool { return p.status != nil && p.status.ready && p.reachable() }

// current reports whether the peer's status is recent enough to act on.
func (p *peer) current() bool {
	g := p.group
	return p.ready() && g.now()-p.statusAt <= max(minStatusLife, g.settings.DownAfter)
}

// sharesPrimary reports whether the peer is ready, and would accept a first record for this sentinel's primary.
func (p *peer) sharesPrimary() bool {
	return p.ready() && p.group.core.sameAddr(p.status.primary, p.group.primary().addr)
}
