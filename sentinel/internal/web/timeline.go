package web

import (
	"net"
	"slices"
	"strings"
	"time"

	"picket/sentinel/internal/supervisor"
)

// failover is one change of primary, or one attempt at it, as this sentinel saw it.
type failover struct {
	Began time.Time `json:"began"`
	From  string    `json:"from"`
	To    string    `json:"to"` // empty until the primary has changed
	Steps []step    `json:"steps"`
}

type step struct {
	Label   string `json:"label"`
	AfterMs int64  `json:"afterMs"`
}

var stepLabels = map[string]string{
	"+sdown":                   "Marked down",
	"+odown":                   "Quorum agrees",
	"+try-failover":            "Election called",
	"+vote-for-leader":         "Vote cast",
	"+elected-leader":          "Elected leader",
	"+selected-slave":          "Replica chosen",
	"+failover-state-catch-up": "Catching up",
	"+failover-blocked":        "Blocked: see events",
	"+possible-data-loss":      "Writes may be lost",
	"+promoted-slave":          "Replica promoted",
	"+config-update-from":      "Leader's word received",
	"+switch-master":           "Clients told",
}

func labelOf(event string) string {
	if reason, aborted := strings.CutPrefix(event, "-failover-abort-"); aborted {
		return "Gave up: " + strings.ReplaceAll(reason, "-", " ")
	}
	return stepLabels[event]
}

// episode gathers the events of a failover that has not ended.
type episode struct {
	failover
	primaryDown bool
	lastStep    time.Time
}

// add keeps the first time of each step, since an attempt may be repeated without end.
func (e *episode) add(entry supervisor.Entry, label string) {
	if len(e.Steps) == 0 {
		e.Began = entry.Time
	}
	e.lastStep, e.primaryDown = entry.Time, e.primaryDown || entry.Type == "+sdown"
	if !slices.ContainsFunc(e.Steps, func(s step) bool { return s.Label == label }) {
		e.Steps = append(e.Steps, step{label, entry.Time.Sub(e.Began).Milliseconds()})
	}
}

// quietGap separates the steps of an election that changed nothing from those of the next.
const quietGap = 5 * time.Second

// endsQuietly reports whether an event shows that the steps so far led to no new primary.
func (e *episode) endsQuietly(entry supervisor.Entry, aboutPrimary bool) bool {
	if e.primaryDown {
		return entry.Type == "-sdown" && aboutPrimary
	}
	return entry.Time.Sub(e.lastStep) > quietGap ||
		entry.Type == "+sdown" && aboutPrimary ||
		slices.Contains([]string{"+try-failover", "+reappointed", "+protected", "-protected"}, entry.Type)
}

// failovers reads a group's events, and returns its failovers, newest first.
func failovers(history []supervisor.Entry) []failover {
	var all []failover
	var open episode
	for _, entry := range history {
		words := strings.Fields(entry.Payload)
		aboutPrimary := len(words) >= 4 && words[0] == "master"
		if open.endsQuietly(entry, aboutPrimary) {
			open = episode{}
		}
		label := labelOf(entry.Type)
		if label == "" || entry.Type == "+sdown" && !aboutPrimary {
			continue
		}
		open.add(entry, label)
		if aboutPrimary {
			open.From = net.JoinHostPort(words[2], words[3])
		}
		if entry.Type == "+switch-master" && len(words) == 5 {
			open.From, open.To = net.JoinHostPort(words[1], words[2]), net.JoinHostPort(words[3], words[4])
			all, open = append(all, open.failover), episode{}
		}
	}
	if open.primaryDown {
		all = append(all, open.failover)
	}
	slices.Reverse(all)
	return all
}
