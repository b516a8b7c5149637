package inspect

import (
	"fmt"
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
	for _, refusal := range refusals {
		e.report(severity, refusal, "Check the network between the sentinels, and that they share sentinel-user and sentinel-pass.")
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

// forceRemedy ends a sentence with the last resort of a protected group.
func (e *exam) forceRemedy() string {
	return fmt.Sprintf("make sure that they stay down, then run SENTINEL FAILOVER %s FORCE on a sentinel, which may lose writes.", e.Name)
}

func (e *exam) checkVoters() {
	for _, s := range e.Sentinels {
		switch {
		case !s.Alive && s.Voter:
			remedy := fmt.Sprintf("Start it. If it is gone for good, run SENTINEL RESET %s on each other sentinel, one at a time.", e.Name)
			if e.Protected {
				remedy = "Start it, or start a new sentinel, which will take over its vote."
			}
			e.report(Warning, fmt.Sprintf("sentinel %s is down, and still counts toward the majority", s.Addr), remedy)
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
				"Clients are being sent to different nodes. Unless a failover has just happened, repair the network between the sentinels.")
		}
		for _, setting := range []string{"quorum", "down-after-milliseconds", "failover-timeout"} {
			if s.view[setting] != first.view[setting] {
				e.report(Warning, fmt.Sprintf("%s is %s on sentinel %s, and %s on %s", setting, s.view[setting], s.Addr, first.view[setting], first.Addr),
					fmt.Sprintf("Run SENTINEL SET %s %s with one value on every sentinel.", e.Name, setting))
			}
		}
	}
	for _, s := range answering {
		for _, other := range answering {
			if other.Addr != s.Addr && !slices.ContainsFunc(s.peers, func(peer Fields) bool { return other.is(peer) && peer.Healthy() }) {
				e.report(Warning, fmt.Sprintf("sentinel %s is not in touch with sentinel %s", s.Addr, other.Addr),
					"Check the network between them, sentinel announce-ip and announce-port, and sentinel-pass.")
			}
		}
	}
}

func (e *exam) checkProtection() {
	if e.Protected {
		return
	}
	for _, n := range e.reachable() {
		if mode := e.settings[n.Addr]["write-safety"]; mode == "fenced" || mode == "replicated" {
			e.report(Warning, fmt.Sprintf("%s asks for write-safety %s, but the group is not protected: %s", n.Addr, mode, e.ProtectionNote),
				"Make every sentinel, and every node that can be promoted, Picket.")
			return
		}
	}
	e.report(OK, "a failover may lose acknowledged writes: "+e.ProtectionNote,
		"To lose none, run Picket throughout with write-safety replicated.")
}
