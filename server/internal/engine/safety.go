package engine

import (
	"fmt"
	"slices"
	"time"

	"picket/internal/config"
	"picket/internal/guard"
	"picket/internal/pubsub"
	"picket/server/internal/command"
)

const guardCommand = "picket"

// safety connects the rules of write-safety, in package guard, to this node.
type safety struct {
	guard *guard.Guard
	state stateFile
	// read and write are the guard's verdicts as of the last reading of the clock. On a replica they are Run.
	read, write guard.Verdict
	// gated means that replies wait for replicas, and durable that the node fsyncs what it acknowledges.
	gated, durable bool
	// checkedAt is when the verdicts were taken.
	checkedAt time.Duration
	// overran means that a write has outlasted the lease, and that the gate stays where it is until that is renewed.
	overran bool
	// listenerTimer ends the listenerGrace of the last dismissal.
	listenerTimer *time.Timer
}

func (e *Engine) guardConfig() guard.Config {
	mode, _ := guard.ParseMode(string(e.cfg.WriteSafety)) // config has checked it
	e.safety.durable = e.cfg.Appendonly && e.cfg.Appendfsync == config.FsyncAlways
	return guard.Config{Mode: mode, MinInSync: e.cfg.MinInSyncReplicas, Priority: e.cfg.ReplicaPriority, Durable: e.safety.durable}
}

func (e *Engine) openSafety() error {
	f := &e.safety.state
	f.path, f.logger = e.cfg.Path(fmt.Sprintf("picket-%d.state", e.port())), e.logger
	saved, err := f.read()
	if err == nil {
		e.safety.guard, err = guard.New(e.clock.now, (*guardHost)(e), e.runID, e.guardConfig(), saved)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", f.path, err)
	}
	return nil
}

func (e *Engine) configureSafety() {
	if e.safety.guard != nil {
		e.safety.guard.Configure(e.clock.now, e.guardConfig())
		e.safetyChanged()
	}
}

// runGuard lets the guard's time pass, without the lock.
func (e *Engine) runGuard() {
	for interval := guard.TickInterval; sleep(e.ctx, interval); {
		e.lock()
		e.commit()
		e.safety.guard.Tick(e.clock.now)
		e.refreshGate()
		interval = e.safety.guard.NextTick()
		e.unlock()
	}
}

func (e *Engine) refreshVerdicts() {
	s := &e.safety
	read, write := s.read, s.write
	s.checkedAt = e.clock.now
	if s.guard == nil || !e.isPrimary() || e.loading {
		s.read, s.write = guard.Run, guard.Run
	} else if s.write = s.guard.Admit(e.clock.now, true); s.write == guard.Run {
		s.read = guard.Run
	} else {
		s.read = s.guard.Admit(e.clock.now, false)
	}
	// A lapse that begins and ends between two ticks holds commands back, and the guard never announces it.
	if s.read != read || s.write != write {
		e.resumePostponed()
	}
}

// recheckLease follows each command, while its unit is open. One that was slow, or a pause
// of the process, may have outlasted the lease that admitted it, and a successor may be serving.
func (e *Engine) recheckLease() {
	s := &e.safety
	if e.clock.now-s.checkedAt > time.Millisecond {
		e.refreshVerdicts()
	}
	if s.write != guard.Run && e.log.unitChanges && !s.gated && s.guard.Guarded() {
		s.overran, e.gate.safe.offset = true, min(e.gate.safe.offset, e.log.offset())
	}
}

// refreshGate takes up what the guard says now.
func (e *Engine) refreshGate() {
	e.refreshVerdicts()
	s, safe := &e.safety, int64(noReplicaWait)
	if s.overran && s.write == guard.Hold {
		return
	}
	if e.gate.safe.offset != noReplicaWait && (!e.isPrimary() || s.overran && s.write != guard.Run) {
		e.abandonReplies() // nothing will ever confirm them now
	}
	if s.gated, s.overran = e.isPrimary() && s.guard.Gated(), false; e.isPrimary() {
		safe = s.guard.Safe()
	}
	if safe != e.gate.safe.offset {
		e.gate.safe.offset = safe
		e.releaseReplies()
	}
}

// showHeld lets reads go on when full disks have stopped the group. The last writes cannot be confirmed then, and would
// hold back every read. Once each member has them in memory no failover takes them back, so they may be seen.
func (e *Engine) showHeld() {
	last := e.log.lastChange.offset
	if !e.safety.gated || e.diskRefusal() == "" && e.safety.write != guard.NoReplicas || last <= max(e.gate.safe.offset, e.gate.held) {
		return
	}
	holds := func(link guard.LinkID) bool {
		return slices.ContainsFunc(e.repl.replicas, func(r *replica) bool { return r.link() == link && max(r.offset, r.held) >= last })
	}
	if !e.safety.guard.AllMembers(holds) {
		return
	}
	e.failReplies(func(h hold, _ bool) string {
		if h.kind == writeReply {
			return guard.ErrUncertain
		}
		return ""
	})
	e.gate.held = last
	e.releaseReplies()
}

func (e *Engine) safetyChanged() {
	e.refreshGate()
	e.resumePostponed()
}

// leaveGroup is asked before an operator changes whom the node follows.
func (e *Engine) leaveGroup() (refusal string) {
	defer e.safetyChanged()
	if err := e.safety.guard.ReplicaOf(e.clock.now); err != nil {
		return err.Error()
	}
	return ""
}

func (e *Engine) safetyCommands() []*command.Spec {
	return []*command.Spec{{
		Name: guardCommand, Arity: -2, Group: "server", Run: e.runGuardCommand,
		Flags:       command.Admin | command.NoScript | command.NoMulti | command.Loading | command.Stale | command.SkipSlowlog,
		Summary:     "Carries the sentinels' part of write-safety.",
		Differences: "Not in Redis. Allowed to any user who may run REPLICAOF or SLAVEOF.",
	}}
}

func (e *Engine) runGuardCommand(c *command.Call) {
	e.current.sentinel = true
	args := make([]string, len(c.Args)-1)
	for i, arg := range c.Args[1:] {
		args[i] = string(arg)
	}
	e.commit() // so that a seal reports the final offset
	reply, err := e.safety.guard.Command(e.clock.now, args)
	e.refreshGate()
	if err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.Out.Strings(reply...)
}

// guardHost is the Engine as its guard sees it.
type guardHost Engine

func (h *guardHost) Status() guard.Status {
	e := (*Engine)(h)
	return guard.Status{
		ReplID: e.log.history.ID, Offset: e.log.offset(),
		Upstream: guard.Addr{Host: e.cfg.Replicaof.Host, Port: e.cfg.Replicaof.Port},
		Loading:  e.loading, DiskFailed: e.diskRefusal() != "", Empty: !e.loading && e.keys.Len() == 0,
	}
}

func (h *guardHost) Save(state guard.State) error { return h.safety.state.save(state) }

func (h *guardHost) Promote(replID string) {
	e := (*Engine)(h)
	changed := !e.isPrimary()
	e.promote(replID)
	if changed {
		e.rememberRole()
	}
}

func (h *guardHost) Follow(addr guard.Addr) {
	e, to := (*Engine)(h), config.Address{Host: addr.Host, Port: addr.Port}
	changed := to != e.cfg.Replicaof
	if !e.cfg.Replicaof.IsSet() {
		e.dismiss((*session).listens)
	}
	if e.loading { // startReplication connects
		e.setReplicaOf(to)
	} else {
		e.follow(to)
	}
	if changed {
		e.rememberRole()
	}
}

func (h *guardHost) Detach() {
	if u := h.repl.upstream; u != nil {
		u.detach()
	}
}

func (h *guardHost) Probe() {
	if e := (*Engine)(h); e.isPrimary() {
		e.logSignal(getAckCommand)
	}
}

func (h *guardHost) Nudge(payload string) {
	e := (*Engine)(h)
	e.finishPushes(message)
	e.hub.Publish(pubsub.Channel, []byte(helloChannel), []byte(payload))
	e.finishPushes(ungated)
}

func (h *guardHost) Changed() { (*Engine)(h).safetyChanged() }

func (h *guardHost) Abandon() { (*Engine)(h).abandonReplies() }

func (h *guardHost) Dismiss() { (*Engine)(h).dismissClients() }

func (h *guardHost) Log(warning bool, text string) {
	if warning {
		h.logger.Warn().Msg(text)
	} else {
		h.logger.Info().Msg(text)
	}
}
