package moves

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"picket/internal/drill"
)

// operation is an RPUSH, or an LLEN if it has no item. Either answers with the list's length.
type operation struct {
	drill.Write
	item   string
	length int
	// rank is its place in the one order that the final list allows: 2n for the write of the nth item, and 2n+1 for a read of length n.
	rank int
}

// judge adds one list's history to a result, given what the list holds in the end.
func judge(result *Result, history []operation, held []string) {
	places, copies := map[string]int{}, map[string]int{}
	for i, item := range held {
		places[item] = i + 1
		copies[item]++
	}
	var ran []operation
	var anomaly string
	for _, op := range history {
		acked, place := op.Outcome == drill.Acknowledged, places[op.item]
		switch {
		case op.item == "" && acked:
			result.Reads++
			if op.rank = 2*op.length + 1; op.length > len(held) {
				anomaly = fmt.Sprintf("%s showed %d items, of which %d are left", op.Node, op.length, len(held))
			}
			ran = append(ran, op)
		case op.item != "":
			op.Copies, op.rank = copies[op.item], 2*place
			delete(copies, op.item)
			result.Count(op.Write)
			if place > 0 {
				ran = append(ran, op)
			}
			if acked && place != op.length {
				anomaly = fmt.Sprintf("%s acknowledged %s as item %d, and that is another, or none", op.Node, op.item, op.length)
			}
		}
	}
	result.Unexpected += len(copies) // which nobody wrote
	result.Anomaly = cmp.Or(result.Anomaly, anomaly, outOfOrder(ran))
	result.Gap = max(result.Gap, drill.Millis(longestGap(ran).Milliseconds()))
}

// outOfOrder finds an operation that was over before one of a lower rank began. The history is linearizable if there is none.
func outOfOrder(ran []operation) string {
	slices.SortFunc(ran, func(a, b operation) int { return cmp.Or(cmp.Compare(a.rank, b.rank), a.Begin.Compare(b.Begin)) })
	var latest operation // to begin, among those so far
	for _, op := range ran {
		if op.Outcome == drill.Acknowledged && op.End.Before(latest.Begin) {
			return fmt.Sprintf("%s answered for a list of %d items, and %s later ran a command on one of %d", op.Node, op.rank/2, latest.Node, latest.rank/2)
		}
		if op.Begin.After(latest.Begin) {
			latest = op
		}
	}
	return ""
}

// longestGap is the longest time between two acknowledged writes.
func longestGap(ran []operation) (longest time.Duration) {
	var acks []time.Time
	for _, op := range ran {
		if op.item != "" && op.Outcome == drill.Acknowledged {
			acks = append(acks, op.End)
		}
	}
	slices.SortFunc(acks, time.Time.Compare)
	for i := 1; i < len(acks); i++ {
		longest = max(longest, acks[i].Sub(acks[i-1]))
	}
	return longest
}
