package command

import "picket/internal/resp"

// Access is what a command does with a key. ACLs ask for read permission for
// Reads and write permission for Writes; with neither, any permission will do.
type Access uint8

const (
	// Inspects is for metadata only: STRLEN, TYPE, LLEN, SISMEMBER.
	Inspects Access = 0
	// Reads is for a command that returns, copies or uses the data.
	Reads Access = 1
	// Writes is for one that inserts, updates or deletes.
	Writes Access = 2
	// NotKey marks a shard channel, which is placed like a key and is none.
	NotKey Access = 4
)

// KeySpec says where some of a command's keys are.
type KeySpec struct {
	Access Access
	// Index is where the keys, or their count, begin or, with Keyword, where the search for that word begins.
	Index   int
	Keyword string
	// Counted means that a number comes first, and then that many keys, Step apart.
	Counted bool
	// Last is the last key's distance from the first or, if negative, its index from the end.
	Last, Step int
	// Half means that the keys are the first half of the remaining arguments.
	Half bool
}

// Key is one key at an index.
func Key(index int, access Access) KeySpec { return KeySpec{Access: access, Index: index, Step: 1} }

// FirstKey is the Keys of a command whose only key is its first argument.
func FirstKey(access Access) []KeySpec { return []KeySpec{Key(1, access)} }

// KeysFrom is every step-th argument from first to last; a last of -1 is the final argument.
func KeysFrom(first, last, step int, access Access) KeySpec {
	if last >= 0 {
		last -= first
	}
	return KeySpec{Access: access, Index: first, Last: last, Step: step}
}

// CountedKeys is a numkeys argument at an index, and the keys after it.
func CountedKeys(index int, access Access) KeySpec {
	return KeySpec{Access: access, Index: index, Counted: true, Step: 1}
}

// CountedPairs is CountedKeys for keys that are each followed by a value.
func CountedPairs(index int, access Access) KeySpec {
	return KeySpec{Access: access, Index: index, Counted: true, Step: 2}
}

// KeyAfter is the key that follows a word, which is looked for from an index on.
func KeyAfter(keyword string, from int, access Access) KeySpec {
	return KeySpec{Access: access, Index: from, Keyword: keyword, Step: 1}
}

// StreamKeys is the keys after STREAMS.
func StreamKeys(from int, access Access) KeySpec {
	return KeySpec{Access: access, Index: from, Keyword: "STREAMS", Last: -1, Step: 1, Half: true}
}

// KeyRef is a key among a call's arguments.
type KeyRef struct {
	Index  int
	Access Access
}

// AppendKeys appends the keys in args, which have the right arity. A malformed
// count yields none: the handler refuses the command.
func (s *Spec) AppendKeys(found []KeyRef, args [][]byte) []KeyRef {
	if s.FindKeys != nil {
		return s.FindKeys(args, found)
	}
	for _, k := range s.Keys {
		for i, last := k.bounds(args); i <= last && k.Access != NotKey; i += k.Step {
			found = append(found, KeyRef{i, k.Access})
		}
	}
	return found
}

func (k KeySpec) bounds(args [][]byte) (first, last int) {
	first = k.Index
	if k.Keyword != "" {
		for first < len(args) && !Is(args[first], k.Keyword) {
			first++
		}
		first++
	}
	switch {
	case first >= len(args):
		return 0, -1
	case k.Counted:
		n, ok := resp.ParseInt(args[first])
		if !ok || n < 0 || n >= int64(len(args)-first) {
			return 0, -1
		}
		return first + 1, min(first+int(n)*k.Step, len(args)-1)
	case k.Half:
		return first, first + (len(args)-first)/2 - 1
	case k.Last < 0:
		return first, len(args) + k.Last
	}
	return first, min(first+k.Last, len(args)-1)
}

// KeyRange returns the old-style description of COMMAND INFO. movable is true if it does not cover all the keys.
func (s *Spec) KeyRange() (first, last, step int, movable bool) {
	for _, k := range s.Keys {
		if k.Keyword != "" || k.Counted {
			movable = true
			continue
		}
		if first == 0 {
			first, step = k.Index, k.Step
		}
		if last = k.Last; last >= 0 {
			last += k.Index
		}
	}
	return first, last, step, movable || s.Flags.Has(MovableKeys)
}

// DBKey names a key across databases.
type DBKey struct {
	DB  int
	Key string
}

// AppendPlaced is AppendKeys with shard channels, which have slots too.
func (s *Spec) AppendPlaced(found []KeyRef, args [][]byte) []KeyRef {
	if len(s.Keys) != 1 || s.Keys[0].Access != NotKey {
		return s.AppendKeys(found, args)
	}
	for i, last := s.Keys[0].bounds(args); i <= last; i++ {
		found = append(found, KeyRef{i, NotKey})
	}
	return found
}

// ClusterRefuses replies with an error, and returns true, if the node is in cluster mode. What a primary has run is never refused.
func (c *Call) ClusterRefuses(refusal string) bool {
	if !c.Limits.Cluster || c.Replaying() {
		return false
	}
	c.Out.Error(refusal)
	return true
}
