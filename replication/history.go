// Package replication is Redis's replication protocol: histories and offsets,
// the backlog, and what each end of PSYNC says.
package replication

import (
	"crypto/rand"
	"encoding/hex"
)

// IDLength is the length of a history's id, and of the mark that ends a streamed snapshot.
const IDLength = 40

// Offset counts the bytes of a history. The first byte has offset 1, so a node at offset n has the bytes 1 to n.
type Offset = int64

// NewID returns a random id.
func NewID() string {
	var raw [IDLength / 2]byte
	_, _ = rand.Read(raw[:]) // never fails
	return hex.EncodeToString(raw[:])
}

// History names the stream that a node's data comes from.
type History struct {
	ID string
	// PreviousID, unless empty, names a history that is the same as this one through ForkedAt.
	PreviousID string
	ForkedAt   Offset
}

// Fork returns the history that continues h under a new id after offset at.
func (h History) Fork(id string, at Offset) History {
	return History{ID: id, PreviousID: h.ID, ForkedAt: at}
}

// Includes reports whether a node that has history id through offset has only bytes of h.
// After a fork at 900, a replica of the old primary qualifies at 900 and not at 901.
func (h History) Includes(id string, offset Offset) bool {
	return id == h.ID || h.PreviousID != "" && id == h.PreviousID && offset <= h.ForkedAt
}

// Shared returns the last offset up to which two streams, which end at aEnd and bEnd, are known to be the same.
func Shared(a History, aEnd Offset, b History, bEnd Offset) (offset Offset, known bool) {
	theirs := b.lineage(bEnd)
	for id, end := range a.lineage(aEnd) {
		if theirEnd, ok := theirs[id]; ok {
			offset, known = max(offset, min(end, theirEnd)), true
		}
	}
	return offset, known
}

// lineage maps each id of a stream that ends at end to the last offset that it has of that id.
func (h History) lineage(end Offset) map[string]Offset {
	ends := map[string]Offset{h.ID: end}
	if h.PreviousID != "" && h.PreviousID != h.ID {
		ends[h.PreviousID] = min(end, h.ForkedAt)
	}
	return ends
}
