package engine

import (
	"fmt"
	"time"

	"picket/aof"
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
	f := &e.state
	f.path, f.logger = e.cfg.Path(fmt.Sprintf("picket-%d.state", e.port())), e.logger
	saved, err := f.read()
	if err == nil {
		err = e.openReplication(saved)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", f.path, err)
	}
	return nil
}

func (e *Engine) openReplication(saved guard.State) error {
	node, err := repl.New((*replHost)(e), repl.Boot{
		RunID: e.runID, Settings: e.replSettings(), Following: guard.Addr(e.cfg.Replicaof), Saved: saved, Logger: e.logger,
	})
	if err == nil {
		e.repl, e.journal, e.gate = node, node.Journal, node.Gate
		e.gate.Moved = e.resumeExport
	}
	return err
}

// runGuard lets the guard's time pass, without the lock.
func (e *Engine) runGuard() {
	for interval := guard.TickInterval; sleep(e.ctx, interval); {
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
	}
}

func (h *replHost) Condition() repl.Condition {
	return repl.Condition{Empty: h.keys.Len() == 0, DiskFailed: (*Engine)(h).diskRefusal() != "", Paused: h.pause.level != notPaused}
}

func (h *replHost) Store(units []byte, end aof.Point) { (*Engine)(h).appendToAOF(units, end) }

func (h *replHost) Stored() repl.Stored {
	a := &h.disk.aof
	return repl.Stored{Synced: a.progress.Synced.Position, Attached: a.log != nil && !a.progress.Detached, Failed: a.progress.Err != nil}
}

func (h *replHost) Replaced() { (*Engine)(h).dataReplaced() }

func (h *replHost) SaveState(state guard.State) error { return h.state.save(state) }

func (h *replHost) Nudge(payload string) {
	e := (*Engine)(h)
	e.finishPushes(gate.Message)
	e.hub.Publish(pubsub.Channel, []byte(helloChannel), []byte(payload))
	e.finishPushes(gate.Free)
}
