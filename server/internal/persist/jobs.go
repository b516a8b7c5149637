package persist

import (
	"context"
	"io"
	"time"

	"picket/internal/config"
	"picket/internal/vfs"
)

const (
	dataFileMode = 0o644
	// A save or rewrite that keeps failing is tried again after firstDiskRetry, and then ever later up to lastDiskRetry.
	firstDiskRetry = 500 * time.Millisecond
	lastDiskRetry  = 5 * time.Second
)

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
func (d *Disk) runJob(j *job, prepare func(*Snapshot) func() error, finish func(error)) {
	if j.running() || d.ctx.Err() != nil {
		return
	}
	snap, err := d.BeginSnapshot(false)
	if err != nil {
		return // the next tick tries again
	}
	ctx, abort := context.WithCancel(d.ctx)
	snap.ctx = ctx
	waiters, work := j.waiters, prepare(snap)
	j.abort, j.began, j.wanted, j.waiters = abort, d.host.Now(), false, nil
	j.runs++
	d.host.Spawn(func() {
		defer abort()
		err := work()
		snap.release()
		d.host.Lock()
		defer d.host.Unlock()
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
		d.startWantedJobs()
	})
}

// await has a job run, and waits for it, without the lock.
func (d *Disk) await(request func(done func(error))) error {
	result := make(chan error, 1)
	d.host.Lock()
	request(func(err error) { result <- err })
	d.startWantedJobs()
	d.host.Unlock()
	select {
	case err := <-result:
		return err
	case <-d.ctx.Done():
		return d.ctx.Err()
	}
}

// startWantedJobs must be called between units.
func (d *Disk) startWantedJobs() {
	if d.saves.wanted {
		d.startSave()
	}
	if d.aof.rewrite.wanted && d.aof.log != nil {
		d.startRewrite()
	}
}

// startJobsSoon is startWantedJobs for a command, which may be in the middle of a unit. It reports whether it was not.
func (d *Disk) startJobsSoon() (now bool) {
	if now = !d.host.Nested() && !d.node.Journal.UnitIsOpen(); now {
		d.startWantedJobs()
	} else {
		d.host.Later(d.startWantedJobs)
	}
	return now
}

// Tick starts the saves and rewrites that are due. Call it hz times a second.
func (d *Disk) Tick(stopping bool) {
	if !stopping && d.saveIsDue() {
		d.saves.background = true
		d.saves.request(nil)
	}
	if d.rewriteIsDue() {
		d.aof.rewrite.request(nil)
	}
	d.startWantedJobs()
}

// SaveForShutdown runs without the lock, with clients' writes paused.
func (d *Disk) SaveForShutdown(flags config.ShutdownFlags) error {
	d.host.Lock()
	d.node.Journal.Commit()
	log, save := d.aof.log, flags.Save || !flags.NoSave && len(d.host.Config().Save) > 0
	d.host.Unlock()
	if log != nil {
		if err := log.Sync(); err != nil {
			d.logger.Error().Err(err).Msg("Could not sync the append-only log")
		}
		if log.Progress().Detached && !flags.NoSave {
			if err := d.await(d.attachAOF); err != nil {
				return err
			}
		}
	}
	if !save {
		return nil
	}
	return d.await(d.saves.supersede)
}

// SaveSoon replaces the snapshot file in the background.
func (d *Disk) SaveSoon() {
	d.saves.supersede(nil)
	d.host.Later(d.startWantedJobs)
}

// Replaced writes the files anew, for data that no longer follows from them. The journal has the new position.
func (d *Disk) Replaced() {
	d.Changes++
	if len(d.host.Config().Save) > 0 {
		d.saves.supersede(nil)
	}
	if a := &d.aof; a.log != nil {
		a.log.DetachAt(a.own(d.node.Journal.NextMark()))
		a.baseErr = nil
		a.rewrite.supersede(nil)
		d.readAOFProgress()
	}
	d.startJobsSoon()
}

func (d *Disk) refreshRefusal() {
	switch {
	case d.aof.progress.Err != nil:
		d.refusal = "MISCONF Errors writing to the AOF file: " + Describe(d.aof.progress.Err)
	case d.saves.err != nil && d.host.Config().StopWritesOnBgsaveError && len(d.host.Config().Save) > 0:
		d.refusal = "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk (" + Describe(d.saves.err) +
			"). Writes are refused until a save succeeds, because stop-writes-on-bgsave-error is set."
	default:
		d.refusal = ""
	}
}

// Configure follows a change of settings.
func (d *Disk) Configure() {
	if log := d.aof.log; log != nil {
		log.SetPolicy(d.aofPolicy())
		d.readAOFProgress()
	}
	d.refreshRefusal()
}

// ReplaceFile writes a file through a temporary one. It calls write exactly once, even if the file cannot be made.
func ReplaceFile(path string, write func(io.Writer) error) error {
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

// SaveFlushed is SaveSoon between units, after a FLUSHALL. done is called, under the lock, once no crash brings the keys back, or the save has failed.
func (d *Disk) SaveFlushed(done func()) {
	d.saves.supersede(func(error) { done() })
	d.startWantedJobs()
}
