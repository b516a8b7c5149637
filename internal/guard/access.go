package guard

import (
	"fmt"
	"math"
)

// Ungated is what Safe returns when replies need not wait.
const Ungated int64 = math.MaxInt64

// ErrUncertain is the reply to a write that ran but may not survive. It avoids
// every word on which a client library would send the write again.
const ErrUncertain = "UNCERTAIN The write was applied here but not confirmed by the group, so it may or may not survive"

// Verdict says what a primary does with a command.
type Verdict int

// The verdicts.
const (
	Run Verdict = iota
	Hold
	ReadOnly
	PrimaryDown
	NoReplicas
)

// Refusal returns the RESP error to send, and "" for Run and Hold.
func (v Verdict) Refusal() string {
	switch v {
	case ReadOnly:
		return "READONLY You can't write against a read only replica."
	case PrimaryDown:
		return "MASTERDOWN This node cannot confirm that it is still the master."
	case NoReplicas:
		return "NOREPLICAS Not enough good replicas to write."
	default:
		return ""
	}
}

// Closes reports whether the client should look for another primary.
func (v Verdict) Closes() bool { return v == ReadOnly || v == PrimaryDown }

// Admit says whether a primary takes a read, or a write. Running it also takes a Lease.
func (g *Guard) Admit(now Time, write bool) Verdict {
	t := g.term
	switch {
	case t == nil && !g.Guarded() && !g.cfg.Mode.Demanded():
		return Run
	case t == nil && !g.keeps(RuleBootFenced) && !g.sealed():
		return Run
	case g.sealed() && g.keeps(RuleSeal):
		return holdOrFence(now < g.holdUntil, write)
	case t == nil:
		return holdOrFence(false, write)
	case now >= t.confirmedAt+t.span && g.keeps(RuleLease):
		// A lapse is usually a hiccup, which clients need not see. A process that
		// has stood still has had no chance yet to hear from anyone.
		stoodStill := now-g.tickAt > max(t.lagLimit(), 2*idleTick) || now < t.excuseUntil
		return holdOrFence(stoodStill || now < max(t.confirmedAt+t.span, t.began)+t.patience(), write)
	case write && t.stalled && t.givenUp:
		return NoReplicas
	case write && t.stalled:
		return Hold
	}
	return Run
}

func holdOrFence(hold, write bool) Verdict {
	switch {
	case hold:
		return Hold
	case write:
		return ReadOnly
	}
	return PrimaryDown
}

// Gated reports whether replies wait for replicas.
func (g *Guard) Gated() bool {
	t := g.term
	return t != nil && (g.cfg.Mode == Replicated || t.chosen.Mode == Replicated ||
		t.proposed != nil && t.proposed.Mode == Replicated)
}

// Safe returns the offset up to which writes may be acknowledged or shown.
func (g *Guard) Safe() int64 {
	if !g.Gated() {
		return Ungated
	}
	return g.term.safe
}

// settle does whatever has become due, and tells the host what has changed.
func (g *Guard) settle(now Time) {
	before, record := g.Safe(), g.state.Record
	if g.term != nil {
		g.lead(now)
	}
	verdicts := [2]Verdict{Run, Run}
	if g.host.Status().isPrimary() {
		verdicts = [2]Verdict{g.Admit(now, false), g.Admit(now, true)}
	}
	was := g.shown
	g.shown = verdicts
	if verdicts != was || g.Safe() != before || g.state.Record != record {
		g.host.Changed()
	}
	write := verdicts[1]
	if write.Refusal() != "" && g.term != nil {
		// Also for reads that have come to wait behind an abandoned write.
		g.host.Abandon()
	}
	if write == was[1] {
		return
	}
	if write.Closes() {
		g.host.Dismiss()
	}
	if write.Refusal() != "" {
		g.host.Log(true, "refusing writes: "+g.reason(now))
	} else if was[1].Refusal() != "" && write == Run && g.term != nil {
		g.host.Log(false, "taking writes")
	}
}

// reason says why a primary does not run writes, and what to do about it.
func (g *Guard) reason(now Time) string {
	const release = "; to run without sentinels, CONFIG SET write-safety none"
	t := g.term
	switch {
	case g.Admit(now, true) == Run:
		return ""
	case g.sealed():
		return fmt.Sprintf("sealed for the election of epoch %d", g.state.Epoch) + release
	case g.hearsay != nil:
		return "it is empty, and a replica that calls on it has data of a protected group, whose sentinels have to choose a primary" + release
	case t == nil && g.Guarded():
		return "it belongs to a protected group and has not been appointed since it started" + release
	case t == nil:
		return "write-safety is " + g.cfg.Mode.String() + " and no sentinel has appointed it yet" + release
	case now >= t.confirmedAt+t.span:
		return "its lease ran out, as neither most sentinels nor all in-sync replicas answer" + release
	case len(t.chosen.Replicas) < g.cfg.MinInSync:
		return fmt.Sprintf("%d replicas are in sync and min-in-sync-replicas is %d; add a replica or lower it",
			len(t.chosen.Replicas), g.cfg.MinInSync)
	}
	return "an in-sync replica does not answer, and dropping it takes most sentinels and enough others for min-in-sync-replicas"
}

// Info returns the lines for INFO's replication section, without line ends.
// Deployment scripts search that section for "role" and "master_host", so no
// line holds either.
func (g *Guard) Info(now Time) []string {
	status := g.host.Status()
	mode := g.cfg.Mode
	if mode == Unset && !g.Guarded() {
		mode = None
	}
	lines := []string{InfoMarker + ":" + mode.String(), "write_safety_state:" + g.stateName(now, status)}
	if status.isPrimary() {
		if why := g.reason(now); why != "" {
			lines = append(lines, "write_safety_reason:"+why)
		}
	}
	if g.saveErr != nil {
		lines = append(lines, "write_safety_save_error:"+OneLine(g.saveErr.Error()))
	}
	if g.Guarded() {
		lines = append(lines,
			InfoGroup+":"+g.state.Group,
			fmt.Sprintf("write_safety_epoch:%d", g.state.Epoch),
			fmt.Sprintf("write_safety_data_epoch:%d", g.position(status).Epoch))
	}
	if t := g.term; t != nil {
		lines = append(lines,
			fmt.Sprintf("in_sync_replicas:%d", len(t.chosen.Replicas)),
			fmt.Sprintf("write_safety_voters:%d", len(t.chosen.Voters)),
			fmt.Sprintf("write_safety_lease_ms:%d", t.lease().Milliseconds()))
	}
	return lines
}

func (g *Guard) stateName(now Time, status Status) string {
	switch {
	case g.sealed():
		return "sealed"
	case status.isPrimary() && g.Admit(now, false) != Run:
		return "fenced"
	case !g.Guarded():
		return "unprotected"
	case !status.isPrimary():
		return "following"
	case g.Admit(now, true) == NoReplicas:
		return "no-replicas"
	}
	return "serving"
}
