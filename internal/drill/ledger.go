package drill

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// Outcome is what a writer was told.
type Outcome int

const (
	// Acknowledged writes must be in the data afterwards, once.
	Acknowledged Outcome = iota
	// Refused writes were never sent, or got an error that says they did not run. They must not be in the data.
	Refused
	// Uncertain writes were sent and got no answer, or one that leaves their fate open.
	Uncertain
)

// Write is a line of the ledger: one command, sent at most once.
type Write struct {
	Begin, End time.Time
	Outcome    Outcome
	Node       string // the address that it was sent to
	Stranded   bool   // from the writer that a partition leaves with the old primary
	Copies     int    // how often the data holds it at the end
}

func (w Write) lost() bool { return w.Outcome == Acknowledged && w.Copies == 0 }

// Tally sums up a ledger.
type Tally struct {
	Acknowledged  int `json:"acknowledged"`
	Lost          int `json:"lost"` // acknowledged, and missing
	Uncertain     int `json:"uncertain"`
	UncertainKept int `json:"uncertain_kept"`
	Refused       int `json:"refused"`
	// Unexpected counts writes that the data holds although they were refused, or holds twice.
	Unexpected int `json:"unexpected"`
}

// Count adds a write whose Copies are known.
func (t *Tally) Count(w Write) {
	switch w.Outcome {
	case Acknowledged:
		t.Acknowledged++
	case Uncertain:
		t.Uncertain++
		t.UncertainKept += min(w.Copies, 1)
	case Refused:
		t.Refused++
	}
	if w.lost() {
		t.Lost++
	}
	if w.Copies > 1 || w.Copies == 1 && w.Outcome == Refused {
		t.Unexpected++
	}
}

// tally leaves out everything that depends on the data unless it was audited.
func tally(writes []Write, audited bool) (t Tally) {
	for _, w := range writes {
		t.Count(w)
	}
	if !audited {
		t.Lost = 0
	}
	return t
}

// readLedger returns the numbers of a writer's writes, as a node holds them.
func readLedger(ctx context.Context, node *redis.Client, key string) ([]string, error) {
	const page = 50_000
	var all []string
	for {
		from := int64(len(all))
		items, err := node.LRange(ctx, key, from, from+page-1).Result()
		if err != nil {
			return nil, err
		}
		if all = append(all, items...); len(items) < page {
			return all, nil
		}
	}
}

// countCopies sets Copies from what a node holds.
func countCopies(writes []Write, held []string) error {
	for _, item := range held {
		n, err := strconv.Atoi(item)
		if err != nil || n < 0 || n >= len(writes) {
			return fmt.Errorf("the data holds %q, which nobody wrote", item)
		}
		writes[n].Copies++
	}
	return nil
}

// span is a stretch of time without an acknowledged write.
type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// acknowledgements returns their times in order. What the stranded writer is told does not end an outage.
func acknowledgements(writes []Write) []time.Time {
	var times []time.Time
	for _, w := range writes {
		if w.Outcome == Acknowledged && !w.Stranded {
			times = append(times, w.End)
		}
	}
	slices.SortFunc(times, time.Time.Compare)
	return times
}

// longestGap returns the longest silence that ends after from and begins before to. One still open at to ends there.
func longestGap(acks []time.Time, from, to time.Time) span {
	first, _ := slices.BinarySearchFunc(acks, from, time.Time.Compare)
	last := from
	if first > 0 {
		last = acks[first-1]
	}
	var longest span
	for _, ack := range acks[first:] {
		if ack.After(to) {
			break
		}
		if gap := (span{last, ack}); gap.length() > longest.length() {
			longest = gap
		}
		last = ack
	}
	if gap := (span{last, to}); gap.length() > longest.length() {
		longest = gap
	}
	return longest
}
