package engine

import (
	"fmt"
	"io"
	"time"

	"picket/aof"
	"picket/internal/background"
	"picket/internal/config"
	"picket/internal/gate"
	"picket/internal/guard"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/replication"
)

// replHost is the Engine as its repl.Node sees it.
type replHost Engine

func (e *Engine) replSettings() repl.Settings {
	cfg := e.cfg
	mode, _ := guard.ParseMode(string(cfg.WriteSafety)) // config has checked it
	return repl.Settings{
		Guard: guard.Config{
			Mode: mode, MinInSync: cfg.MinInSyncReplicas, Priority: cfg.ReplicaPriority,
			Durable: cfg.Appendonly && cfg.Appendfsync == config.FsyncAlways,
		},
		Databases: cfg.Databases, BacklogSize: int(cfg.ReplBacklogSize),
		MinReplicas: cfg.MinReplicasToWrite, MaxLag: cfg.MinReplicasMaxLag,
		PingPeriod: cfg.ReplPingReplicaPeriod, Timeout: cfg.ReplTimeout,
		Diskless: cfg.ReplDisklessSync, DisklessDelay: cfg.ReplDisklessSyncDelay, DisklessMaxReplicas: cfg.ReplDisklessSyncMaxReplicas,
	}
}

// openState reads the state file, and makes the Node from it.
func (e *Engine) openState() error {
	path := e.cfg.Path(fmt.Sprintf("picket-%d.state", e.port()))
	saved, err := e.disk.State.Open(path, e.logger)
	if err == nil {
		err = e.openParts(saved)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", path, err)
	}
	return nil
}

// runGuard lets the guard's time pass, without the lock.
func (e *Engine) runGuard() {
	for interval := guard.TickInterval; background.Sleep(e.ctx, interval); {
		e.withLock(func() { interval = e.repl.TickGuard() })
	}
}

func (h *replHost) Now() time.Duration { return h.clock.now }

func (h *replHost) NewID() string { return replication.NewID() }

func (h *replHost) After(d time.Duration, f func()) {
	if e := (*Engine)(h); d == 0 {
		e.later(f)
	} else {
		e.after(d, f)
	}
}

func (h *replHost) Tell(event repl.Event) {
	switch e := (*Engine)(h); event {
	case repl.Resume:
		e.resumePostponed()
	case repl.Acknowledged:
		e.pollWaits()
	case repl.Fenced:
		e.dismissClients()
	case repl.Deposed:
		e.dismiss((*session).listens)
	case repl.SteppedDown:
		e.closeBlocked()
	case repl.RoleChanged: // for CONFIG GET and REWRITE, and the log
		e.cfg = e.cfg.Clone()
		e.cfg.Replicaof = config.Address(e.repl.Following())
		e.config.log.Configure(e.cfg)
	case repl.Promoted:
		e.keepFirstMessages()
	case repl.RoleOrdered:
		e.rememberRole()
	case repl.FailoverBegan:
		e.setPause(pausedForFailover, writesPaused)
	case repl.FailoverEnded:
		e.setPause(pausedForFailover, notPaused)
	case repl.Retracting:
		if s := e.current; s != nil && s.origin == fromClient {
			e.repl.WhenDurable(e.holdAnswer())
		}
		e.repl.WhenDurable(e.links.Acknowledge)
	}
}

func (h *replHost) Condition() repl.Condition {
	return repl.Condition{Empty: h.keys.Len() == 0, DiskFailed: h.disk.Refusal() != "", Paused: h.pause.level != notPaused}
}

func (h *replHost) Store(units []byte, end aof.Point) { h.disk.Append(units, end) }

func (h *replHost) Stored() repl.Stored { return h.disk.Stored() }

func (h *replHost) Replaced() { h.disk.Replaced() }

func (h *replHost) SaveState(state guard.State) error { return h.disk.State.Prepare(state)() }

func (h *replHost) StartSave(state guard.State) {
	e, save := (*Engine)(h), h.disk.State.Prepare(state)
	e.spawn(func() {
		err := save()
		e.withLock(func() { e.repl.Saved(err) })
	})
}

func (h *replHost) Connect(u *repl.Upstream) { h.links.Connect(u) }
func (h *replHost) Disconnect()              { h.links.Disconnect() }
func (h *replHost) Reach(addr guard.Addr)    { h.links.Reach(addr) }

func (h *replHost) StartFullSync(replicas []*repl.Replica, answer replication.Answer, streamed bool) (io.Writer, error) {
	return h.links.StartFullSync(replicas, answer, streamed)
}

func (h *replHost) Nudge(payload string) {
	e := (*Engine)(h)
	e.finishPushes(gate.Message)
	e.hub.Publish(pubsub.Channel, []byte(helloChannel), []byte(payload))
	e.finishPushes(gate.Free)
}
