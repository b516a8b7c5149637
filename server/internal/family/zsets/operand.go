package zsets

import (
	"iter"

	"picket/server/internal/keyspace"
	"picket/server/internal/value/set"
	"picket/server/internal/value/zset"
)

// operand is an input of ZUNION, ZINTER or ZDIFF: a sorted set, or a plain set
// whose members all score 1. The one that it is not is empty.
type operand struct {
	sorted zset.ZSet
	plain  set.Set
	weight float64
	// counted makes every member score 1, for AGGREGATE COUNT.
	counted bool
}

func newOperand(v keyspace.Value) *operand {
	var sorted, plain keyspace.Value
	if v.Type == keyspace.Set {
		plain = v
	} else {
		sorted = v
	}
	return &operand{sorted: zset.Open(sorted, nil), plain: set.Open(plain, nil), weight: 1}
}

func (o *operand) Len() int { return o.sorted.Len() + o.plain.Len() }

func (o *operand) score(member []byte) (score float64, found bool) {
	if o.plain.Len() > 0 {
		return 1, o.plain.Has(member)
	}
	return o.sorted.Score(member)
}

func (o *operand) Has(member []byte) bool {
	_, found := o.score(member)
	return found
}

// scored yields the members, each valid until the next.
func (o *operand) scored() iter.Seq2[[]byte, float64] {
	if o.plain.Len() == 0 {
		return o.sorted.All()
	}
	return func(yield func([]byte, float64) bool) {
		for member := range o.plain.All() {
			if !yield(member, 1) {
				return
			}
		}
	}
}

func (o *operand) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for member := range o.scored() {
			if !yield(member) {
				return
			}
		}
	}
}

// weighted keeps the product from being fused with a later addition, which would
// round differently on some processors than on a replica's.
func (o *operand) weighted(score float64) float64 {
	if o.counted {
		return o.weight
	}
	return float64(score * o.weight)
}
