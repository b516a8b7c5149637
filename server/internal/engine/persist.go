package engine

import (
	"context"
	"io"
	"time"

	"picket/internal/config"
	"picket/internal/vfs"
	"picket/server/internal/command"
)

const (
	dataFileMode = 0o644
	// A save or rewrite that keeps failing is tried again after firstDiskRetry, and then ever later up to lastDiskRetry.
	firstDiskRetry = 500 * time.Millisecond
	lastDiskRetry  = 5 * time.Second
)

// disk is the node's persistence.
type disk struct {
	// fs holds the snapshot and the AOF.
	fs    vfs.FS
	saves saves
	aof   appendLog
	load  loadProgress
	// maxBuffered is how many bytes may wait for the AOF before writes do.
	maxBuffered int
	// refusal is the MISCONF error for writes, or "".
	refusal string
}

// job is a kind of background work of which one runs at a time: saving, or rewriting the AOF.
type job struct {
	// abort is nil unless one is running.
	abort func()
	began time.Duration
	// wanted asks for another, on data no older than now; waiters are told how that one ends.
	wanted  bool
	waiters []func(error)

	runs     int64
	took     time.Duration
	err      error
	failures int64
	retryAt  time.Duration
}

func (j *job) running() bool { return j.abort != nil }

// request asks for a run. done, if not nil, is called under the lock.
func (j *job) request(done func(error)) {
	j.wanted = true
	if done != nil {
		j.waiters = append(j.waiters, done)
	}
}

// supersede is request, when what a run in progress would leave is no longer worth having.
func (j *job) supersede(done func(error)) {
	if j.running() {
		j.abort()
	}
	j.request(done)
}

func (j *job) record(now time.Duration, err error) {
	if j.err, j.took = err, now-j.began; err == nil {
		j.failures = 0
		return
	}
	j.retryAt = now + min(firstDiskRetry<<min(j.failures, 8), lastDiskRetry)
	j.failures++
}

// runJob starts a snapshot and hands it to the function that prepare returns, which runs without
// the lock. finish gets the outcome under the lock, unless the run was aborted: its waiters then wait for the next, if any.
func (e *Engine) runJob(j *job, prepare func(*snapshot) func() error, finish func(error)) {
	if j.running() || e.ctx.Err() != nil {
		return
	}
	snap, err := e.beginSnapshot(false)
	if err != nil {
		return // the next tick tries again
	}
	ctx, abort := context.WithCancel(e.ctx)
	snap.ctx = ctx
	waiters, work := j.waiters, prepare(snap)
	j.abort, j.began, j.wanted, j.waiters = abort, e.clock.now, false, nil
	j.runs++
	e.spawn(func() {
		defer abort()
		err := work()
		snap.release()
		e.lock()
		defer e.unlock()
		j.abort = nil
		switch {
		case ctx.Err() == nil:
			finish(err)
		case j.wanted:
			waiters, j.waiters = nil, append(waiters, j.waiters...)
		default:
			err = ctx.Err()
		}
		for _, done := range waiters {
			done(err)
		}
		e.startWantedJobs()
	})
}

// await has a job run, and waits for it, without the lock.
func (e *Engine) await(request func(done func(error))) error {
	result := make(chan error, 1)
	e.lock()
	request(func(err error) { result <- err })
	e.startWantedJobs()
	e.unlock()
	select {
	case err := <-result:
		return err
	case <-e.ctx.Done():
		return e.ctx.Err()
	}
}

// startWantedJobs must be called between units.
func (e *Engine) startWantedJobs() {
	if e.disk.saves.wanted {
		e.startSave()
	}
	if e.disk.aof.rewrite.wanted && e.aofOn() {
		e.startRewrite()
	}
}

// startJobsSoon is startWantedJobs for a command, which may be in the middle of a unit. It reports whether it was not.
func (e *Engine) startJobsSoon() (now bool) {
	if now = e.depth <= 1 && !e.journal.UnitIsOpen(); now {
		e.startWantedJobs()
	} else {
		e.later(e.startWantedJobs)
	}
	return now
}

func (e *Engine) persistenceCommands() []*command.Spec {
	const admin = command.Admin | command.NoScript
	const together = "A save and an AOF rewrite may run at the same time."
	return command.InGroup("server",
		&command.Spec{Name: "save", Arity: 1, Flags: admin | command.NoMulti, Run: e.saveCommand,
			Summary: "Writes a snapshot, and answers when it is on disk.", Differences: "Other clients are served meanwhile."},
		&command.Spec{Name: "bgsave", Arity: -1, Flags: admin, Run: e.bgsave, Summary: "Writes a snapshot in the background.", Differences: together},
		&command.Spec{Name: "lastsave", Arity: 1, Flags: command.Loading | command.Stale | command.Fast, Categories: "admin dangerous",
			Run: func(c *command.Call) { c.Out.Int(e.lastSave()) }, Summary: "Returns the Unix time of the last successful save."},
		&command.Spec{Name: "bgrewriteaof", Arity: 1, Flags: admin, Run: e.bgrewriteaof,
			Summary: "Replaces the append-only log with a snapshot, in the background.", Differences: together},
		&command.Spec{Name: "waitaof", Arity: 4, Flags: command.NoScript, Group: "generic", Categories: "-keyspace connection", Run: e.waitAOF,
			Summary: "Waits until this connection's writes are synced to append-only logs."},
	)
}

// closeDisk runs after every spawned goroutine has ended. It may be called twice, or before loadData.
func (e *Engine) closeDisk() {
	e.closeAOF()
	e.state.close()
}

// persistenceTick runs hz times a second.
func (e *Engine) persistenceTick() {
	if e.saveIsDue() {
		e.disk.saves.background = true
		e.disk.saves.request(nil)
	}
	if e.rewriteIsDue() {
		e.disk.aof.rewrite.request(nil)
	}
	e.startWantedJobs()
}

// saveForShutdown runs without the lock, with clients' writes paused.
func (e *Engine) saveForShutdown(flags config.ShutdownFlags) error {
	e.lock()
	e.journal.Commit()
	log, save := e.disk.aof.log, flags.Save || !flags.NoSave && len(e.cfg.Save) > 0
	e.unlock()
	if log != nil {
		if err := log.Sync(); err != nil {
			e.logger.Error().Err(err).Msg("Could not sync the append-only log")
		}
		if log.Progress().Detached && !flags.NoSave {
			if err := e.await(e.attachAOF); err != nil {
				return err
			}
		}
	}
	if !save {
		return nil
	}
	return e.await(e.disk.saves.supersede)
}

// flushedAll runs under FLUSHALL, after which Redis saves if it has save rules.
func (e *Engine) flushedAll() {
	switch {
	case len(e.cfg.Save) == 0 || e.loading:
	case e.current.origin == fromClient:
		e.disk.saves.flushed = true
	default:
		e.saveSoon()
	}
}

func (e *Engine) saveSoon() {
	e.disk.saves.supersede(nil)
	e.later(e.startWantedJobs)
}

// saveFlushed follows a client's unit with a FLUSHALL, before its reply, so that no crash brings the keys back.
func (e *Engine) saveFlushed() {
	e.disk.saves.flushed = false
	if e.keys.Settle(); !e.journal.Abandoned() && e.saveNow() != nil {
		e.saveSoon()
	}
}

// dataReplaced runs after a full sync, with the new position in place.
func (e *Engine) dataReplaced() {
	e.dirty++
	if len(e.cfg.Save) > 0 {
		e.disk.saves.supersede(nil)
	}
	if a := &e.disk.aof; a.log != nil {
		a.log.DetachAt(a.own(e.journal.NextMark()))
		a.baseErr = nil
		a.rewrite.supersede(nil)
		e.readAOFProgress()
	}
	e.startJobsSoon()
}

// diskRefusal is the MISCONF error for writes, or "". It is on the hot path.
func (e *Engine) diskRefusal() string { return e.disk.refusal }

func (e *Engine) refreshDiskRefusal() {
	d := &e.disk
	switch {
	case d.aof.progress.Err != nil:
		d.refusal = "MISCONF Errors writing to the AOF file: " + describeDiskError(d.aof.progress.Err)
	case d.saves.err != nil && e.cfg.StopWritesOnBgsaveError && len(e.cfg.Save) > 0:
		d.refusal = "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk (" + describeDiskError(d.saves.err) +
			"). Writes are refused until a save succeeds, because stop-writes-on-bgsave-error is set."
	default:
		d.refusal = ""
	}
}

// applyDiskConfig follows a change of settings.
func (e *Engine) applyDiskConfig() {
	if log := e.disk.aof.log; log != nil {
		log.SetPolicy(e.aofPolicy())
		e.readAOFProgress()
	}
	e.refreshDiskRefusal()
}

// replaceFile writes a file through a temporary one. It calls write exactly once, even if the file cannot be made.
func replaceFile(path string, write func(io.Writer) error) error {
	called := false
	err := vfs.Replace(vfs.OS, path, dataFileMode, func(w io.Writer) error {
		called = true
		return write(w)
	})
	if !called {
		_ = write(failingWriter{err})
	}
	return err
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }
