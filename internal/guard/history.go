package guard

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
)

const (
	maxHistories = 16
	replIDBytes  = 20
)

// History ties a replication id to the epoch that began it. Snapshots and logs
// store only the id and an offset, as Redis's do; the epoch is looked up here.
type History struct {
	ID    string `json:"id"`
	Epoch uint64 `json:"epoch"`
	// Start is the primary's offset at its appointment. Up to there the
	// stream is that of Parent.
	Start  int64  `json:"start"`
	Parent string `json:"parent"`
	// Led marks a history that this node began. It is not sent to others.
	Led bool `json:"led,omitempty"`
}

func (h *History) fields(c *Codec) {
	c.Text(&h.ID)
	Number(c, &h.Epoch)
	Number(c, &h.Start)
	c.Text(&h.Parent)
}

func newReplID(memberID string, epoch uint64) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d", memberID, epoch))
	return hex.EncodeToString(sum[:replIDBytes])
}

func findHistory(histories []History, id string) (History, bool) {
	for _, h := range histories {
		if h.ID == id {
			return h, true
		}
	}
	return History{}, false
}

// positionIn places an offset of the stream id. A replica takes a new id as
// soon as it resumes, which may be well before that history's start. Until it
// gets there it holds only a part of an older epoch, and must rank as such.
func positionIn(histories []History, id string, offset int64) Position {
	for range histories {
		h, ok := findHistory(histories, id)
		if !ok {
			break
		}
		if offset >= h.Start {
			return Position{Epoch: h.Epoch, Offset: offset}
		}
		id = h.Parent
	}
	return Position{Offset: offset}
}

// KeepNothing is how much two streams share if no common ancestor is known.
const KeepNothing int64 = -1

// ancestry maps the stream id and its ancestors to the last offset that it
// shares with each, given that it ends at end.
func ancestry(histories []History, id string, end int64) map[string]int64 {
	shared := map[string]int64{id: end}
	for range histories {
		h, ok := findHistory(histories, id)
		if !ok {
			break
		}
		id, end = h.Parent, min(end, h.Start)
		if _, seen := shared[id]; !seen {
			shared[id] = end
		}
	}
	return shared
}

// lastShared returns the last offset up to which two streams are the same.
func lastShared(ours, theirs map[string]int64) int64 {
	last := KeepNothing
	for id, end := range ours {
		if theirEnd, ok := theirs[id]; ok {
			last = max(last, min(end, theirEnd))
		}
	}
	return last
}

// mergeHistories returns the latest of both lists, and always the one in use.
func mergeHistories(own, more []History, inUse string) []History {
	merged := slices.Clone(own)
	for _, h := range more {
		if _, known := findHistory(merged, h.ID); !known {
			merged = append(merged, h)
		}
	}
	slices.SortStableFunc(merged, func(a, b History) int {
		return Position{Epoch: a.Epoch}.Compare(Position{Epoch: b.Epoch})
	})
	for len(merged) > maxHistories {
		oldest := 0
		if merged[0].ID == inUse {
			oldest = 1
		}
		merged = slices.Delete(merged, oldest, oldest+1)
	}
	return merged
}
