package shard

import (
	"slices"

	"picket/internal/slots"
)

// State is what a group's data says of its place in a cluster. Each change enters the journal as a whole new State,
// and one is never modified once it has been shared. The zero value is that of an empty group which has yet to join.
type State struct {
	Cluster slots.ID `json:"cluster,omitempty"`
	Shard   slots.ID `json:"shard,omitempty"`
	Name    string   `json:"name,omitempty"`
	// Plain data comes from a standalone server. All of it is served, until there is a Table.
	Plain bool `json:"plain,omitempty"`
	Left  bool `json:"left,omitempty"`
	// Former are the last shards that the group has been. A late message or a stale sentinel must not make it one of them again.
	Former []slots.ID `json:"former,omitempty"`
	// Table decides which slots are the shard's own. What it says of the others is a hint.
	Table slots.Table `json:"table,omitempty"`

	Imports []Transfer `json:"imports,omitempty"`
	// Gifts are the slots that it has given away, and whose keys it keeps until their new owner has committed them.
	Gifts []Transfer `json:"gifts,omitempty"`
	// Trash are slots whose keys are to be deleted. Those of Lost may exist nowhere else, and are saved first.
	Trash slots.Set `json:"trash,omitzero"`
	Lost  slots.Set `json:"lost,omitzero"`
	// Missing are the slots that have ever become its own without their keys, after a loss. Their giver may yet ask, and must then save its copy.
	Missing slots.Set `json:"missing,omitzero"`
}

// Transfer is one side's record of an attempt to move slots.
type Transfer struct {
	Attempt slots.ID  `json:"attempt"`
	Slots   slots.Set `json:"slots"`
	// Peer is the other shard, and Term that of its primary when the attempt began.
	Peer slots.ID `json:"peer"`
	Term Term     `json:"term"`
	// Ready is for an import that has all the data, which only the source's word can end.
	Ready bool `json:"ready,omitempty"`
	// Version is the one that a gift's slots were given with.
	Version uint64 `json:"version,omitempty"`
}

// Term names one appointment of a primary. It is zero outside a protected group.
type Term struct {
	Group string `json:"group,omitempty"`
	Epoch uint64 `json:"epoch,omitempty"`
}

// Sharded reports whether the data is divided by slot.
func (s *State) Sharded() bool { return len(s.Table) > 0 }

// Standalone reports whether the data has nothing to do with any cluster.
func (s *State) Standalone() bool { return s.Plain && s.Cluster == "" }

// Own returns the slots whose keys may be seen.
func (s *State) Own() slots.Set {
	if !s.Sharded() {
		return slots.All()
	}
	return s.Table.OwnedBy(s.Shard)
}

func (s *State) clone() *State {
	next := *s
	next.Imports, next.Gifts = slices.Clone(s.Imports), slices.Clone(s.Gifts)
	return &next
}

// discard gives up the keys of some slots, unless those are the shard's own. unsure says that they may be the only copy.
func (s *State) discard(set slots.Set, unsure bool) {
	if set = set.Without(s.Own()); unsure {
		s.Lost = s.Lost.Or(set)
	} else {
		s.Trash = s.Trash.Or(set)
	}
}

func find(transfers []Transfer, attempt slots.ID) *Transfer {
	if i := slices.IndexFunc(transfers, func(t Transfer) bool { return t.Attempt == attempt }); i >= 0 {
		return &transfers[i]
	}
	return nil
}

func slotsOf(transfers []Transfer, chosen func(*Transfer) bool) (set slots.Set) {
	for i := range transfers {
		if chosen == nil || chosen(&transfers[i]) {
			set = set.Or(transfers[i].Slots)
		}
	}
	return set
}

// remember adds an id to a list of the latest ones, which may be shared.
func remember(ids []slots.ID, id slots.ID) []slots.ID {
	const most = 16
	return append(slices.Clip(ids[max(0, len(ids)-most+1):]), id)
}

func isReady(t *Transfer) bool { return t.Ready }
