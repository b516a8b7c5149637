package engine

import (
	"math"
	"slices"

	"picket/aof"
	"picket/internal/resp"
	"picket/replication"
)

// logPoint is a place in the log, as the replicas and the AOF each count it.
type logPoint struct {
	offset replication.Offset
	mark   aof.Mark
}

// replyKind says what becomes of a held reply if what it depends on never becomes safe.
type replyKind uint8

const (
	// ungated waits only for the replies before it.
	ungated replyKind = iota
	// signOfLife waits for the disk alone, so that sentinels see a primary whose disk hangs as down.
	signOfLife
	readReply
	writeReply
	// message is dropped.
	message
)

// hold is a reply that waits until the log is safe through need.
type hold struct {
	end  int64
	need logPoint
	kind replyKind
	// ofWorker marks the reply to a transaction or a blocking pop, which is how job queues write.
	ofWorker bool
}

// gate lets replies out once the log that they depend on is safe.
type gate struct {
	// safe is as far as replicas and the AOF each hold the log. It is the maximum where they are not waited for.
	safe logPoint
	// held is an offset that may be shown though it is not safe: see showHeld.
	held replication.Offset
	// waiting are the sessions that have, or lately had, holds.
	waiting []*session
	// pushed are the sessions that the current unit has sent messages to.
	pushed []*session
	// early means that some hold needs openUnit.
	early bool
}

// openUnit is what a reply needs that is made in the middle of a unit with changes, until that unit's end is known.
var openUnit = logPoint{noReplicaWait, noAOFWait}

const (
	noReplicaWait = math.MaxInt64
	noAOFWait     = math.MaxUint64
	nothingHeld   = math.MinInt64
)

func (g *gate) open() { g.safe, g.held = logPoint{noReplicaWait, noAOFWait}, nothingHeld }

func (g *gate) passes(p logPoint) bool {
	return p.offset <= max(g.safe.offset, g.held) && p.mark <= g.safe.mark
}

// finishReply ends what has been written to the session since the last call. Unless
// ungated, it depends on every change in the log so far.
func (s *session) finishReply(kind replyKind) {
	g := &s.engine.gate
	var need logPoint
	if kind != ungated {
		if need = s.engine.log.lastChange; s.engine.log.unitChanges {
			need, g.early = openUnit, true
		}
	}
	if kind == signOfLife {
		need.offset = math.MinInt64
	}
	if len(s.holds) == 0 && (kind == ungated || g.passes(need)) {
		s.ready = s.end()
		s.wake()
	} else if !s.closed {
		s.holds = append(s.holds, hold{s.end(), need, kind, kind == writeReply && s.lastCommand.isWorkers()})
		if !s.atGate {
			s.atGate = true
			g.waiting = append(g.waiting, s)
		}
	}
	s.checkOutputLimit()
}

// placeEarlyHolds gives the replies that were made within a unit its end to wait for.
func (e *Engine) placeEarlyHolds() {
	e.gate.early = false
	for _, s := range e.gate.waiting {
		for i := range s.holds {
			if h := &s.holds[i]; h.need == openUnit {
				h.need = e.log.lastChange
			}
		}
	}
	e.releaseReplies()
}

// holdMuted makes the session's later replies wait for a write that has none. Clients take those as its acknowledgement.
func (s *session) holdMuted() {
	if n := len(s.holds); n > 1 && s.holds[n-1].kind == writeReply && s.holds[n-1].end == s.holds[n-2].end {
		s.holds = s.holds[:n-1] // one stands for a run of them
	}
	s.finishReply(writeReply)
}

// finishPushes ends the messages of the current unit.
func (e *Engine) finishPushes(kind replyKind) {
	for i, s := range e.gate.pushed {
		s.pushed = false
		s.finishReply(kind)
		e.gate.pushed[i] = nil
	}
	e.gate.pushed = e.gate.pushed[:0]
}

// releaseReplies lets out what has become safe. Call it after raising gate.safe.
func (e *Engine) releaseReplies() {
	g := &e.gate
	still := g.waiting[:0]
	for _, s := range g.waiting {
		n := 0
		for n < len(s.holds) && (s.holds[n].kind == ungated || g.passes(s.holds[n].need)) {
			n++
		}
		if n > 0 {
			s.ready = s.holds[n-1].end
			s.holds = s.holds[:copy(s.holds, s.holds[n:])]
			s.wake()
		}
		if s.atGate = len(s.holds) > 0; s.atGate {
			still = append(still, s)
			continue
		}
		s.midPipeline = s.midPipeline && s.unread > 0
		if cap(s.holds) > maxKeptHolds {
			s.holds = nil
		}
	}
	clear(g.waiting[len(still):])
	g.waiting = still
	if e.pause.exporter != nil && g.passes(e.log.lastChange) {
		e.resumePostponed()
	}
}

const maxKeptHolds = 256

// failReplies replaces held replies. For each, verdict returns an error to send in its place, or "" to keep it;
// withWrite says that the session has a write's reply held. A message that gets an error is dropped, and its
// session closed, since that alone tells a subscriber or a client-side cache that it has missed something.
func (e *Engine) failReplies(verdict func(h hold, withWrite bool) string) {
	for _, s := range e.gate.waiting {
		withWrite := slices.ContainsFunc(s.holds, func(h hold) bool { return h.kind == writeReply })
		old, start := s.out.Buf, s.ready-s.base
		rebuilt := resp.Writer{Buf: append(e.buffers.get(), old[:start]...)}
		for i, h := range s.holds {
			text := ""
			if h.kind != ungated && !e.gate.passes(h.need) {
				text = verdict(h, withWrite)
			}
			switch reply := old[start : h.end-s.base]; {
			case text == "":
				rebuilt.Buf = append(rebuilt.Buf, reply...)
			case len(reply) == 0 && h.kind == writeReply: // it was muted, and no later reply may seem to confirm it
				s.doom()
			case len(reply) == 0:
			case h.kind == message:
				s.closeAfterReply()
			default:
				rebuilt.Error(text)
				e.stats.countError([]byte(text))
			}
			if text != "" {
				s.holds[i].kind = ungated
			}
			start = h.end - s.base
			s.holds[i].end = s.base + int64(len(rebuilt.Buf))
		}
		s.out.Buf = append(rebuilt.Buf, old[start:]...)
	}
	e.releaseReplies()
}
