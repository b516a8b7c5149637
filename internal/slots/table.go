package slots

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"sort"
	"strconv"
	"strings"
)

// ID names a cluster, a shard, a node or an attempt to move slots. It has 40 hex digits, as Redis's node ids do.
type ID string

const idLength = 40

// NewID returns a random one.
func NewID() ID {
	var b [idLength / 2]byte
	_, _ = rand.Read(b[:]) // it never fails
	return ID(hex.EncodeToString(b[:]))
}

// UnmarshalText takes an ID or the empty string, so that no other text gets into replies through one.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) != 0 && (len(text) != idLength || strings.Trim(string(text), "0123456789abcdef") != "") {
		return fmt.Errorf("%.60q is not an id of %d hex digits", text, idLength)
	}
	*id = ID(text)
	return nil
}

// Entry says which shard owns a slot. Only that owner writes the next version. The zero value is for a slot that nobody owns.
type Entry struct {
	Owner   ID
	Version uint64
}

// Outranks reports whether e replaces o. Two owners can share a version only after a failover that lost writes, and the ids then decide.
func (e Entry) Outranks(o Entry) bool {
	return e.Version > o.Version || e.Version == o.Version && e.Owner > o.Owner
}

// Run is neighbouring slots that have the same Entry.
type Run struct {
	Range
	Entry
}

// MarshalText gives "0-999 <owner> <version>".
func (r Run) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%s %s %d", r.Range, r.Owner, r.Version), nil
}

// UnmarshalText reads what MarshalText gives.
func (r *Run) UnmarshalText(text []byte) error {
	words := strings.Fields(string(text))
	if len(words) != 3 {
		return fmt.Errorf("%.100q is not a range, an owner and a version", text)
	}
	var rangeErr, versionErr error
	r.Range, rangeErr = ParseRange(words[0])
	r.Version, versionErr = strconv.ParseUint(words[2], 10, 62)
	return errors.Join(rangeErr, r.Owner.UnmarshalText([]byte(words[1])), versionErr)
}

// Table gives slots their owners. Its runs are in order and do not overlap. It is never changed once made.
type Table []Run

// Assign returns a table that gives some slots one entry.
func Assign(set Set, e Entry) (t Table) {
	for _, r := range set.Ranges() {
		t = append(t, Run{r, e})
	}
	return t
}

// UnmarshalJSON refuses runs that are out of order.
func (t *Table) UnmarshalJSON(data []byte) error {
	var runs []Run
	if err := json.Unmarshal(data, &runs); err != nil {
		return err
	}
	for i, r := range runs {
		if r.Version == 0 || i > 0 && r.First <= runs[i-1].Last {
			return fmt.Errorf("slots %s are out of order in a table, or have no version", r.Range)
		}
	}
	*t = runs
	return nil
}

// from returns the entry of a slot, and the last slot up to which that is the same.
func (t Table) from(slot Slot) (Entry, Slot) {
	switch i := sort.Search(len(t), func(i int) bool { return t[i].Last >= slot }); {
	case i == len(t):
		return Entry{}, Count - 1
	case t[i].First > slot:
		return Entry{}, t[i].First - 1
	default:
		return t[i].Entry, t[i].Last
	}
}

// At returns a slot's entry.
func (t Table) At(slot Slot) Entry {
	e, _ := t.from(slot)
	return e
}

func (t Table) extended(r Run) Table {
	switch n := len(t); {
	case r.Version == 0:
	case n > 0 && t[n-1].Entry == r.Entry && t[n-1].Last+1 == r.First:
		t[n-1].Last = r.Last
	default:
		t = append(t, r)
	}
	return t
}

// Newer returns the part of t that outranks base.
func (t Table) Newer(base Table) (newer Table) {
	for _, r := range t {
		for slot := r.First; slot <= r.Last; {
			old, last := base.from(slot)
			if last = min(last, r.Last); r.Outranks(old) {
				newer = newer.extended(Run{Range{slot, last}, r.Entry})
			}
			slot = last + 1
		}
	}
	return newer
}

// Merge takes each slot's higher entry. Tables merge to the same result in any order.
func (t Table) Merge(o Table) (merged Table) {
	if o = o.Newer(t); len(o) == 0 {
		return t
	}
	for slot := Slot(0); slot < Count; {
		e, last := o.from(slot)
		if e.Version == 0 {
			old, oldLast := t.from(slot)
			e, last = old, min(last, oldLast)
		}
		merged, slot = merged.extended(Run{Range{slot, last}, e}), last+1
	}
	return merged
}

// Only returns the entries of some slots.
func (t Table) Only(set Set) (part Table) {
	for _, r := range set.Ranges() {
		for slot := r.First; slot <= r.Last; {
			e, last := t.from(slot)
			last = min(last, r.Last)
			part, slot = part.extended(Run{Range{slot, last}, e}), last+1
		}
	}
	return part
}

// OwnedBy returns a shard's slots.
func (t Table) OwnedBy(shard ID) (set Set) {
	for _, r := range t {
		if r.Owner == shard {
			set.AddRange(r.Range)
		}
	}
	return set
}

// Covered returns the slots that have an owner.
func (t Table) Covered() (set Set) {
	for _, r := range t {
		set.AddRange(r.Range)
	}
	return set
}

// Version returns the highest of any slot.
func (t Table) Version() (highest uint64) {
	for _, r := range t {
		highest = max(highest, r.Version)
	}
	return highest
}
