package pubsub

import (
	"bytes"

	"picket/internal/glob"
)

// messageOverhead is about what a recorded message takes beside its bytes.
const messageOverhead = 100

// recording is every message since some moment. One that would have a gap is given up.
type recording struct {
	messages []Message
	room     int
}

// Record keeps the messages from now on, until they take more than limit bytes or stop is called.
func (h *Hub) Record(limit int) (stop func()) {
	r := &recording{room: limit}
	h.recent = r
	return func() {
		if r.messages = nil; h.recent == r {
			h.recent = nil
		}
	}
}

func (h *Hub) record(kind Kind, channel, payload []byte) {
	r := h.recent
	if r.room -= len(channel) + len(payload) + messageOverhead; r.room < 0 {
		r.messages, h.recent = nil, nil
		return
	}
	r.messages = append(r.messages, Message{Kind: kind, Channel: bytes.Clone(channel), Payload: bytes.Clone(payload)})
}

// Replay delivers the recorded messages that s is subscribed to, and reports whether there is a recording.
func (h *Hub) Replay(s Subscriber) bool {
	own := s.Subscriptions()
	if h.recent == nil || !own.Any() {
		return h.recent != nil
	}
	patterns := own.Names(Pattern)
	for _, m := range h.recent.messages {
		if own.Has(m.Kind, string(m.Channel)) {
			s.Deliver(m)
		}
		for _, pattern := range patterns {
			if m.Kind == Channel && glob.Match(pattern, m.Channel) {
				s.Deliver(Message{Kind: Pattern, Pattern: pattern, Channel: m.Channel, Payload: m.Payload})
			}
		}
	}
	return true
}
