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
	"+sdown":              "Primary not answering",
	"+odown":              "Quorum agrees",
	"+try-failover":       "Election called",
	"+vote-for-leader":    "Vote cast",
	"+elected-leader":     "Elected leader",
	"+selected-slave":     "Replica chosen",
	"+promoted-slave":     "Replica promoted",
	"+config-update-from": "Leader's word received",
	"+switch-master":      "Clients told",
}

const abortPrefix = "-failover-abort-"

// episode gathers the events of a failover that has not ended.
type episode struct {
	failover
	primaryDown bool
}

// add keeps the first time of each step, since an attempt may be repeated without end.
func (e *episode) add(entry supervisor.Entry, label string) {
	if len(e.Steps) == 0 {
		e.Began = entry.Time
	}
	if !slices.ContainsFunc(e.Steps, func(s step) bool { return s.Label == label }) {
		e.Steps = append(e.Steps, step{label, entry.Time.Sub(e.Began).Milliseconds()})
	}
}

// quietGap separates the steps of an election that changed nothing from those of the next.
const quietGap = 5 * time.Second

// failovers reads a group's events, and returns its failovers, newest first.
func failovers(history []supervisor.Entry) []failover {
	var all []failover
	var open episode
	var lastStep time.Time
	for _, entry := range history {
		words := strings.Fields(entry.Payload)
		aboutPrimary := len(words) >= 4 && words[0] == "master"
		label, isStep := stepLabels[entry.Type]
		if reason, aborted := strings.CutPrefix(entry.Type, abortPrefix); aborted {
			label, isStep = "Gave up: "+strings.ReplaceAll(reason, "-", " "), true
		}
		switch {
		case entry.Type == "-sdown" && aboutPrimary:
			open = episode{} // the primary came back
			continue
		case !isStep, entry.Type == "+sdown" && !aboutPrimary:
			continue
		case !open.primaryDown && (entry.Type == "+sdown" || entry.Type == "+try-failover" || entry.Time.Sub(lastStep) > quietGap && open.From == ""):
			open = episode{primaryDown: entry.Type == "+sdown"}
		}
		open.add(entry, label)
		lastStep = entry.Time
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
