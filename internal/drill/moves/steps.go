package moves

import (
	"bytes"
	"slices"
	"sync"

	"picket/internal/procgroup"
)

// party is a place in a move.
type party int

const (
	nobody party = iota
	source
	target
	sourceReplica
	targetReplica
)

// Step is a moment in a move, known by the message that is on its way then.
type Step struct {
	Name, Summary string
	from, to      party
	// The message holds marker and not without. It comes after the source has sent the command after, and skip others like it.
	marker, without, after string
	skip                   int
}

func verb(name string) string { return "\r\n" + name + "\r\n" }

// Steps returns all of them, in the order of a move.
func Steps() []Step {
	return []Step{
		{Name: "offer", Summary: "the source offers the slots", from: source, to: target, marker: verb("OFFER")},
		{Name: "accept", Summary: "the target logs the start of the import", from: target, to: targetReplica, marker: `"imports"`},
		{Name: "copy", Summary: "a part of the keys has been sent", from: source, to: target, marker: verb("DATA"), skip: 3},
		{Name: "end", Summary: "the source holds the slots, and sends the end mark", from: source, to: target, marker: verb("END")},
		{Name: "ready", Summary: "the target logs that it is ready", from: target, to: targetReplica, marker: `"ready":true`},
		{Name: "confirm", Summary: "it has committed that, and says so", from: target, to: source, marker: "+OK", after: verb("END")},
		{Name: "given", Summary: "the source logs the record that decides the move", from: source, to: sourceReplica, marker: `"gifts"`},
		{Name: "tell", Summary: "it has committed that, and says so", from: source, to: target, marker: verb("ASK")},
		{Name: "taken", Summary: "the target logs that the slots are its own", from: target, to: targetReplica, marker: "PICKET-RECORD", without: `"imports"`, after: verb("END")},
		{Name: "answer", Summary: "it has committed that, and says so", from: target, to: source, marker: `{"table"`, after: verb("ASK")},
		{Name: "delete", Summary: "the source begins to delete its keys", from: source, to: sourceReplica, marker: `"trash"`},
	}
}

// trap strikes once, when the message of a step passes.
type trap struct {
	step    Step
	parties map[*procgroup.Process]party
	strike  func()
	// fates says, for each receiver in turn, whether the message still arrives. One replica may so get a record that the other lacks.
	fates []bool
	// struck is closed after the strike.
	struck chan struct{}

	mu      sync.Mutex
	primed  bool
	matches int
	reached []*procgroup.Process
}

// decide fits procgroup's Intercept.
func (t *trap) decide(from, to *procgroup.Process, data []byte) (deliver bool) {
	step, holds := &t.step, func(text string) bool { return bytes.Contains(data, []byte(text)) }
	opens := t.parties[from] == source && t.parties[to] == target && holds(step.after)
	matches := t.parties[from] == step.from && t.parties[to] == step.to && holds(step.marker) && (step.without == "" || !holds(step.without))
	if !opens && !matches {
		return true
	}
	t.mu.Lock() // which keeps the other replica's copy waiting during the strike
	defer t.mu.Unlock()
	if t.primed = t.primed || opens || step.after == ""; !t.primed || !matches || slices.Contains(t.reached, to) {
		return true
	}
	if t.matches++; t.matches <= step.skip {
		return true
	}
	if t.reached = append(t.reached, to); len(t.reached) == 1 {
		t.strike()
		close(t.struck)
	}
	return t.fates[len(t.reached)-1]
}
