package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"picket/internal/slots"
)

// checkClusterMode finds nodes that could not stand in for the others of their group.
func (e *exam) checkClusterMode() {
	if !e.shard && !slices.ContainsFunc(e.Nodes(), func(n Node) bool { return n.ClusterEnabled }) {
		return
	}
	severity, plain := Warning, false
	if e.shard {
		severity = Critical
	}
	for _, n := range e.reachable() {
		switch {
		case !n.ClusterEnabled:
			plain = true
			e.report(severity, n.Addr+" lacks cluster-enabled, so it cannot serve its group's slots", clusterEnabledRemedy)
		case n.Report == nil:
			e.report(Warning, fmt.Sprintf("the slots of %s were not checked: %s", n.Addr, n.ReportError), "Run the doctor as a user that has +picket-shard.")
		}
	}
	if r := e.Primary.Report; !e.shard && !plain && e.Unavailable() == "" {
		remedy := `Make it a shard with "picket cluster create" or "picket cluster add".`
		if r.Waiting == "" && !r.Left {
			e.report(OK, "the group is in no cluster yet, and serves its keys as a standalone group does", remedy)
		} else {
			e.report(Warning, "the group is in no cluster, and answers CLUSTERDOWN", remedy+" If it has left one for good, stop it.")
		}
	}
}

// clusterExam is the diagnosis of one cluster in progress.
type clusterExam struct {
	Cluster
	ctx      context.Context
	access   Access
	exams    []exam
	findings []Finding
}

func (e *clusterExam) report(group, check string, severity Severity, problem, remedy string) {
	e.findings = append(e.findings, Finding{group, check, severity, problem, remedy})
}

// surveyed returns the shards that the doctor was asked about.
func (e *clusterExam) surveyed() []Shard {
	return slices.DeleteFunc(slices.Clone(e.Shards), func(s Shard) bool { return s.Group == nil })
}

// run is called some time after the survey. What was in flux then and has not changed since is stuck.
func (e *clusterExam) run(elapsed time.Duration) {
	if len(e.surveyed()) == 0 {
		return
	}
	e.checkSlots()
	e.checkHearing()
	e.checkMoves(elapsed)
	e.checkShardLogins()
}

func (e *clusterExam) checkSlots() {
	first := e.surveyed()[0].Name
	switch unfinished := e.Unfinished(); {
	case len(e.Table) == 0 && unfinished != "":
		e.report(first, "slots", Critical, "a creation has claimed "+unfinished+", and has not given out the slots",
			`Run the same "picket cluster create" again, or release each group with "picket cluster remove".`)
	case unfinished != "":
		e.report(first, "slots", Critical, "a creation was interrupted before it gave "+unfinished+" any slots", `Run the same "picket cluster create" again.`)
	case !e.Uncovered.IsZero():
		e.report(first, "slots", Critical, "no shard is known to own slots "+Brief(e.Uncovered),
			"Start the group that had them, and have the sentinels monitor it.")
	}
	for _, s := range e.Shards {
		severity, problem := Critical, fmt.Sprintf("slots %s are not served: %s", Brief(s.Slots), s.Problem)
		if s.Slots.IsZero() {
			severity, problem = Warning, "the shard has no slots, and could take none: "+s.Problem
		}
		switch {
		case s.Claimed:
		case s.Group == nil && s.Problem != "":
			e.report(s.Name, "slots", severity, "these sentinels do not watch this shard, so they would not fail it over", "Run SENTINEL MONITOR for it on each of them.")
		case s.Problem == "" && s.Slots.IsZero() && s.Group != nil:
			e.report(s.Name, "slots", OK, "the shard has no slots", `Give it some with "picket cluster rebalance", or take it out with "picket cluster remove".`)
		case s.Problem == "" || s.Group.Unavailable() != "":
			// The group's own checks name the cause.
		default:
			e.report(s.Name, "slots", severity, problem, "The sentinels tell it of the cluster within seconds. If this lasts, give their user +picket-slots, "+
				"and check that they monitor the right nodes under this name.")
		}
	}
}

func (e *clusterExam) reportOf(addr string) *slots.Report {
	c := e.access.NodeClient(addr)
	defer c.Close()
	report, _ := ShardReport(e.ctx, c)
	return report
}

// checkHearing finds nodes that would send clients to the wrong place.
func (e *clusterExam) checkHearing() {
	if e.Unfinished() != "" {
		return
	}
	for _, s := range e.Shards {
		for _, n := range s.Listeners() {
			what := e.Behind(n)
			if what == "" {
				continue
			}
			if n.Report = e.reportOf(n.Addr); n.Report != nil && e.Behind(n) == what {
				e.report(s.Name, "slots", Warning, n.Addr+" has not heard "+what,
					"The sentinels tell it within seconds. If this lasts, give their user +picket-slots, and check that they are of a release with cluster mode.")
			}
		}
	}
}

func (e *clusterExam) checkMoves(elapsed time.Duration) {
	for _, m := range e.Moves {
		e.checkMove(m, elapsed)
	}
	for _, s := range e.Shards {
		r := s.Report()
		if r != nil && r.Failed != nil && r.Failed.Lasting && r.Failed.Slots.Meets(s.Slots) && len(r.Moves) == 0 {
			e.report(s.Name, "moves", OK, fmt.Sprintf("its last move, of slots %s, was given up: %s", Brief(r.Failed.Slots), r.Failed.Error),
				`The shard serves them as before. Mend that, and run the "picket cluster" command again.`)
		}
	}
}

func (e *clusterExam) checkMove(m Move, elapsed time.Duration) {
	teller, to := e.Shard(m.From), e.Shard(m.To)
	remedy := "Read the logs of both primaries. Check the network between them, and that each can log in to the other."
	for _, s := range []*Shard{teller, to} {
		if s != nil && s.Problem != "" {
			remedy = fmt.Sprintf("It goes on by itself once %s is mended: %s.", s.Name, s.Problem)
		}
	}
	if m.Phase == slots.Importing || m.Phase == slots.Ready {
		teller = to
	}
	if teller == nil || teller.Report() == nil {
		return
	}
	now := e.reportOf(teller.Group.Primary.Addr)
	unchanged := now != nil && slices.ContainsFunc(now.Moves, func(later slots.Move) bool {
		return later.Attempt == m.Attempt && later.Phase == m.Phase && later.Sent == m.Sent && (m.Phase != slots.Importing || later.Keys == m.Keys)
	})
	stuck := fmt.Sprintf("a move has not advanced in %s: %s", elapsed.Round(100*time.Millisecond), m)
	taken := to != nil && to.Report() != nil && !slices.ContainsFunc(to.Report().Moves, func(other slots.Move) bool { return other.Attempt == m.Attempt })
	switch {
	case !unchanged:
		e.report(teller.Name, "moves", OK, "a move is under way: "+m.String(), "It finishes by itself.")
	case m.Phase == slots.Holding || m.Phase == slots.Given && !taken:
		e.report(teller.Name, "moves", Critical, stuck+"; nobody serves those slots meanwhile", remedy)
	default:
		e.report(teller.Name, "moves", Warning, stuck, remedy)
	}
}

// checkShardLogins logs in to every node as the nodes of the other shards would.
func (e *clusterExam) checkShardLogins() {
	type caller struct{ group, addr string }
	var logins []Login
	callers := map[Login][]caller{}
	for _, x := range e.exams {
		for _, n := range x.reachable() {
			if settings := x.settings[n.Addr]; settings != nil && e.Shard(x.Name) != nil {
				login := Login{settings["masteruser"], settings["masterauth"]}
				if callers[login] == nil {
					logins = append(logins, login)
				}
				callers[login] = append(callers[login], caller{x.Name, n.Addr})
			}
		}
	}
	for _, s := range e.surveyed() {
		for _, login := range logins {
			at := slices.IndexFunc(callers[login], func(c caller) bool { return c.group != s.Name })
			if at < 0 {
				continue
			}
			if addr, why := e.refuses(s, login); why != "" {
				from := callers[login][at]
				e.report(s.Name, "permissions", Warning,
					fmt.Sprintf("%s refuses %s of %s (user %s), so slots cannot move to it, nor PUBLISH reach it: %s", addr, from.addr, from.group, cmp.Or(login.User, "default"), why),
					"Shards log in to each other with masteruser and masterauth. Give every node of the cluster the same, and that user +picket-shard.")
			}
		}
	}
}

// refuses returns the first node of a shard that turns a login away, and why.
func (e *clusterExam) refuses(s Shard, login Login) (addr, why string) {
	for _, n := range s.Group.Nodes() {
		if !n.ClusterEnabled {
			continue
		}
		c := e.access.client(n.Addr, login)
		_, err := ShardReport(e.ctx, c)
		_ = c.Close()
		if err != nil && mentions(err.Error(), "AUTH", "WRONGPASS", "NOPERM", "unknown command") {
			return n.Addr, strings.TrimSuffix(err.Error(), ".")
		}
	}
	return "", ""
}
