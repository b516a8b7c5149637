package route

import (
	"bytes"
	"cmp"
	"slices"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
)

// Lane is a client's connection to one shard. Its session needs links to that shard's primary.
type Lane struct {
	*relay.Session
	Shard   *Shard
	retired bool
	// parts await their replies, in this order.
	parts []*part
	// used means that it has carried requests for keys, which WAIT has to cover.
	used     bool
	channels map[channel]bool
}

// Retired reports whether the lane's link is to be closed, for good.
func (l *Lane) Retired() bool { return l.retired }

func (r *Router) laneTo(shard *Shard) *Lane {
	for _, l := range r.lanes {
		if l.Shard == shard {
			return l
		}
	}
	l := &Lane{Session: relay.NewLane(r.limits, r.identity), Shard: shard}
	r.lanes = append(r.lanes, l)
	return l
}

// retire ends a lane, and the client too if it would miss messages.
func (r *Router) retire(l *Lane) {
	if len(l.channels) > 0 {
		r.fail(relay.StateLost, errClosing)
	}
	l.retired = true
	r.absorbCounts(l)
	r.lanes = slices.DeleteFunc(r.lanes, func(other *Lane) bool { return other == l })
}

func (r *Router) carry(l *Lane, p *part) {
	if p.byDigest {
		for _, load := range l.ScriptLoads(r.client) {
			r.carry(l, &part{command: load})
		}
	}
	p.state, p.lane, p.heard, p.earlier, p.reply = flying, l, 0, nil, nil
	l.parts, l.used = append(l.parts, p), l.used || p.keyed
	r.flying++
	if len(p.preamble) > 0 {
		l.FromClient(p.preamble, r.now)
	}
	if p.scouting {
		l.FromClient(idleScript(frames.ArgsOf(p.command)), r.now)
	} else {
		l.FromClient(p.command, r.now)
	}
}

// collect takes a lane's replies and messages, as far as there is room for them.
func (r *Router) collect(l *Lane) {
	for len(l.ToClient()) > 0 && !l.retired && r.hasRoomFor(l) {
		data := l.ToClient()
		size, _ := new(frames.Framer).Next(data) // a session gives only whole replies
		r.hear(l, data[:size])
		l.Wrote(size)
	}
	switch closed, why := l.Done(); {
	case !closed || l.retired:
	case why == relay.OverLimit:
		r.abandon(why)
	default:
		r.fail(cmp.Or(why, relay.StateLost), errClosing)
		for len(l.parts) > 0 {
			r.counts.Uncertain++
			r.land(l, errUncertain)
		}
		r.retire(l)
	}
}

func (r *Router) hasRoomFor(l *Lane) bool {
	if len(r.out) >= window || !r.client.WantsReplies() {
		return false
	}
	return r.held < window || r.bounced || len(l.parts) == 0 || l.parts[0].job == nil || l.parts[0].job == r.jobs[0]
}

func (r *Router) hear(l *Lane, frame []byte) {
	var p *part
	if len(l.parts) > 0 {
		p = l.parts[0]
	}
	mayBePush := frame[0] == '>' || frame[0] == '*' && !r.identity.RESP3() && (len(l.channels) > 0 || p != nil && p.confirms != "")
	switch {
	case mayBePush && r.hearPush(l, p, frame):
	case p == nil: // a node's last words, before it closes
	case p.heard < p.extra && (p.confirms == "" || frame[0] != '-'):
		if p.heard++; frame[0] != '+' && p.confirms == "" {
			p.earlier = append(p.earlier, bytes.Clone(frame))
		}
	default:
		r.land(l, bytes.Clone(frame))
		r.answer()
	}
}

// land takes the last reply to a lane's first part.
func (r *Router) land(l *Lane, reply []byte) {
	p := l.parts[0]
	l.parts[0], l.parts = nil, l.parts[1:]
	r.flying--
	switch {
	case p.job == nil || p.keyed && r.turnedAway(p, reply):
		return
	case p.doubted != nil: // those were the script's own words
		reply = p.doubted
	case p.scouting && r.failure != "":
		reply = r.refusal
	case p.scouting:
		p.scouting = false
		r.carry(l, p)
		return
	}
	if r.complete(p, reply); p.keyed {
		r.endProbe(p)
	}
}
