package sim

import (
	"errors"
	"time"

	"picket/internal/shard"
	"picket/internal/slots"
)

var errTimeout = errors.New("timed out")

// stream is the connection of one attempt. What it carries arrives in order, until it breaks.
type stream struct {
	*world
	attempt        slots.ID
	set            slots.Set
	source, target *node
	// sourceRun and targetRun are the processes that opened it.
	sourceRun, targetRun *process
	arrival              time.Duration
	// copying is set from the snapshot to the end mark, and broken once nothing more arrives.
	copying, broken bool
}

// move is the operator's MOVE.
func (n *node) move(set slots.Set, to slots.ID) {
	s := &stream{world: n.world, attempt: n.newID("attempt"), set: set, source: n, sourceRun: n.process}
	offer, err := n.shard.Begin(n.now, s.attempt, set, to)
	if err != nil {
		return
	}
	n.sending = s
	n.later(pick(n.world, 100*ms, shard.SilenceLimit), func() { n.shard.GiveUp(s.attempt, errTimeout) })
	if s.target = n.dial(to); s.target == nil {
		n.shard.GiveUp(s.attempt, errors.New("no connection"))
		return
	}
	s.targetRun = s.target.process
	n.waits = append(n.waits, func() bool {
		over := !n.shard.Sends(s.attempt)
		if over {
			s.send(func() error { return errors.New("closed") })
		}
		return over
	})
	s.send(func() error {
		welcome, err := s.target.shard.Accept(s.now, offer)
		if err == nil {
			s.answer(func() { s.copy(welcome) })
		}
		return err
	})
	if !n.calm && n.oneIn(n.slow) {
		// The offer comes again, on connections that carry nothing else.
		for range 3 {
			s.target.later(n.upTo(pick(n.world, 40*ms, 400*ms)), func() { _, _ = s.target.shard.Accept(s.now, offer) })
		}
	}
}

// send has the target do something. An error ends the connection.
func (s *stream) send(apply func() error) {
	s.arrival = max(s.arrival, s.now+s.lag())
	s.after(s.arrival-s.now, func() {
		t := s.target
		if s.broken {
			return
		}
		err := errors.New("the connection broke")
		up := t.process == s.targetRun && !t.retired
		if up && s.now >= max(t.cutUntil, s.source.cutUntil) && (s.calm || !s.oneIn(20*s.slow)) {
			err = apply()
		}
		if s.broken = err != nil; s.broken {
			s.answer(func() { s.source.shard.GiveUp(s.attempt, err) })
			if up && (s.calm || !s.oneIn(10)) {
				t.shard.Stop(s.attempt)
			}
		}
		t.step()
	})
}

// answer has the source do something.
func (s *stream) answer(run func()) {
	s.after(s.lag(), func() {
		if s.source.process == s.sourceRun {
			s.source.alive(run)()
		}
	})
}

func (s *stream) copy(welcome *shard.Welcome) {
	n := s.source
	if !n.shard.Sends(s.attempt) {
		return
	}
	n.shard.Welcomed(s.attempt, welcome)
	s.copying = true
	for slot, keys := range n.head.keys {
		s.forward(slot, keys[:len(keys)/2])
		s.forward(slot, keys[len(keys)/2:])
	}
	n.later(s.upTo(40*ms), s.end)
}

func (s *stream) forward(slot int, keys []key) {
	if !s.copying || !has(&s.set, slot) || len(keys) == 0 || !s.source.shard.Sends(s.attempt) {
		return
	}
	s.send(func() error {
		set, err := s.target.shard.Receives(s.now, s.attempt)
		if err == nil && has(set, slot) {
			s.target.addKeys(slot, keys...)
		}
		return err
	})
}

func (s *stream) end() {
	n, t := s.source, s.target
	if n.shard.Hold(s.now, s.attempt); !n.shard.Sends(s.attempt) {
		return
	}
	s.copying = false
	s.send(func() error {
		err := t.shard.Complete(s.now, s.attempt)
		t.waits = append(t.waits, func() bool {
			ready := err == nil && t.shard.IsReady(s.attempt)
			if ready {
				s.answer(func() { n.shard.Ready(s.now, s.attempt) })
			}
			return ready || s.broken
		})
		return err
	})
}
