package route

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
	"picket/internal/resp"
	"picket/internal/slots"
)

// channel is a subscription. Its space is what comes before "subscribe" in the command: "", "p" or "s".
type channel struct{ space, name string }

// isEvents reports whether it is for keyspace notifications, which each shard sends only to its own subscribers.
func (c channel) isEvents() bool {
	rest, found := strings.CutPrefix(c.name, "__key")
	return found && c.space != "s" && (strings.HasPrefix(rest, "space") || strings.HasPrefix(rest, "event") || c.space == "p" && strings.IndexAny(rest, "*?[") == 0)
}

// subscriptions are the client's, as it has been told. Nodes count only their own, so the router words the confirmations.
type subscriptions struct {
	channels map[channel]bool
	// sharded counts those of the space "s".
	sharded int
	// listener is the shard that has the channels and patterns, since PUBLISH reaches every one.
	listener *Shard
	// early are the messages that have come while subscribing is set, and so before their confirmations.
	subscribing bool
	early       []byte
}

func (s *subscriptions) any() bool { return len(s.channels) > 0 }

func (s *subscriptions) spanShards() bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(s.channels)), channel.isEvents)
}

func spaceOf(verb string) string {
	return strings.TrimSuffix(strings.TrimSuffix(verb, "subscribe"), "un")
}

// confirm notes a change, and writes its confirmation. c is nil if there was nothing to unsubscribe from.
func (s *subscriptions) confirm(w *resp.Writer, verb string, c *channel) {
	w.Push(3)
	w.BulkString(verb)
	if c == nil {
		w.Null()
	} else {
		w.BulkString(c.name)
		before := len(s.channels)
		if s.channels = toggle(s.channels, *c, verb); c.space == "s" {
			s.sharded += len(s.channels) - before
		}
	}
	if spaceOf(verb) == "s" {
		w.Int(int64(s.sharded))
	} else {
		w.Int(int64(len(s.channels) - s.sharded))
	}
}

func toggle(set map[channel]bool, c channel, verb string) map[channel]bool {
	if strings.HasSuffix(verb, "unsubscribe") {
		delete(set, c)
	} else if set == nil {
		set = map[channel]bool{c: true}
	} else {
		set[c] = true
	}
	return set
}

func channelsOf(req request) (verb string, channels []channel) {
	verb = frames.Lower(req.args[0])
	for _, name := range req.args[1:] {
		channels = append(channels, channel{spaceOf(verb), string(name)})
	}
	return verb, channels
}

func (r *Router) subscribe(j *job, req request) {
	s := &r.subs
	if len(s.channels) == s.sharded {
		s.listener = r.layout.home
	}
	verb, channels := channelsOf(req)
	// A node takes all the names of a command or none, so each place gets one command.
	type place struct {
		shard *Shard
		slot  slots.Slot
	}
	commands := map[place][]string{}
	for _, c := range channels {
		switch {
		case c.space == "s":
			at := place{slot: slots.Of([]byte(c.name))}
			commands[at] = append(commands[at], c.name)
		case c.isEvents():
			for _, shard := range r.layout.shards {
				commands[place{shard: shard}] = append(commands[place{shard: shard}], c.name)
			}
		default:
			commands[place{shard: s.listener}] = append(commands[place{shard: s.listener}], c.name)
		}
	}
	for at, names := range commands {
		command := frames.Command(append([]string{verb}, names...)...)
		j.add(&part{command: command, shard: at.shard, slot: at.slot, keyed: at.shard == nil, extra: len(names) - 1, confirms: verb})
	}
	s.subscribing = true
	j.merge = func() []byte {
		early := s.early
		s.subscribing, s.early = false, nil
		return append(r.confirmAll(j, verb, channels), early...)
	}
}

func (r *Router) unsubscribe(j *job, req request) {
	verb, channels := channelsOf(req)
	if len(channels) == 0 {
		channels = slices.DeleteFunc(slices.Collect(maps.Keys(r.subs.channels)), func(c channel) bool { return c.space != spaceOf(verb) })
		slices.SortFunc(channels, func(a, b channel) int { return strings.Compare(a.name, b.name) })
	}
	for _, c := range channels {
		for _, l := range r.lanes {
			if l.channels[c] {
				j.add(&part{command: frames.Command(verb, c.name), shard: l.Shard, confirms: verb})
			}
		}
	}
	j.merge = func() []byte { return r.confirmAll(j, verb, channels) }
}

func (r *Router) confirmAll(j *job, verb string, channels []channel) []byte {
	if failure := firstError(j.parts); failure != nil {
		if slices.ContainsFunc(j.parts, (*part).mayHaveRun) { // the client would not know what it is subscribed to
			r.fail(relay.StateLost, errClosing)
		}
		return slices.Clip(failure)
	}
	w := resp.Writer{RESP3: r.identity.RESP3()}
	for _, c := range channels {
		r.subs.confirm(&w, verb, &c)
	}
	if len(channels) == 0 {
		r.subs.confirm(&w, verb, nil)
	}
	return w.Buf
}

// hearPush reports whether it has dealt with a frame, which is then no reply to p. p may be nil.
func (r *Router) hearPush(l *Lane, p *part, frame []byte) bool {
	verb := frames.Verb(frame)
	switch confirms := bytes.HasSuffix(verb, []byte("subscribe")); {
	case confirms && p != nil && p.confirms == string(verb):
		names, name := frames.ArgsOf(p.command)[1:2], append(frames.Decode(frame).Texts(), "")[1]
		if p.confirms != "sunsubscribe" || string(names[0]) == name {
			l.channels = toggle(l.channels, channel{spaceOf(p.confirms), name}, p.confirms)
			return false
		}
		fallthrough
	case confirms: // the channel's slot has moved, and nobody keeps its messages meanwhile
		r.fail(relay.StateLost, errClosing)
	case frame[0] != '>' && !bytes.HasSuffix(verb, []byte("message")):
		return false
	case r.subs.subscribing:
		r.subs.early = append(r.subs.early, frame...)
	default:
		r.out = frames.Extend(r.out, frame)
	}
	return true
}
