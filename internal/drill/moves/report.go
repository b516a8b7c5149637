package moves

import (
	"fmt"

	"picket/internal/drill"
)

const reportFormat = 1

// Findings are those of a whole drill.
type Findings struct {
	Format      int      `json:"format"`
	Seed        uint64   `json:"seed"`
	WriteSafety string   `json:"write_safety"`
	Passed      bool     `json:"passed"`
	Rounds      []Result `json:"rounds"`
	// Logs are those of every process, after a round that the cluster did not get over.
	Logs string `json:"logs,omitempty"`
}

// Result is that of one round.
type Result struct {
	Step   string `json:"step"`
	Fault  string `json:"fault"`
	Passed bool   `json:"passed"`
	drill.Tally
	Reads int `json:"reads"`
	// Gap is the longest time in which some list took no write.
	Gap drill.Millis `json:"gap_ms"`
	// Anomaly shows that the history is not linearizable.
	Anomaly string `json:"anomaly,omitempty"`
	// Failure says what did not come right, which ends the drill.
	Failure string `json:"failure,omitempty"`
}

const row = "%-14s  %-7s  %12v  %4v  %10v  %9v  %6v  %s"

// Heading goes above the Results.
var Heading = fmt.Sprintf(row, "fault", "step", "acknowledged", "lost", "unexpected", "uncertain", "gap ms", "")

func (r Result) String() string {
	verdict := "ok"
	switch {
	case r.Failure != "":
		return fmt.Sprintf(row, r.Fault, r.Step, "?", "?", "?", "?", "?", "FAILED to "+r.Failure)
	case r.Anomaly != "":
		verdict = "FAILED, not linearizable: " + r.Anomaly
	case !r.Passed:
		verdict = "FAILED"
	}
	return fmt.Sprintf(row, r.Fault, r.Step, r.Acknowledged, r.Lost, r.Unexpected, r.Uncertain, int64(r.Gap), verdict)
}

// Summary is the last line.
func (r *Findings) Summary() string {
	var writes, reads, failed int
	for _, round := range r.Rounds {
		if writes, reads = writes+round.Acknowledged, reads+round.Reads; !round.Passed {
			failed++
		}
	}
	if failed > 0 {
		return fmt.Sprintf("FAILED in %d of %d moves. --seed %d repeats the faults, though not their exact timing.", failed, len(r.Rounds), r.Seed)
	}
	return fmt.Sprintf("Passed. Every move was finished and left each slot one owner; %d writes and %d reads were linearizable, with none lost or repeated.", writes, reads)
}
