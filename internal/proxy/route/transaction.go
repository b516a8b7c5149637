package route

import (
	"picket/internal/proxy/frames"
	"picket/internal/slots"
)

// transaction is kept here until EXEC, and then goes to its slot's owner in one piece.
type transaction struct {
	open, spoiled, byDigest bool
	// wire has MULTI and count commands.
	wire  []byte
	count int
	// slot is that of its keys, and of those that are watched, if it is keyed.
	slot  slots.Slot
	keyed bool
}

// watch is where keys are watched, if lane is not nil. lost means that some were at another shard before.
type watch struct {
	lane *Lane
	slot slots.Slot
	lost bool
}

// planTransaction is for the commands of transactions, while none is open.
func (r *Router) planTransaction(j *job, req request) {
	switch req.rule {
	case multi:
		r.txn = transaction{open: true, wire: frames.Command("MULTI"), slot: r.watch.slot, keyed: r.watch.lane != nil}
		j.local = ok
	case watchKeys:
		r.watchKeys(j, req)
	case unwatch:
		if r.watch.lane == nil {
			j.add(wholePart(req))
		} else {
			r.endWatch(j, ok)
		}
	default:
		j.local = errorf("ERR %s without MULTI", req.name())
	}
}

func (r *Router) watchKeys(j *job, req request) {
	p := wholePart(req)
	if r.watch.lane != nil && r.watch.slot != p.slot {
		j.local = errCrossSlot
		return
	}
	j.add(p)
	j.merge = func() []byte {
		if w := r.watch; p.reply[0] != '-' && w.lane != p.lane {
			if w.lane != nil {
				r.unwatchQuietly(w.lane)
			}
			r.watch = watch{p.lane, p.slot, w.lane != nil}
		}
		return p.reply
	}
}

// endWatch answers a job with reply, once nothing is watched.
func (r *Router) endWatch(j *job, reply []byte) {
	if l := r.watch.lane; l != nil && !l.retired {
		j.add(&part{command: frames.Command("UNWATCH"), shard: l.Shard})
	}
	r.watch, j.merge = watch{}, func() []byte { return reply }
}

// unwatchQuietly is for the merge of a job that runs alone.
func (r *Router) unwatchQuietly(l *Lane) {
	if !l.retired {
		j := &job{order: alone, merge: func() []byte { return nil }}
		j.add(&part{command: frames.Command("UNWATCH"), shard: l.Shard})
		r.jobs = append(r.jobs, j)
	}
}

func (r *Router) refuseArity(j *job, req request) {
	j.local = errorf("ERR wrong number of arguments for '%s' command", frames.Lower(req.args[0]))
	if r.txn.spoiled = r.txn.open; r.txn.open && req.rule == exec {
		r.txn = transaction{}
		r.endWatch(j, errDiscarded(j.local))
	}
}

// planQueued is for every command while a transaction is open.
func (r *Router) planQueued(j *job, req request) {
	t := &r.txn
	switch req.rule {
	case exec:
		r.exec(j)
	case discard:
		r.txn = transaction{}
		r.endWatch(j, ok)
	case multi:
		j.local = errNestedMulti
	case watchKeys:
		j.local = errWatchInMulti
	default:
		j.local = t.add(req)
		t.spoiled = t.spoiled || j.local[0] == '-'
	}
}

// add returns the reply. A node checks each command only when the whole is sent.
func (t *transaction) add(req request) []byte {
	switch rule := req.rule; {
	case rule >= clustered:
		return refusalOf(req)
	case rule == info || rule > splitCount && rule != unwatch:
		return errorf("ERR %s cannot be part of a transaction through picket proxy in front of a cluster", req.name())
	}
	if key := req.firstKey(); key > 0 {
		slot := slots.Of(req.args[key])
		if t.keyed && slot != t.slot {
			return errCrossSlot
		}
		t.slot, t.keyed = slot, true
	}
	t.wire, t.count, t.byDigest = append(t.wire, req.wire...), t.count+1, t.byDigest || req.byDigest()
	return queued
}

func (r *Router) exec(j *job) {
	t, w := r.txn, r.watch
	r.txn = transaction{}
	switch {
	case t.spoiled:
		r.endWatch(j, errSpoiled)
		return
	case w.lane != nil && (w.lost || w.lane.retired || w.lane.Shard != r.layout.owner(w.slot)):
		r.endWatch(j, r.nullArray())
		return
	}
	p := j.add(&part{preamble: t.wire, command: frames.Command("EXEC"), extra: t.count + 1, slot: t.slot, keyed: t.keyed, byDigest: t.byDigest})
	if r.watch = (watch{}); w.lane != nil {
		p.shard = w.lane.Shard
	}
	j.merge = func() []byte {
		if w.lane != nil && p.reply[0] == '-' { // which may be a refusal of MULTI
			r.unwatchQuietly(w.lane)
		}
		if frames.HasPrefix(p.reply, "-EXECABORT") && len(p.earlier) > 0 {
			return errDiscarded(p.earlier[0]) // the client was told QUEUED
		}
		return p.reply
	}
}
