// Package pubsub keeps who is subscribed to what, and speaks the pub/sub
// commands, for both the server and the sentinel. Its caller does the locking.
package pubsub

import (
	"maps"
	"slices"

	"picket/internal/glob"
	"picket/internal/resp"
)

// Kind is one of the three namespaces of subscriptions.
type Kind uint8

// The namespaces.
const (
	Channel Kind = iota
	Pattern
	Shard
	kinds
)

var prefixes = [kinds]string{"", "p", "s"}

// Subscriptions is one client's part of a Hub. The zero value has none.
type Subscriptions struct {
	names  [kinds]map[string]struct{}
	memory int
}

// subscriptionOverhead is about what a subscription takes beside its name, if it is the only one to its topic.
const subscriptionOverhead = 400

// Memory estimates the bytes that the subscriptions take.
func (s *Subscriptions) Memory() int { return s.memory }

// Count returns the number of subscriptions of one kind.
func (s *Subscriptions) Count(kind Kind) int { return len(s.names[kind]) }

// Any reports whether the client is subscribed to anything.
func (s *Subscriptions) Any() bool { return s.Count(Channel)+s.Count(Pattern)+s.Count(Shard) > 0 }

// Has reports whether the client is subscribed to name.
func (s *Subscriptions) Has(kind Kind, name string) bool {
	_, ok := s.names[kind][name]
	return ok
}

// Names lists the subscriptions of one kind, sorted.
func (s *Subscriptions) Names(kind Kind) []string { return slices.Sorted(maps.Keys(s.names[kind])) }

func (s *Subscriptions) confirm(w *resp.Writer, kind Kind, verb string, name []byte) {
	w.Push(3)
	w.BulkString(prefixes[kind] + verb)
	if name == nil {
		w.Null()
	} else {
		w.Bulk(name)
	}
	if kind == Shard {
		w.Int(int64(s.Count(Shard)))
	} else {
		w.Int(int64(s.Count(Channel) + s.Count(Pattern)))
	}
}

// Message is a publication on its way to one subscriber. Its bytes are valid during delivery only.
type Message struct {
	Kind             Kind
	Pattern          string
	Channel, Payload []byte
}

// Write encodes the message.
func (m Message) Write(w *resp.Writer) {
	switch m.Kind {
	case Pattern:
		w.Push(4)
		w.BulkString("pmessage")
		w.BulkString(m.Pattern)
	case Shard:
		w.Push(3)
		w.BulkString("smessage")
	default:
		w.Push(3)
		w.BulkString("message")
	}
	w.Bulk(m.Channel)
	w.Bulk(m.Payload)
}

// Subscriber is a client. Deliver must not change any subscription.
type Subscriber interface {
	Subscriptions() *Subscriptions
	Deliver(Message)
}

// Hub routes messages. The zero value is ready to use.
type Hub struct {
	topics [kinds]map[string]*topic
	recent *recording
}

// topic keeps its subscribers in a slice, for quick delivery, with an index for quick removal.
type topic struct {
	subscribers []Subscriber
	position    map[Subscriber]int
}

// Subscribe adds subscriptions and writes their confirmations.
func (h *Hub) Subscribe(w *resp.Writer, s Subscriber, kind Kind, names [][]byte) {
	own := s.Subscriptions()
	if own.names[kind] == nil {
		own.names[kind] = map[string]struct{}{}
	}
	if h.topics[kind] == nil {
		h.topics[kind] = map[string]*topic{}
	}
	for _, raw := range names {
		if name := string(raw); !own.Has(kind, name) {
			t := h.topics[kind][name]
			if t == nil {
				t = &topic{position: map[Subscriber]int{}}
				h.topics[kind][name] = t
			}
			t.position[s] = len(t.subscribers)
			t.subscribers = append(t.subscribers, s)
			own.names[kind][name] = struct{}{}
			own.memory += len(name) + subscriptionOverhead
		}
		own.confirm(w, kind, "subscribe", raw)
	}
}

// Unsubscribe removes the named subscriptions, or all of the kind if none is named, and writes confirmations.
func (h *Hub) Unsubscribe(w *resp.Writer, s Subscriber, kind Kind, names [][]byte) {
	own := s.Subscriptions()
	if len(names) == 0 {
		for _, name := range own.Names(kind) {
			names = append(names, []byte(name))
		}
	}
	if len(names) == 0 {
		own.confirm(w, kind, "unsubscribe", nil)
	}
	for _, name := range names {
		h.remove(s, kind, string(name))
		own.confirm(w, kind, "unsubscribe", name)
	}
}

// Drop removes all of a client's subscriptions.
func (h *Hub) Drop(s Subscriber) {
	for kind := range kinds {
		for name := range s.Subscriptions().names[kind] {
			h.remove(s, kind, name)
		}
	}
}

func (h *Hub) remove(s Subscriber, kind Kind, name string) {
	own := s.Subscriptions()
	if !own.Has(kind, name) {
		return
	}
	delete(own.names[kind], name)
	own.memory -= len(name) + subscriptionOverhead
	t := h.topics[kind][name]
	i, last := t.position[s], len(t.subscribers)-1
	t.subscribers[i] = t.subscribers[last]
	t.position[t.subscribers[i]] = i
	t.subscribers = slices.Delete(t.subscribers, last, last+1)
	delete(t.position, s)
	if last == 0 {
		delete(h.topics[kind], name)
	}
}

// Publish delivers to a Channel, with the patterns that match it, or to a
// Shard channel, and returns the number of deliveries.
func (h *Hub) Publish(kind Kind, channel, payload []byte) int {
	if h.recent != nil {
		h.record(kind, channel, payload)
	}
	n := h.topics[kind][string(channel)].deliver(Message{Kind: kind, Channel: channel, Payload: payload})
	if kind == Shard || len(h.topics[Pattern]) == 0 {
		return n
	}
	for pattern, t := range h.topics[Pattern] {
		if glob.Match(pattern, channel) {
			n += t.deliver(Message{Kind: Pattern, Pattern: pattern, Channel: channel, Payload: payload})
		}
	}
	return n
}

// Audience returns what Publish would.
func (h *Hub) Audience(kind Kind, channel []byte) (n int) {
	if t := h.topics[kind][string(channel)]; t != nil {
		n = len(t.subscribers)
	}
	for pattern, t := range h.topics[Pattern] {
		if kind != Shard && glob.Match(pattern, channel) {
			n += len(t.subscribers)
		}
	}
	return n
}

func (t *topic) deliver(m Message) int {
	if t == nil {
		return 0
	}
	for _, s := range t.subscribers {
		s.Deliver(m)
	}
	return len(t.subscribers)
}

// Topics returns how many names of the kind have a subscriber.
func (h *Hub) Topics(kind Kind) int { return len(h.topics[kind]) }

// WriteChannels answers PUBSUB CHANNELS [pattern].
func (h *Hub) WriteChannels(w *resp.Writer, kind Kind, pattern [][]byte) {
	var names []string
	for name := range h.topics[kind] {
		if len(pattern) == 0 || glob.Match(pattern[0], name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	w.Strings(names...)
}

// WriteCounts answers PUBSUB NUMSUB.
func (h *Hub) WriteCounts(w *resp.Writer, kind Kind, names [][]byte) {
	w.Array(2 * len(names))
	for _, name := range names {
		w.Bulk(name)
		n := 0
		if t := h.topics[kind][string(name)]; t != nil {
			n = len(t.subscribers)
		}
		w.Int(int64(n))
	}
}
