package api

import (
	"sync"

	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

// Events carries the supervisor's events to subscribers. The zero value is ready to use.
//
// Lock order: the supervisor, then Events, then a session.
type Events struct {
	mu  sync.Mutex // also guards every session's subscriptions
	hub pubsub.Hub
}

// Publish never waits for a subscriber.
func (e *Events) Publish(channel, payload string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.hub.Publish(pubsub.Channel, []byte(channel), []byte(payload))
}

func (e *Events) topics(kind pubsub.Kind) int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.hub.Topics(kind)
}

func (e *Events) drop(s *session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.hub.Drop(s)
}

type hubMethod func(*pubsub.Hub, *resp.Writer, pubsub.Subscriber, pubsub.Kind, [][]byte)

func subscription(change hubMethod, kind pubsub.Kind) handler {
	return func(s *session, args []string) {
		events := s.server.events
		events.mu.Lock()
		defer events.mu.Unlock()
		change(&events.hub, &s.out, s, kind, toBytes(args[1:]))
		s.update(func(p *profile) {
			p.channels, p.patterns = s.subscriptions.Count(pubsub.Channel), s.subscriptions.Count(pubsub.Pattern)
		})
		s.flush() // under the lock, so that no message overtakes its confirmation
	}
}

func toBytes(words []string) [][]byte {
	raw := make([][]byte, len(words))
	for i, word := range words {
		raw[i] = []byte(word)
	}
	return raw
}

// Subscriptions implements pubsub.Subscriber.
func (s *session) Subscriptions() *pubsub.Subscriptions { return &s.subscriptions }

// Deliver implements pubsub.Subscriber.
func (s *session) Deliver(m pubsub.Message) {
	w := resp.Writer{RESP3: s.snapshot().resp3}
	m.Write(&w)
	s.enqueue(w.Buf)
}

func publish(s *session, args []string) {
	if args[1] != core.HelloChannel {
		s.out.Error("ERR Only HELLO messages are accepted by Sentinel instances.")
		return
	}
	s.server.sup.Hello(args[2])
	s.out.Int(1)
}
