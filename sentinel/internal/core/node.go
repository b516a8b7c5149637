package core

import (
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
)

const (
	// busyInfoPeriod applies while something is wrong or the group is new.
	busyInfoPeriod   = time.Second
	reconfInfoPeriod = 50 * time.Millisecond
	// firstInfoPeriod applies for a group's first second, in which replicas
	// that were started together with it attach.
	firstInfoPeriod = 200 * time.Millisecond
	rehearsalPeriod = time.Minute
	maxReplIDs      = 8
)

// node is a data node, primary or replica.
type node struct {
	endpoint

	info        nodeInfo
	infoText    string
	infoAt      Time
	infoRequest RequestID // that info answers; zero if none has on this connection
	infoAskedAt Time
	askingInfo  int
	infoError   string

	roleSince     Time
	upstreamSince Time // also when it was last told whom to follow
	rebooted      bool // and has not answered PONG since
	rebootedAt    Time
	restarted     bool // and has not been seen in this group since
	foreign       bool // it belongs to another deployment
	deposed       bool // it was the primary and has not been a replica since
	seenAsPrimary bool
	unconfirmed   bool // a record or a config names it, but nobody has seen it in the group at this address
	pausedUntil   Time // this sentinel has paused its writes

	rehearsedAt Time
	refusal     string // what it says to the commands of a failover
	reported    string // the problem last announced
	reconf      reconfStep

	guardedNode
	crashWatch
}

func (g *group) addNode(addr Addr) *node {
	n := &node{
		endpoint: endpoint{group: g, addr: addr},
		info:     nodeInfo{isReplica: len(g.nodes) > 0, priority: defaultPriority},
		infoAt:   longAgo, roleSince: g.now(), upstreamSince: g.now(), pausedUntil: longAgo,
	}
	n.disconnected = func() {
		n.helloAt, n.infoAskedAt, n.rehearsedAt, n.infoRequest = longAgo, longAgo, longAgo, 0
		n.guardedNode = guardedNode{beatAt: longAgo, orderedAt: longAgo}
	}
	n.disconnected()
	g.core.attach(&n.endpoint, g.name)
	g.nodes, g.core.dirty = append(g.nodes, n), true
	return n
}

func (n *node) isPrimary() bool { return n == n.group.primary() }

func (n *node) name() string { return n.group.core.announced(n.addr).String() }

// describe names the node in an event.
func (n *node) describe() string {
	if n.isPrimary() {
		return n.group.describe()
	}
	return n.describeUnder(n.group.primary().addr)
}

func (n *node) describeUnder(primary Addr) string {
	g := n.group
	return "slave " + g.locate(n.name(), n.addr) + " @ " + g.locate(g.name, primary)
}

func (n *node) checkDown() {
	g := n.group
	n.checkCrashed()
	down := n.silentTooLong() || n.crashed
	if n.isPrimary() {
		if down || n.down {
			g.steadySince = g.now()
		}
		down = down || g.primaryFault() != ""
		if down && !n.down {
			for _, r := range g.replicas() {
				r.infoAskedAt, r.beatAt = longAgo, longAgo
			}
		}
	}
	n.setDown(down, n.describe)
}

// primaryFault says why a primary that answers PING counts as down.
func (g *group) primaryFault() string {
	if g.protected() {
		return g.guardedFault()
	}
	p, s := g.primary(), g.settings
	switch {
	case p.info.isReplica && g.now()-p.roleSince > s.DownAfter+2*g.core.timing.InfoPeriod:
		return "it says that it is a replica"
	case p.rebooted && s.RebootDownAfter > 0 && g.now()-p.rebootedAt > s.RebootDownAfter:
		return "it has restarted and is still loading"
	}
	return ""
}

// watch sends whatever periodic question is due.
func (n *node) watch() {
	g := n.group
	n.keepAlive(n.pingPeriod())
	if n.rebooted && !n.link.loading && n.link.aliveAt >= n.rebootedAt {
		n.rebooted = false
	}
	n.announceProblem()
	if !n.link.up {
		return
	}
	if !g.isResuming() {
		if n.askingInfo == 0 && g.core.isDue(n.infoAskedAt, n.infoPeriod()) {
			n.askInfo()
		}
		n.sayHello()
	}
	n.watchGuard()
	n.rehearse()
}

func (n *node) pingPeriod() time.Duration {
	if n.isPrimary() {
		return n.group.pingPeriod(pingsPerDownAfter)
	}
	return n.group.pingPeriod(replicaPingsPerDownAfter)
}

func (n *node) infoPeriod() time.Duration {
	g := n.group
	period, age := g.core.timing.InfoPeriod, g.now()-g.since
	switch {
	case g.election != nil && g.election.phase == draining && g.election.choice == n:
		return time.Millisecond
	case n.reconf == reconfSent || n.reconf == reconfSyncing || g.election.isPromoting(n):
		return min(period, reconfInfoPeriod)
	case age < busyInfoPeriod:
		return min(period, firstInfoPeriod)
	case age < period || g.primary().down || n.infoError != "" || !n.inPlace():
		return min(period, busyInfoPeriod)
	}
	return period
}

// inPlace reports whether the last INFO showed the node doing its job.
func (n *node) inPlace() bool {
	if n.isPrimary() {
		return !n.info.isReplica
	}
	return n.followsPrimary() && n.info.linkUp
}

func (n *node) followsPrimary() bool {
	return n.info.isReplica && n.group.core.sameAddr(n.info.upstream, n.group.primary().addr)
}

func (n *node) askInfo() {
	g := n.group
	n.askingInfo++
	n.infoAskedAt = g.now()
	request := g.core.lastRequest + 1
	n.send(func(replies []Value) {
		n.askingInfo--
		switch {
		case replies == nil || n.gone:
		case replies[0].Kind == Error:
			n.infoError = "INFO: " + guard.OneLine(replies[0].Text)
		default:
			n.infoError, n.infoRequest = "", request
			n.takeInfo(replies[0].Text)
		}
	}, []string{"INFO"})
}

func (n *node) takeInfo(text string) {
	g := n.group
	last, info := n.info, parseInfo(text)
	n.info, n.infoText, n.infoAt, g.tidyDue = info, text, g.now(), true
	if n.unconfirmed && g.nodeAt(info.upstream) != nil {
		g.hearOf(n.addr)
	}
	if info.runID != n.runID {
		if n.runID != "" {
			g.emit(Notice, "+reboot", n.describe())
			n.rebooted, n.rebootedAt, n.restarted = n.link.loading, g.now(), true
		}
		n.runID, n.foreign = info.runID, false
	}
	if info.upstream != last.upstream {
		n.upstreamSince = g.now()
	}
	if info.isReplica != last.isReplica {
		n.roleSince = g.now()
		eventType := "-role-change"
		if info.isReplica != n.isPrimary() {
			eventType = "+role-change"
		}
		g.emit(Verbose, eventType, n.describe()+" new reported role is "+roleName(info.isReplica))
	}
	n.seenAsPrimary = n.seenAsPrimary || !info.isReplica
	n.deposed = n.deposed && (!info.isReplica || n.infoRequest <= g.switchRequest)
	n.checkForeign()
	if n.isPrimary() {
		g.noteReplID(info.replID)
		g.discoverReplicas()
	}
}

func roleName(isReplica bool) string {
	if isReplica {
		return "slave"
	}
	return "master"
}

func (g *group) noteReplID(id string) {
	if id != "" && !slices.Contains(g.replIDs, id) {
		g.replIDs = append(g.replIDs[max(0, len(g.replIDs)-maxReplIDs):], id)
	}
}

// checkForeign looks at a new process at a replica's address. It is another
// deployment's if it shares no history with this group and replicates only
// with nodes that this group does not know.
func (n *node) checkForeign() {
	g, info := n.group, n.info
	if !n.restarted {
		return
	}
	known := func(addr Addr) bool { return g.nodeAt(addr) != nil }
	switch {
	case n.isPrimary(), known(info.upstream), slices.ContainsFunc(info.replicas, known),
		slices.Contains(g.replIDs, info.replID), slices.Contains(g.replIDs, info.replID2):
		n.restarted, n.foreign = false, false
	case info.linkUp || len(info.replicas) > 0:
		n.foreign = true
	}
}

// rehearse finds out ahead of time whether a failover's commands would be
// allowed. The node checks names and permissions first, and then rejects the port.
func (n *node) rehearse() {
	g := n.group
	period := rehearsalPeriod
	if n.refusal != "" {
		period = min(period, busyInfoPeriod)
	}
	if g.now()-n.rehearsedAt < period || n.infoRequest == 0 || n.link.loading || n.isStranger() {
		return
	}
	n.rehearsedAt = g.now()
	n.send(func(replies []Value) {
		if replies == nil {
			return
		}
		n.refusal = ""
		for _, prefix := range []string{"NOPERM", "NOAUTH", "ERR unknown command"} {
			if replies[0].Kind == Error && strings.HasPrefix(replies[0].Text, prefix) {
				n.refusal = "SLAVEOF: " + guard.OneLine(replies[0].Text)
			}
		}
	}, []string{"SLAVEOF", "permission-check", "not-a-port"})
}

// problem returns what an operator has to put right about the node.
func (n *node) problem() string {
	switch {
	case n.isStranger():
		return "it belongs to another deployment"
	case n.link.trouble != "":
		return n.link.trouble
	case n.infoError != "":
		return n.infoError
	case n.refusal != "":
		return n.refusal
	}
	return n.guardError
}

// trouble is problem, or else what is wrong with a node that can still take part in an election.
func (n *node) trouble() string {
	switch {
	case n.problem() != "":
		return n.problem()
	case n.info.diverged != "":
		return "it has diverged from the primary, and needs a full sync: " + n.info.diverged
	case n.report != nil && n.report.Unsaved:
		return "it cannot save its write-safety state; see its log"
	}
	return ""
}

// announceProblem reports changes of problem. A link that is merely down is
// left to +sdown, unless the node has never answered at the address it announces.
func (n *node) announceProblem() {
	problem := n.trouble()
	if !n.link.up && (!n.down || n.runID != "" && !isAuthError(problem)) {
		return
	}
	if problem == n.reported || !n.link.up && n.reported != "" {
		return
	}
	n.reported = problem
	if problem == "" {
		n.group.emit(Notice, "-problem", n.describe())
	} else {
		n.group.emit(Warning, "+problem", n.describe()+" #"+problem)
	}
}

func isAuthError(text string) bool {
	return strings.Contains(text, "WRONGPASS") || strings.Contains(text, "AUTH")
}
