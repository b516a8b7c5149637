package core

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// GroupNames returns the groups in the order in which they were added.
func (c *Core) GroupNames() []string {
	names := make([]string, len(c.groups))
	for i, g := range c.groups {
		names[i] = g.name
	}
	return names
}

// PrimaryAddr answers SENTINEL GET-MASTER-ADDR-BY-NAME.
func (c *Core) PrimaryAddr(name string) (Addr, bool) {
	g := c.byName[name]
	if g == nil {
		return Addr{}, false
	}
	return c.announced(g.primary().addr), true
}

// Group describes a group.
func (c *Core) Group(now Time, name string) (GroupView, bool) {
	g, err := c.lookup(now, name)
	if err != nil {
		return GroupView{}, false
	}
	v := GroupView{Name: name, Settings: g.settings, Status: "ok", ConfigEpoch: g.configEpoch, Protected: g.inForce()}
	if g.objectivelyDown {
		v.Status = "odown"
	} else if g.primary().down {
		v.Status = "sdown"
	}
	if e := g.election; e != nil && e.purpose.visible() {
		v.FailoverState = e.stateName()
	}
	if !v.Protected {
		v.Unprotected = cmp.Or(g.protectionObstacle(), "protection is being set up")
	}
	v.Primary = g.primaryView(&v)
	for _, n := range g.replicas() {
		v.Replicas = append(v.Replicas, n.replicaView())
	}
	for _, p := range g.peers {
		v.Sentinels = append(v.Sentinels, p.view())
	}
	return v, true
}

func (v *InstanceView) add(name, value string)         { v.Fields = append(v.Fields, Field{name, value}) }
func (v *InstanceView) addNumber(name string, n int)   { v.add(name, strconv.Itoa(n)) }
func (v *InstanceView) addEpoch(name string, e uint64) { v.add(name, strconv.FormatUint(e, 10)) }

func (v *InstanceView) addMillis(name string, d time.Duration) {
	v.add(name, strconv.FormatInt(d.Milliseconds(), 10))
}

func (v *InstanceView) addYesNo(name string, yes bool) { v.add(name, pick(yes, "yes", "no")) }

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

// view starts an entry with the fields that all kinds of instance have. Empty
// flags are left out.
func (e *endpoint) view(name, failoverState string, flags ...string) InstanceView {
	g, l, now := e.group, e.link, e.group.now()
	v := InstanceView{Name: name, Addr: g.core.announced(e.addr), RunID: e.runID, Down: e.down, Disconnected: !l.up, Problem: l.trouble}
	objective := g.objectivelyDown && e == &g.primary().endpoint
	all := append([]string{pick(e.down, "s_down", ""), pick(objective, "o_down", ""), flags[0], pick(l.up, "", "disconnected")}, flags[1:]...)
	v.add("name", name)
	v.add("ip", v.Addr.Host)
	v.addNumber("port", v.Addr.Port)
	v.add("runid", e.runID)
	v.add("flags", strings.Join(slices.DeleteFunc(all, func(f string) bool { return f == "" }), ","))
	v.addNumber("link-pending-commands", len(l.pending))
	v.addNumber("link-refcount", len(l.users))
	if failoverState != "" {
		v.add("failover-state", failoverState)
	}
	v.addMillis("last-ping-sent", l.silence(now))
	v.addMillis("last-ok-ping-reply", now-l.aliveAt)
	v.addMillis("last-ping-reply", now-l.answeredAt)
	if e.down {
		v.addMillis("s-down-time", now-e.downSince)
	}
	if objective {
		v.addMillis("o-down-time", now-g.objectiveSince)
	}
	v.addMillis("down-after-milliseconds", g.settings.DownAfter)
	return v
}

func (n *node) view(name, failoverState string, flags ...string) InstanceView {
	now := n.group.now()
	v := n.endpoint.view(name, failoverState, flags...)
	v.Problem, v.Info, v.Offset, v.Member = n.trouble(), n.infoText, n.info.offset, n.isMember()
	if n.infoAt != longAgo {
		v.InfoAge = now - n.infoAt
	}
	if n.report != nil && n.reportAt > n.infoAt && !n.report.Loading {
		v.Offset = n.report.Position.Offset
	}
	v.addMillis("info-refresh", v.InfoAge)
	v.add("role-reported", roleName(n.info.isReplica))
	v.addMillis("role-reported-time", now-n.roleSince)
	return v
}

func (g *group) primaryView(gv *GroupView) InstanceView {
	v := g.primary().view(g.name, gv.FailoverState, "master", pick(gv.FailoverState != "", "failover_in_progress", ""))
	v.Problem = cmp.Or(v.Problem, g.primaryFault())
	s := g.settings
	v.addEpoch("config-epoch", g.configEpoch)
	v.addNumber("num-slaves", len(g.replicas()))
	v.addNumber("num-other-sentinels", len(g.peers))
	v.addNumber("quorum", s.Quorum)
	v.addMillis("failover-timeout", s.FailoverTimeout)
	v.addNumber("parallel-syncs", s.ParallelSyncs)
	if s.NotificationScript != "" {
		v.add("notification-script", s.NotificationScript)
	}
	if s.ReconfigScript != "" {
		v.add("client-reconfig-script", s.ReconfigScript)
	}
	mode, members, voters := "none", 0, 0
	if gv.Protected {
		r := g.shownRecord()
		mode, members, voters = r.Mode.String(), len(r.Replicas)+1, len(r.Voters)
	}
	v.addYesNo("protected", gv.Protected)
	v.add("protection-note", cmp.Or(gv.Unprotected, g.blocked))
	v.add("write-safety", mode)
	v.addNumber("members", members)
	v.addNumber("voters", voters)
	v.add("problem", v.Problem)
	return v
}

func (n *node) replicaView() InstanceView {
	e := n.group.election
	v := n.view(n.name(), "", "slave", pick(e != nil && e.choice == n, "promoted", ""), n.reconf.flag())
	v.Hidden, v.Obstacle = n.info.hidden, n.obstacle()
	v.addMillis("master-link-down-time", n.info.linkDownFor)
	v.add("master-link-status", pick(n.info.linkUp, "ok", "err"))
	v.add("master-host", cmp.Or(n.info.upstream.Host, "?"))
	v.addNumber("master-port", n.info.upstream.Port)
	v.addNumber("slave-priority", n.info.priority)
	v.add("slave-repl-offset", strconv.FormatInt(v.Offset, 10))
	v.add("replica-announced", pick(v.Hidden, "0", "1"))
	v.addYesNo("member", v.Member)
	v.add("obstacle", v.Obstacle)
	v.add("problem", v.Problem)
	return v
}

func (s reconfStep) flag() string {
	return [...]string{reconfSent: "reconf_sent", reconfSyncing: "reconf_inprog", reconfDone: "reconf_done"}[s]
}

func (p *peer) view() InstanceView {
	g := p.group
	v := p.endpoint.view(p.name(), "", "sentinel", pick(p.agreesDown(), "master_down", ""))
	v.Voter, v.VotedFor, v.VoteEpoch = g.protected() && g.isVoter(p), p.votedFor, p.voteEpoch
	v.addMillis("last-hello-message", g.now()-p.heardHelloAt)
	v.add("voted-leader", cmp.Or(p.votedFor, "?"))
	v.addEpoch("voted-leader-epoch", p.voteEpoch)
	v.addYesNo("voter", v.Voter)
	return v
}
