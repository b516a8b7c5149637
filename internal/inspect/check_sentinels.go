package inspect

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
)

func (e *exam) checkQuorum() {
	voters, alive, needed := e.Votes()
	switch {
	case e.Quorum > voters:
		e.report(Critical, fmt.Sprintf("the quorum is %d, but there are only %d sentinels", e.Quorum, voters),
			fmt.Sprintf("Add sentinels, or run SENTINEL SET %s quorum %d on each.", e.Name, voters/2+1))
		return
	case alive < needed:
		e.report(Critical, fmt.Sprintf("%d of %d sentinels are up, and a failover needs %d", alive, voters, needed),
			e.tooFewVotesRemedy())
		return
	case alive == needed && alive == voters:
		e.report(Warning, fmt.Sprintf("a failover needs every one of the %d sentinels", voters),
			"Run at least three sentinels, on separate hosts, with a quorum of a bare majority.")
	case alive == needed:
		e.report(Warning, fmt.Sprintf("only %d of %d sentinels are up; without one more there is no failover", alive, voters),
			"Start the sentinels that are down.")
	}
	// That we reach enough sentinels does not mean that they reach each other.
	var refusals []string
	answering := e.answering()
	for _, s := range answering {
		c := e.access.SentinelClient(s.Addr)
		if err := c.Do(e.ctx, "SENTINEL", "CKQUORUM", e.Name).Err(); err != nil && strings.HasPrefix(err.Error(), "NOQUORUM") {
			refusals = append(refusals, fmt.Sprintf("sentinel %s could not lead a failover: %v", s.Addr, err))
		}
		_ = c.Close()
	}
	severity := Warning
	if len(refusals) == len(answering) {
		severity = Critical
	}
	remedy := "Check the network between the sentinels, and that they share sentinel-user and sentinel-pass."
	if slices.ContainsFunc(answering, func(s Sentinel) bool { return s.Primary != e.Primary.Addr && !knows(s, answering[0]) }) {
		remedy = samePrimaryRemedy
	}
	for _, refusal := range refusals {
		e.report(severity, refusal, remedy)
	}
}

// tooFewVotesRemedy follows the runbook, and offers FORCE only where new sentinels could not take over.
func (e *exam) tooFewVotesRemedy() string {
	const (
		start   = "Start the sentinels that are down. "
		runbook = ` See "Recover from a lost majority" in the runbook.`
	)
	voters, alive, _ := e.Votes()
	switch {
	case alive > voters/2:
		return start + fmt.Sprintf("Or lower the quorum: run SENTINEL SET %s quorum %d on each.", e.Name, voters/2+1)
	case !e.Protected && e.Primary.Healthy:
		return start + fmt.Sprintf("If they are gone for good, start new ones, then run SENTINEL RESET %s on each old one.", e.Name)
	case !e.Protected:
		return start + fmt.Sprintf("If they are gone for good, make sure that the primary stays down, "+
			"then run SENTINEL FAILOVER %s on one that is left, which may lose writes.", e.Name)
	case slices.ContainsFunc(e.Nodes(), func(n Node) bool { return n.Member && !n.Healthy }):
		return start + "If they and the nodes that are down are gone for good, " + e.forceRemedy() + runbook
	}
	return start + "If they are gone for good, start new ones, which take over their votes; nothing is lost." + runbook
}

func (e *exam) checkVoters() {
	unlisted, _, _ := e.Votes()
	for _, s := range e.Sentinels {
		if s.Voter {
			unlisted--
		}
	}
	if unlisted > 0 {
		e.report(Warning, fmt.Sprintf("sentinels that are gone, %d in all, still count toward the majority", unlisted),
			fmt.Sprintf("The primary drops them while most voters are up. If this lasts, run SENTINEL RESET %s on each sentinel, one at a time.", e.Name))
	}
	for _, s := range e.Sentinels {
		switch {
		case !s.Alive && s.Voter:
			remedy := fmt.Sprintf("Start it. If it is gone for good, run SENTINEL RESET %s on each other sentinel, one at a time.", e.Name)
			if e.Protected {
				remedy = "Start it, or start a new sentinel, which will take over its vote. " +
					fmt.Sprintf("If it needs no successor, run SENTINEL RESET %s on each other sentinel, one at a time.", e.Name)
			}
			e.report(Warning, fmt.Sprintf("sentinel %s is down, and still counts toward the majority: %s", s.Addr, s.Error), cmp.Or(e.knownRemedy(s.Error), remedy))
		case s.Alive && !s.Voter:
			e.report(Warning, fmt.Sprintf("sentinel %s has no vote yet", s.Addr),
				"It gets one once it reaches a majority of the voters. If this lasts, read its log.")
		}
	}
}

func (e *exam) checkAgreement() {
	answering := e.answering()
	first := answering[0]
	for _, s := range answering[1:] {
		if s.Primary != first.Primary {
			e.report(Critical, fmt.Sprintf("sentinel %s takes %s for the primary, and sentinel %s takes %s", s.Addr, s.Primary, first.Addr, first.Primary),
				e.disagreementRemedy(s, first))
		}
		for _, setting := range []string{"quorum", "down-after-milliseconds", "failover-timeout"} {
			if s.view[setting] != first.view[setting] {
				e.report(Warning, fmt.Sprintf("%s is %s on sentinel %s, and %s on %s", setting, s.view[setting], s.Addr, first.view[setting], first.Addr),
					fmt.Sprintf("Run SENTINEL SET %s %s with one value on every sentinel.", e.Name, setting))
			}
		}
	}
	// Sentinels find each other through the nodes, so those that watch different ones may never have met.
	for _, s := range answering {
		for _, other := range answering {
			if other.Addr != s.Addr && !inTouch(s, other) && (knows(s, other) || s.Primary == other.Primary) {
				e.report(Warning, fmt.Sprintf("sentinel %s is not in touch with sentinel %s", s.Addr, other.Addr),
					"Check the network between them, sentinel announce-ip and announce-port, and sentinel-pass.")
			}
		}
	}
}

// disagreementRemedy tells a sentinel that was given the wrong node from one that has missed a failover.
func (e *exam) disagreementRemedy(s, newest Sentinel) string {
	if knows(s, newest) && !inTouch(s, newest) {
		return "Clients are being sent to different nodes. Repair the network between the sentinels."
	}
	host, port, _ := net.SplitHostPort(newest.Primary)
	return fmt.Sprintf("Clients are being sent to different nodes. Unless a failover has just happened, its config names the wrong node: "+
		"stop it, put \"sentinel monitor %s %s %s %d\" in a fresh config, delete its state file if it has one, and start it.", e.Name, host, port, e.Quorum)
}

func knows(s, other Sentinel) bool { return slices.ContainsFunc(s.peers, other.is) }

func inTouch(s, other Sentinel) bool {
	return slices.ContainsFunc(s.peers, func(peer Fields) bool { return other.is(peer) && peer.Healthy() })
}

func (e *exam) checkAliases() {
	for _, alias := range e.aliases {
		e.report(Warning, fmt.Sprintf("the primary %s is also monitored as %s, and failovers under the two names can undo each other", e.Primary.Addr, alias),
			"Once clients use one name, run SENTINEL REMOVE with the other on each sentinel.")
	}
}
