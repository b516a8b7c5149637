package route

import (
	"bytes"
	"slices"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
	"picket/internal/resp"
	"picket/internal/slots"
)

func (r *Router) orderOf(req request) order {
	switch rule := req.rule; {
	case rule == reset || rule == watchKeys || (rule == exec || rule == discard) && r.watch.lane != nil:
		return alone
	case rule == exec && r.txn.open && !r.txn.keyed:
		return inTurn
	case r.txn.open || rule == multi || rule == exec || rule == discard || rule >= clustered:
		return bySlot
	case rule >= allAgree || req.blocks() || rule == script && req.firstKey() == 0:
		return alone
	case rule == publish || rule == info:
		return inTurn
	}
	return bySlot
}

// plan gives a job its parts, or its reply. For a job that runs alone, every earlier one has been answered.
func (r *Router) plan(j *job, req request) {
	switch rule := req.rule; {
	case r.subs.any() && !r.identity.RESP3() && rule != subscribe && rule != unsubscribe && rule != reset:
		// A node that knows the client as a subscriber answers PING as to one, and refuses the rest.
		listening := slices.IndexFunc(r.lanes, func(l *Lane) bool { return len(l.channels) > 0 })
		j.add(&part{command: bytes.Clone(req.wire), shard: r.lanes[listening].Shard})
	case !r.identity.Trusted() && (rule == multi || rule == unsubscribe || rule >= clustered):
		j.local = errNoAuth
	case len(req.args) > 1 && (rule == reset || rule == multi || rule == exec || rule == discard):
		r.refuseArity(j, req)
	case rule == reset:
		r.reset(j)
	case r.txn.open:
		r.planQueued(j, req)
	case rule <= publish:
		j.add(wholePart(req))
	case rule == info:
		p := j.add(wholePart(req))
		j.merge = func() []byte { return standaloneInfo(p.reply) }
	case rule <= splitCount:
		split(j, req)
	case rule < wait && r.layout.incomplete:
		j.local = errIncomplete
	case rule == scan:
		r.planScan(j, req)
	case rule <= wait:
		r.broadcast(j, req)
	case rule == identify:
		r.identify(j, req)
	case rule == subscribe:
		r.subscribe(j, req)
	case rule == unsubscribe:
		r.unsubscribe(j, req)
	case rule <= unwatch:
		r.planTransaction(j, req)
	default:
		j.local = refusalOf(req)
	}
}

func refusalOf(req request) []byte {
	switch req.rule {
	case clustered:
		return errNoCluster
	case tracking:
		return errorf("ERR %s cannot be used through picket proxy in front of a cluster, since keys that move would stay cached", req.name())
	}
	return errorf("ERR %s acts on one node, so picket proxy cannot route it in a cluster. Send it to each node that it is meant for", req.name())
}

func wholePart(req request) *part {
	p := &part{command: bytes.Clone(req.wire), script: req.rule == script, blocks: req.blocks(), byDigest: req.byDigest()}
	if key := req.firstKey(); key > 0 {
		p.slot, p.keyed = slots.Of(req.args[key]), true
	}
	if p.blocks {
		p.askStreams(req.args)
	}
	return p
}

// identify asks the home shard first, so that a wrong password changes no lane.
func (r *Router) identify(j *job, req request) {
	first := j.add(wholePart(req))
	j.merge = func() []byte {
		if first.lane == nil {
			return first.reply
		}
		if r.identity = first.lane.Identity(); first.reply[0] == '-' {
			return first.reply
		}
		rest := &job{order: alone}
		for _, l := range r.lanes {
			if l != first.lane {
				rest.add(&part{command: first.command, shard: l.Shard})
			}
		}
		rest.merge = func() []byte {
			if failure := firstError(rest.parts); failure != nil { // the lanes differ now
				r.fail(relay.StateLost, errClosing)
				return failure
			}
			return bytes.Replace(first.reply, []byte("$4\r\nmode\r\n$7\r\ncluster\r\n"), []byte("$4\r\nmode\r\n$10\r\nstandalone\r\n"), 1)
		}
		r.jobs = append(r.jobs, rest)
		return nil
	}
}

// reset starts again with new lanes, the first of which shows whether they need a login.
func (r *Router) reset(j *job) {
	for len(r.lanes) > 0 {
		r.lanes[0].channels = nil
		r.retire(r.lanes[0])
	}
	r.identity, r.txn, r.watch, r.subs = relay.Identity{}, transaction{}, watch{}, subscriptions{}
	p := j.add(&part{command: frames.Command("RESET")})
	j.merge = func() []byte {
		if p.lane != nil {
			r.identity = p.lane.Identity()
		}
		return p.reply
	}
}

// standaloneInfo takes out of INFO what libraries recognise a cluster by.
func standaloneInfo(reply []byte) []byte {
	if reply[0] != '$' && reply[0] != '=' {
		return reply
	}
	body := bytes.TrimSuffix(frames.AfterHeader(reply), []byte("\r\n"))
	body = bytes.Replace(body, []byte("\nredis_mode:cluster\r"), []byte("\nredis_mode:standalone\r"), 1)
	body = bytes.Replace(body, []byte("\ncluster_enabled:1"), []byte("\ncluster_enabled:0"), 1)
	changed := resp.AppendBulk(nil, body)
	changed[0] = reply[0]
	return changed
}

func (r *Router) nullArray() []byte {
	w := resp.Writer{RESP3: r.identity.RESP3()}
	w.NullArray()
	return w.Buf
}
