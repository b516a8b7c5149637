package stream

import (
	"cmp"
	"math"
	"slices"

	"picket/rdb"
)

// Releaser is the consumer that holds the entries which XNACK has released. Clients are told that nobody does.
const Releaser = rdb.ReleasedConsumer

// Released reports whether nobody holds the entry.
func (d Delivery) Released() bool { return d.Consumer.Name == Releaser }

// Members returns the consumers other than Releaser, in name order. The caller does not change the slice.
func (g *Group) Members() []*Consumer {
	if i, found := g.findConsumer([]byte(Releaser)); found {
		return slices.Concat(g.consumers[:i], g.consumers[i+1:])
	}
	return g.consumers
}

// Oldest returns a time no later than any pending entry's.
func (g *Group) Oldest() int64 { return g.oldest }

// DeliveredBy returns up to limit of the entries that were last delivered by a time, the oldest first.
// It reads the whole list, unless Oldest shows that there are none.
func (g *Group) DeliveredBy(time, limit int64) (due []Delivery) {
	if g.oldest > time {
		return nil
	}
	keepOldest := func() {
		slices.SortStableFunc(due, func(a, b Delivery) int { return cmp.Compare(a.Time, b.Time) })
		if int64(len(due)) > limit {
			due = due[:limit]
			time = due[limit-1].Time - 1
		}
	}
	g.oldest = math.MaxInt64
	for d := range g.PendingFrom(ID{}, nil) {
		if g.oldest = min(g.oldest, d.Time); d.Time > time {
			continue
		}
		if due = append(due, d); int64(len(due)/2) > limit {
			keepOldest()
		}
	}
	keepOldest()
	return due
}
