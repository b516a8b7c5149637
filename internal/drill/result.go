package drill

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"picket/internal/procgroup"
)

// Kind names a sort of entry on the timeline.
type Kind string

// The kinds, in the order of a failover.
const (
	KindFault          Kind = "fault"
	KindSubjectiveDown Kind = "subjective down"
	KindObjectiveDown  Kind = "objective down"
	KindVote           Kind = "vote"
	KindPromotion      Kind = "promotion"
	KindSwitch         Kind = "switch"
	KindFirstWrite     Kind = "first write"
	KindWarning        Kind = "warning"
	KindRepair         Kind = "repair"
)

// Millis is a length of time, or a moment counted from the first fault.
type Millis float64

func millis(d time.Duration) Millis { return Millis(math.Round(d.Seconds()*1e4) / 10) }

// Duration converts m.
func (m Millis) Duration() time.Duration {
	return time.Duration(float64(m) * float64(time.Millisecond))
}

func (m Millis) String() string { return thousands(int(math.Round(float64(m)))) + " ms" }

// Entry is a line of the timeline.
type Entry struct {
	At   Millis `json:"at_ms"`
	Kind Kind   `json:"kind"`
	Text string `json:"text"`
}

// Result is one run of one scenario.
type Result struct {
	Scenario string `json:"scenario"`
	Summary  string `json:"summary"`
	Seed     uint64 `json:"seed"`
	// Problems is empty if the run passed.
	Problems  []string `json:"problems"`
	Passed    bool     `json:"passed"`
	Recovered bool     `json:"recovered"`
	// Audited is false if the data could not be read back; Tally then knows of no loss.
	Audited  bool    `json:"audited"`
	Tally    Tally   `json:"writes"`
	Gap      Millis  `json:"longest_gap_ms"`
	GapStart Millis  `json:"longest_gap_start_ms"`
	Timeline []Entry `json:"timeline"`
	// Overlap is set by the scenarios in which a client stays with the old primary.
	Overlap *Overlap `json:"overlap,omitempty"`

	Plot   Plot    `json:"-"`
	Ledger []Write `json:"-"`
	Logs   string  `json:"-"` // the end of each process's log, if the run failed
}

func (s *Stage) result(scenario Scenario, run span, audited bool) Result {
	r := Result{Scenario: scenario.Name, Summary: scenario.Summary, Seed: s.config.Seed, Recovered: s.err == nil, Audited: audited}
	for _, w := range s.writers {
		r.Ledger = append(r.Ledger, w.writes...)
	}
	origin := run.from
	if len(s.marks) > 0 {
		origin = s.marks[0].at
	}
	acks := acknowledgements(r.Ledger)
	gap := longestGap(acks, origin, run.to)
	r.Gap, r.GapStart = millis(gap.length()), millis(gap.from.Sub(origin))
	r.Tally = tally(r.Ledger, audited)
	if s.witness != nil && !s.config.Proxy {
		r.Overlap = s.witness.overlap(r.Ledger)
	}
	r.Plot = newPlot(r.Ledger, run, origin, audited)
	for _, m := range s.timeline(acks, run.to) {
		r.Timeline = append(r.Timeline, Entry{millis(m.at.Sub(origin)), m.kind, m.text})
	}
	r.Problems = s.problems(r)
	if r.Passed = len(r.Problems) == 0; !r.Passed {
		r.Logs = s.Group.Logs()
	}
	return r
}

func (s *Stage) problems(r Result) []string {
	problems := []string{}
	if r.Tally.Lost > 0 {
		problems = append(problems, fmt.Sprintf("acknowledged writes were lost: %s", thousands(r.Tally.Lost)))
	}
	if r.Tally.Unexpected > 0 {
		problems = append(problems, fmt.Sprintf("writes ran twice, or although they were refused: %s", thousands(r.Tally.Unexpected)))
	}
	if o := r.Overlap; o != nil && *o != (Overlap{}) {
		problems = append(problems, fmt.Sprintf("the old primary served beside the new one: %s stale reads, %s writes", thousands(o.StaleReads), thousands(o.Writes)))
	}
	if s.err != nil {
		problems = append(problems, "the group did not recover: "+s.err.Error())
	}
	if limit := s.config.MaxOutage; limit > 0 && r.Gap > millis(limit) {
		problems = append(problems, fmt.Sprintf("writes stopped for %s, and the limit is %s", r.Gap, millis(limit)))
	}
	return problems
}

// timeline adds to the drill's own marks what followed each fault, up to the next one.
func (s *Stage) timeline(acks []time.Time, end time.Time) []mark {
	marks := slices.Clone(s.marks)
	events := s.Group.Events()
	for _, fault := range slices.Backward(s.marks) {
		if fault.kind != KindFault {
			continue
		}
		marks = append(marks, s.reactions(events, span{fault.at, end})...)
		if gap := longestGap(acks, fault.at, end); gap.to.Before(end) && gap.length() >= noticeableGap {
			marks = append(marks, mark{gap.to, KindFirstWrite, "writes resume after " + millis(gap.length()).String()})
		}
		end = fault.at
	}
	slices.SortStableFunc(marks, func(a, b mark) int { return a.at.Compare(b.at) })
	return marks
}

// noticeableGap tells a pause from the ordinary spacing of writes.
const noticeableGap = 5 * writePause

// reactions returns each step of a failover once, when the first sentinel announced it.
func (s *Stage) reactions(events []procgroup.Event, window span) []mark {
	var marks []mark
	seen := map[string]bool{}
	for _, e := range events {
		if e.Time.Before(window.from) || !e.Time.Before(window.to) {
			continue
		}
		if step, ok := Describe(s.Group, e); ok && step.Kind != "" && !seen[step.Key] {
			seen[step.Key] = true
			marks = append(marks, mark{e.Time, step.Kind, step.Text})
		}
	}
	return marks
}

// Step is a sentinel's event in plain words.
type Step struct {
	Kind Kind // empty unless it is a step of a failover
	Text string
	// Key is the same when several sentinels announce the same thing.
	Key string
}

// Describe words the events that matter to someone who watches a group.
func Describe(g *procgroup.Group, e procgroup.Event) (Step, bool) {
	// "type name ip port ...", or for +switch-master "name oldip oldport newip newport".
	// Picket may add " #reason".
	instance, reason, _ := strings.Cut(e.Payload, " #")
	words := strings.Fields(instance)
	name := func(i int) string {
		if i+1 >= len(words) {
			return ""
		}
		addr := net.JoinHostPort(words[i], words[i+1])
		if p := g.At(addr); p != nil {
			return p.Name
		}
		return addr
	}
	subject := name(2)
	if subject == "" {
		return Step{}, false
	}
	step := Step{Key: e.Channel + " " + subject}
	switch e.Channel {
	case "+sdown":
		step.Text = fmt.Sprintf("%s gets no answer from %s", e.Sentinel, subject)
		if words[0] == "master" {
			step.Kind = KindSubjectiveDown
		}
	case "-sdown":
		step.Text = subject + " answers again"
	case "+odown":
		step.Kind, step.Text = KindObjectiveDown, "a quorum agrees that "+subject+" is down"
	case "+elected-leader":
		step.Kind, step.Text = KindVote, e.Sentinel.Name+" leads the failover"
		step.Key += " " + e.Sentinel.Name
	case "+promoted-slave":
		step.Kind, step.Text = KindPromotion, subject+" is promoted"
	case "+switch-master":
		successor := cmp.Or(name(3), "another node")
		step = Step{KindSwitch, "clients are sent to " + successor, e.Channel + " " + successor}
	case "+reappointed":
		step.Kind, step.Text = KindPromotion, subject+" is appointed again"
	case "+member":
		step.Text = subject + " is in sync"
	case "-member":
		step.Text = subject + " is no longer waited for"
	case "+problem":
		step.Text = subject + " has a problem: " + reason
	case "+failover-blocked":
		step.Kind, step.Text = KindWarning, "no failover is possible now: "+reason
	case "+possible-data-loss":
		step.Kind, step.Text = KindWarning, "writes may have been lost: "+reason
	case "+convert-to-slave":
		step.Text = subject + " is made a replica"
	default:
		// Of sentinels that stand together all but one lose, which is no news.
		if !strings.HasPrefix(e.Channel, "-failover-abort") || e.Channel == "-failover-abort-not-elected" {
			return Step{}, false
		}
		step.Text = fmt.Sprintf("%s gives the failover up (%s)", e.Sentinel, e.Channel)
	}
	return step, true
}
