// Package gate holds each reply until the part of the journal that it depends on is safe: confirmed
// by the replicas and stored in the AOF, as far as either is waited for. It keeps the boundaries of
// held replies, so that one which will never be safe can become an error.
//
// The gate does no I/O and needs its owner's lock.
package gate

import (
	"math"
	"slices"

	"picket/aof"
	"picket/internal/journal"
	"picket/internal/resp"
	"picket/replication"
)

// Kind says what a reply waits for, and what becomes of it if that never comes.
type Kind uint8

const (
	// Free shows no data, and waits only for the replies before it.
	Free Kind = iota
	// SignOfLife waits for the AOF alone, so that sentinels see a primary whose disk hangs as down.
	SignOfLife
	// Read may show data, and changed none.
	Read
	// Message was not asked for. If it fails its client is closed, since nothing else
	// tells a subscriber or a client-side cache that it has missed something.
	Message
	// Write answers a command that changed data.
	Write
	// WorkerWrite is a Write by a transaction or a blocking pop, which is how job queues write.
	WorkerWrite
)

// IsWrite reports whether the reply answers a command that changed data.
func (k Kind) IsWrite() bool { return k >= Write }

// The watermarks of a gate that does not wait for replicas, or for an AOF.
const (
	AllConfirmed replication.Offset = math.MaxInt64
	AllStored    aof.Mark           = math.MaxUint64
)

const (
	noOffset     = math.MinInt64
	maxKeptHolds = 256
)

// Hold is a reply that waits until the journal is safe through Need.
type Hold struct {
	Need journal.Point
	Kind Kind
	// end is the position in the outbox after the reply's last byte.
	end int64
	// task, if set, makes this a Free hold of no bytes, which keeps back the reply after it.
	task *Task
}

// Gate is the watermarks, and the outboxes that wait for them.
type Gate struct {
	// Moved, if set, is called after the watermarks have.
	Moved func()

	safe journal.Point
	// visible is an offset that may be shown though it is not confirmed.
	visible replication.Offset
	// waiting are the outboxes that have, or lately had, holds.
	waiting []*Outbox
	// unplaced means that some hold needs journal.Unplaced.
	unplaced bool
	buffers  bufferPool
}

// New returns a gate that waits for nothing.
func New() *Gate {
	return &Gate{safe: journal.Point{Offset: AllConfirmed, Mark: AllStored}, visible: noOffset}
}

// Safe returns the watermarks.
func (g *Gate) Safe() journal.Point { return g.safe }

// Shows reports whether the stream up to an offset may be seen, the AOF aside.
func (g *Gate) Shows(offset replication.Offset) bool { return offset <= max(g.safe.Offset, g.visible) }

// Passes reports whether a reply that depends on p may leave.
func (g *Gate) Passes(p journal.Point) bool { return g.Shows(p.Offset) && p.Mark <= g.safe.Mark }

// Finish ends the reply that has been written to b since the last one. It returns true if that
// may leave at once. Otherwise b's Owner is told when it may.
func (g *Gate) Finish(b *Outbox, kind Kind, need journal.Point) (released bool) {
	if len(b.holds) == 0 && (kind == Free || g.Passes(need)) {
		b.ready = b.end()
		return true
	}
	return g.hold(b, kind, need)
}

func (g *Gate) hold(b *Outbox, kind Kind, need journal.Point) (released bool) {
	if kind == SignOfLife {
		if need.Offset = noOffset; len(b.holds) == 0 && g.Passes(need) {
			b.ready = b.end()
			return true
		}
	}
	g.unplaced = g.unplaced || need == journal.Unplaced
	g.list(b, Hold{Need: need, Kind: kind, end: b.end()})
	return false
}

func (g *Gate) list(b *Outbox, h Hold) {
	if b.closed {
		return
	}
	b.holds = append(b.holds, h)
	if !b.listed {
		b.listed = true
		g.waiting = append(g.waiting, b)
	}
}

// FinishMuted is Finish for a write that gets no reply. Later replies wait for it, since clients take them as its acknowledgement.
func (g *Gate) FinishMuted(b *Outbox, kind Kind, need journal.Point) {
	if g.Passes(need) {
		return
	}
	if n := len(b.holds); n > 1 && b.holds[n-1].Kind.IsWrite() && b.holds[n-1].end == b.holds[n-2].end {
		b.holds = b.holds[:n-1] // one hold stands for a run of them
	}
	g.hold(b, kind, need)
}

// HasUnplaced reports whether Place has anything to do.
func (g *Gate) HasUnplaced() bool { return g.unplaced }

// Place gives the replies that were made within a unit that unit's end to wait for.
func (g *Gate) Place(end journal.Point) {
	g.unplaced = false
	for _, b := range g.waiting {
		for i := range b.holds {
			if h := &b.holds[i]; h.Need == journal.Unplaced {
				h.Need = end
			}
		}
	}
	g.release()
}

// SetConfirmed says how far the replicas hold the stream.
func (g *Gate) SetConfirmed(offset replication.Offset) {
	if offset != g.safe.Offset {
		g.safe.Offset = offset
		g.release()
	}
}

// SetStored says how far the AOF holds the journal.
func (g *Gate) SetStored(mark aof.Mark) {
	g.safe.Mark = mark
	g.release()
}

// Reveal lets replies show the stream up to an offset that will not be confirmed. The writes that wait get the error text.
func (g *Gate) Reveal(offset replication.Offset, text string) {
	g.failWrites(text, func(Hold) bool { return true })
	g.visible = offset
	g.release()
}

// Conceal undoes Reveal, for a stream whose offsets may come to mean other writes.
func (g *Gate) Conceal() { g.visible = noOffset }

// FailUnstored is for an AOF that has failed. The writes that it lacks get the error text, and reads stop waiting for it.
func (g *Gate) FailUnstored(text string) {
	g.failWrites(text, func(h Hold) bool { return h.Need.Mark > g.safe.Mark })
	g.SetStored(AllStored)
}

func (g *Gate) failWrites(text string, chosen func(Hold) bool) {
	g.Fail(func(h Hold, _ bool) string {
		if h.Kind.IsWrite() && chosen(h) {
			return text
		}
		return ""
	})
}

func (g *Gate) holds(h Hold) bool { return h.Kind != Free && !g.Passes(h.Need) }

func (g *Gate) release() {
	still := g.waiting[:0]
	for _, b := range g.waiting {
		n := 0
		for n < len(b.holds) && !g.holds(b.holds[n]) && (b.holds[n].task == nil || b.holds[n].task.done) {
			n++
		}
		if n > 0 {
			b.ready = b.holds[n-1].end
			b.holds = b.holds[:copy(b.holds, b.holds[n:])]
			b.Owner.Released()
		}
		if b.listed = len(b.holds) > 0; b.listed {
			still = append(still, b)
		} else if cap(b.holds) > maxKeptHolds {
			b.holds = nil
		}
	}
	clear(g.waiting[len(still):])
	g.waiting = still
	if g.Moved != nil {
		g.Moved()
	}
}

// DropWorkers drops the clients whose only held writes are WorkerWrites.
func (g *Gate) DropWorkers() {
	for _, b := range g.waiting {
		has := func(kind Kind) bool {
			return slices.ContainsFunc(b.holds, func(h Hold) bool { return h.Kind == kind && g.holds(h) })
		}
		if has(WorkerWrite) && !has(Write) {
			b.Owner.Drop()
		}
	}
}

// Fail replaces held replies. For each, choose returns an error to send in its place, or "" to keep
// it waiting. withWrite says that the same client has a write's reply held.
func (g *Gate) Fail(choose func(h Hold, withWrite bool) string) {
	for _, b := range g.waiting {
		withWrite := slices.ContainsFunc(b.holds, func(h Hold) bool { return h.Kind.IsWrite() })
		old, start := b.Out, resp.Mark(b.ready-b.base)
		rebuilt := resp.Writer{Buf: g.buffers.get()}
		rebuilt.Copy(&old, 0, start)
		for i, h := range b.holds {
			text := ""
			if g.holds(h) {
				text = choose(h, withWrite)
			}
			end := resp.Mark(h.end - b.base)
			switch {
			case text == "":
				rebuilt.Copy(&old, start, end)
			case start == end && h.Kind.IsWrite(): // it was muted, and no later reply may seem to confirm it
				b.Owner.Drop()
			case start == end:
			case h.Kind == Message:
				b.Owner.CloseAfterReply()
			default:
				rebuilt.Error(text)
				b.Owner.Failed(text)
			}
			if text != "" {
				b.holds[i].Kind = Free
				b.disown(i)
			}
			start = end
			b.holds[i].end = b.base + int64(len(rebuilt.Buf))
		}
		rebuilt.Copy(&old, start, old.Begin())
		old.Loans.Release()
		b.Out.Swap(&rebuilt)
	}
	g.release()
}
