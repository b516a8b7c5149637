package core

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
)

const (
	// A Redis sentinel does not say when it changes its mind, so for a while
	// after the primary goes down it is asked often.
	eagerAskPeriod = 20 * time.Millisecond
	eagerAskWindow = 2 * time.Second
	busyAskPeriod  = 100 * time.Millisecond
	// opinionAskPeriods is how long a peer's word that the primary is down holds.
	opinionAskPeriods = 5
	// replacedDownAfters is how long a sentinel is down before it is forgotten
	// in favour of a newcomer.
	replacedDownAfters = 2
)

// dialect is which program a peer is.
type dialect int

const (
	unknownDialect dialect = iota
	redisDialect
	picketDialect
)

// peer is another sentinel, as one group sees it.
type peer struct {
	endpoint
	dialect      dialect
	metAt        Time
	heardHelloAt Time
	// mayReplace is set on a newcomer that has not taken a dead peer's place.
	mayReplace bool

	saysDown  bool
	saidAt    Time
	votedFor  string
	voteEpoch uint64

	asking  bool
	askedAt Time
	// asked and answered are the epochs of the last plain request for its vote
	// that was sent, and that was answered.
	asked, answered uint64

	polling  bool
	polledAt Time
	told     news    // what it was last told
	status   *status // its latest on this connection
	statusAt Time
}

func (g *group) addPeer(addr Addr, id string) *peer {
	p := &peer{endpoint: endpoint{group: g, addr: addr, runID: id}, metAt: g.now(), heardHelloAt: g.now()}
	p.disconnected = func() {
		p.helloAt, p.askedAt, p.polledAt, p.status, p.asked = longAgo, longAgo, longAgo, nil, 0
	}
	p.disconnected()
	g.core.attach(&p.endpoint, "")
	g.peers, g.core.dirty = append(g.peers, p), true
	return p
}

func (g *group) removePeer(p *peer) {
	g.core.detach(&p.endpoint)
	g.peers = slices.DeleteFunc(slices.Clone(g.peers), func(o *peer) bool { return o == p })
	g.core.dirty = true
}

func (g *group) peerByID(id string) *peer {
	for _, p := range g.peers {
		if p.runID == id && id != "" {
			return p
		}
	}
	return nil
}

func (p *peer) describe() string {
	g := p.group
	return "sentinel " + g.locate(p.name(), p.addr) + " @ " + g.locate(g.name, g.primary().addr)
}

func (p *peer) name() string {
	if p.runID == "" {
		return p.addr.String()
	}
	return p.runID
}

func (p *peer) agreesDown() bool {
	return p.saysDown && p.group.now()-p.saidAt <= opinionAskPeriods*p.group.core.timing.AskPeriod
}

// countSentinels counts this sentinel and the peers that pass.
func (g *group) countSentinels(pass func(*peer) bool) int {
	n := 1
	for _, p := range g.peers {
		if pass(p) {
			n++
		}
	}
	return n
}

// majority is that of all known sentinels.
func (g *group) majority() int { return guard.Majority(len(g.peers) + 1) }

// forgetReplacedPeers keeps the dead from counting toward the majority for
// ever. In a protected group the record says who counts. Otherwise a dead peer
// goes when a newcomer has come in its place, and only while the others are a
// majority without that newcomer, so the smaller side of a partition never
// shrinks the group.
func (g *group) forgetReplacedPeers() {
	for _, p := range g.peers {
		if !p.down || g.now()-p.downSince < replacedDownAfters*g.settings.DownAfter || g.election != nil {
			continue
		}
		if g.protected() && !g.isVoter(p) || !g.protected() && g.replaceByNewcomer(p) {
			g.emit(Notice, "-sentinel", p.describe())
			g.removePeer(p)
		}
	}
}

func (g *group) replaceByNewcomer(dead *peer) bool {
	for _, p := range g.peers {
		if !p.mayReplace || !p.reachable() || p.metAt < dead.link.aliveAt || p.metAt <= dead.metAt {
			continue
		}
		others := g.countSentinels(func(o *peer) bool { return o != p && o.reachable() })
		if others >= guard.Majority(len(g.peers)) {
			p.mayReplace = false
			return true
		}
	}
	return false
}

func (p *peer) watch() {
	p.keepAlive(p.group.pingPeriod(replicaPingsPerDownAfter))
	if !p.link.up {
		return
	}
	p.sayHello()
	p.poll()
	p.ask()
}

// ask is Redis's question: is the primary down, and, in a plain election, may
// this sentinel have the peer's vote?
func (p *peer) ask() {
	g, c := p.group, p.group.core
	candidate, epoch := "*", c.currentEpoch
	if e := g.election; e != nil && e.purpose == plainFailover && e.phase == voting && p.asked != e.epoch {
		candidate, epoch, p.asked = c.myID, e.epoch, e.epoch
	} else if !g.primary().down || p.dialect == picketDialect || p.asking || g.now()-p.askedAt < p.askPeriod() {
		return
	}
	p.asking, p.askedAt = true, g.now()
	primary, request := c.announced(g.primary().addr), c.lastRequest+1
	p.send(func(replies []Value) {
		p.asking = false
		if replies == nil || request <= g.switchRequest {
			return
		}
		if candidate != "*" {
			p.answered = epoch
		}
		p.takeAnswer(replies[0])
	}, []string{"SENTINEL", askSubcommand, primary.Host, strconv.Itoa(primary.Port), strconv.FormatUint(epoch, 10), candidate})
}

func (p *peer) askPeriod() time.Duration {
	g := p.group
	if !p.saysDown && g.now()-g.primary().downSince < eagerAskWindow {
		return eagerAskPeriod
	}
	return min(busyAskPeriod, g.core.timing.AskPeriod)
}

func (p *peer) takeAnswer(v Value) {
	const answerLength = 3
	if len(v.Elems) != answerLength || v.Elems[0].Kind != Integer || v.Elems[2].Kind != Integer {
		return
	}
	p.saysDown, p.saidAt = v.Elems[0].Int == 1, p.group.now()
	leader, epoch := v.Elems[1].Text, v.Elems[2].Int
	if leader != "*" && validID(leader) && epoch >= 0 && epoch < guard.MaxEpoch {
		p.votedFor, p.voteEpoch = leader, uint64(epoch)
		p.group.core.raiseEpoch(p.group, p.voteEpoch)
	}
}

const (
	askSubcommand    = "is-master-down-by-addr"
	statusSubcommand = "picket"
)

// IsPeerCommand reports whether a SENTINEL subcommand is for PeerCommand.
func IsPeerCommand(subcommand string) bool {
	return strings.EqualFold(subcommand, askSubcommand) || strings.EqualFold(subcommand, statusSubcommand)
}

// PeerCommand answers another sentinel. args start at the subcommand.
func (c *Core) PeerCommand(now Time, args []string) Value {
	c.advance(now)
	if len(args) > 0 && strings.EqualFold(args[0], statusSubcommand) {
		return c.answerPoll(args[1:])
	}
	return c.answerAsk(args)
}

func errorValue(text string) Value { return Value{Kind: Error, Text: text} }

func (c *Core) answerAsk(args []string) Value {
	const arity = 5
	if len(args) != arity {
		return errorValue("ERR wrong number of arguments for 'sentinel|is-master-down-by-addr' command")
	}
	port, portErr := strconv.Atoi(args[2])
	epoch, epochOK := parseEpoch(args[3])
	if portErr != nil || !epochOK {
		return errorValue("ERR value is not an integer or out of range")
	}
	down, leader, leaderEpoch := int64(0), "*", uint64(0)
	if g := c.groupAt(Addr{Host: args[1], Port: port}); g != nil {
		g.primary().checkDown()
		if g.primary().down {
			down = 1
		}
		if candidate := args[4]; candidate != "*" && validID(candidate) {
			g.considerPlainVote(candidate, epoch)
			if g.leader != "" && !c.diskFailed {
				leader, leaderEpoch = g.leader, g.leaderEpoch
			}
		}
		g.step()
	}
	return Value{Kind: Array, Elems: []Value{
		{Kind: Integer, Int: down}, {Kind: Bulk, Text: leader}, {Kind: Integer, Int: int64(leaderEpoch)},
	}}
}

func (c *Core) groupAt(primary Addr) *group {
	for _, g := range c.groups {
		if c.sameAddr(g.primary().addr, primary) {
			return g
		}
	}
	return nil
}
