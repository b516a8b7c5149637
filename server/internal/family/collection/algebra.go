package collection

import (
	"iter"
	"slices"

	"picket/server/internal/value/table"
)

// Operand is an input to a difference.
type Operand interface {
	Len() int
	Has(member []byte) bool
	All() iter.Seq[[]byte]
}

// Excluded returns a test of whether any of others has a member, to be asked
// about count members. It probes each of them or first gathers them into one,
// whichever is less work, so that many small operands do not make it quadratic.
func Excluded[T Operand](others []T, count int) func(member []byte) bool {
	total := 0
	for _, other := range others {
		total += other.Len()
	}
	// Gathering a member costs about as much as this many probes.
	const gatherCost = 4
	if count*len(others) <= gatherCost*(total+count) {
		return func(member []byte) bool {
			return slices.ContainsFunc(others, func(other T) bool { return other.Has(member) })
		}
	}
	var all table.Table
	for _, other := range others {
		for member := range other.All() {
			all.Insert(member, nil)
		}
	}
	return func(member []byte) bool {
		_, found := all.Find(member)
		return found
	}
}
