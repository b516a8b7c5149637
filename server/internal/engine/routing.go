package engine

import (
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/internal/slots"
	"picket/server/internal/cluster"
	"picket/server/internal/command"
)

// placement is the slot that some keys share.
type placement struct {
	slot slots.Slot
	// some is false without keys, and scattered true if they share no slot.
	some, scattered bool
}

func (e *Engine) place(p *placement, cmd *entry, args [][]byte) {
	e.placed = cmd.AppendPlaced(e.placed[:0], args)
	for _, ref := range e.placed {
		slot := slots.Of(args[ref.Index])
		p.slot, p.some, p.scattered = slot, true, p.scattered || p.some && slot != p.slot
	}
}

// routeRefusal is cluster mode's part of admission. It may return cluster.Wait.
func (e *Engine) routeRefusal(s *session, cmd *entry, flags command.Flags, args [][]byte, via route) string {
	if via == direct && !e.busy {
		e.cluster.CatchUp()
	}
	if !e.cluster.Divided() || e.loading || via == byExec || via == byRetry {
		return ""
	}
	var p placement
	switch {
	case s.db != 0 && !flags.Has(command.NoData):
		return "ERR This connection selected its database before the group joined a cluster, which has only database 0"
	case cmd.oneKey:
		p = placement{slot: slots.Of(args[1]), some: true}
	case cmd.Flags.Has(command.RunsQueue) && s.txn != nil:
		flags |= s.txn.some & command.Flushes
		for _, q := range s.txn.queue {
			e.place(&p, q.cmd, q.args)
		}
	default:
		e.place(&p, cmd, args)
	}
	if via == byScript {
		return e.scriptRouteRefusal(s, p, flags)
	}
	return e.slotRefusal(s, p, flags)
}

func (e *Engine) slotRefusal(s *session, p placement, flags command.Flags) (refusal string) {
	switch {
	case p.scattered:
		return cluster.ErrCrossSlot
	case !p.some || e.cluster.IsOpen(p.slot):
	case s.mayMove() && e.repl.MayRefuse(&s.Standing) && e.isLeaving(s, flags): // it gets a farewell, with which its proxy moves it
	default:
		refusal = e.cluster.Route(p.slot, flags, s.clusterClient())
		// A lone shard may still have Sentinel clients, which look for the primary only once their connection has closed.
		if cluster.EndsWait(refusal) && (s.outlived && !s.readsReplicas || e.repl.Verdict(repl.Reads).Closes()) && e.cluster.IsAlone() {
			s.Refused = true
		}
	}
	if refusal == "" && flags.Has(command.Flushes) {
		return e.cluster.FlushRefusal()
	}
	return refusal
}

// servesSlot reports whether a blocked command may run again. It must not once a move's end mark has gone.
func (e *Engine) servesSlot(w *wait) bool {
	if !e.cluster.Divided() {
		return true
	}
	var p placement
	e.place(&p, w.cmd, w.args)
	return e.cluster.Serves(p.slot)
}

// isLeaving reports whether the guard is going to refuse a session's command and close it.
func (e *Engine) isLeaving(s *session, flags command.Flags) bool {
	return !flags.Has(command.NoData) && (s.Dismissed || e.repl.Verdict(access(flags)).Closes())
}

func (e *Engine) scriptRouteRefusal(s *session, p placement, flags command.Flags) string {
	if refusal := e.slotRefusal(s, p, flags); refusal != "" {
		return cluster.ScriptRefusal(refusal)
	}
	if run := &e.scripts.Conduct; run.OneSlot && p.some {
		if run.HasSlot && run.Slot != p.slot {
			return "ERR Script attempted to access keys that do not hash to the same slot"
		}
		run.Slot, run.HasSlot = p.slot, true
	}
	return ""
}

// redirects reports whether a session is told with MOVED, and not by a close, that this node is no longer its primary.
// Only a close tells a subscriber, or a client that caches, that it may miss messages.
func (e *Engine) redirects(s *session) bool {
	return e.cluster.Divided() && !s.proxied && !s.subs.Any() && s.cache.State == nil && (!s.isBlocked() || len(s.wait.places) > 0)
}

// rerouted follows a change of the slots that the node serves.
func (e *Engine) rerouted(lost bool) {
	e.limits.Cluster = e.cluster.Divided()
	if lost {
		e.watches.Break(e.keys.Hides)
		e.tracking.TouchedAll()
	}
	if len(e.pause.postponed) > 0 {
		e.resumePostponed()
	}
	if e.cluster.Divided() && (e.blocked.keys.Len() > 0 || e.hub.Topics(pubsub.Shard) > 0) {
		e.later(e.rerouteListeners)
	}
}

// rerouteListeners tells the clients that wait for keys or messages which will no longer come here.
func (e *Engine) rerouteListeners() {
	for s := range e.sessions.all {
		if w := s.wait; w != nil && len(w.places) > 0 {
			var p placement
			e.place(&p, w.cmd, w.args)
			if refusal := e.slotRefusal(s, p, w.cmd.Flags); cluster.EndsWait(refusal) {
				e.failWait(s, refusal)
				s.noteProgress()
			}
		}
		var gone [][]byte
		for _, name := range s.subs.Names(pubsub.Shard) {
			if channel := []byte(name); !e.cluster.Owns(slots.Of(channel)) {
				gone = append(gone, channel)
			}
		}
		if len(gone) > 0 {
			s.Push(func(w *resp.Writer) { e.hub.Unsubscribe(w, s, pubsub.Shard, gone) })
		}
	}
}

func (e *Engine) routingCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale
	setting := func(name string, flags command.Flags, set func(*session), summary string) *command.Spec {
		return &command.Spec{Name: name, Arity: 1, Flags: flags | command.Fast, Group: "cluster", Categories: "connection", Summary: summary, Run: func(c *command.Call) {
			if !e.cluster.Active() {
				c.Out.Error(cluster.ErrDisabled)
				return
			}
			set(e.current)
			c.Out.OK()
		}}
	}
	return []*command.Spec{
		setting("asking", 0, func(*session) {}, "Has no effect: slots move whole, so no node answers ASK."),
		setting("readonly", anyTime, func(s *session) { s.readsReplicas = true }, "Lets a cluster's replica serve this connection's reads."),
		setting("readwrite", anyTime, func(s *session) { s.readsReplicas = false }, "Undoes READONLY."),
	}
}

// mode is what HELLO and INFO call the node.
func (e *Engine) mode() string {
	if e.cluster.Active() {
		return "cluster"
	}
	return "standalone"
}
