package persist

import (
	"errors"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/gate"
)

// closingLog is an AOF that takes no more appends. Replies go on waiting for it until it is closed.
type closingLog struct {
	// err is set before closed is closed.
	closed  chan struct{}
	err     error
	waiters []func()
}

// Switch prepares for settings that CONFIG SET is about to apply. After an error nothing has changed.
func (d *Disk) Switch(next *config.Server, loading bool) error {
	a, cfg := &d.aof, d.host.Config()
	switch {
	case loading && (next.Appendonly != cfg.Appendonly || next.Dir != cfg.Dir):
		return errors.New("the data is still loading")
	case next.Dir != cfg.Dir && a.log != nil && (next.Appendonly || a.once):
		return errors.New("dir cannot change while the append-only log is open")
	case next.Appendonly == cfg.Appendonly:
	case !next.Appendonly:
		d.closeAOF()
		d.host.Later(d.host.Synced) // a WAITAOF has nothing to wait for, once the setting has changed
	case a.once:
		a.once = false
	default:
		if err := d.openAOF(next); err != nil {
			return err
		}
		a.rewrite.request(nil)
		d.host.Later(d.startWantedJobs)
	}
	return nil
}

// Closing reports whether an AOF is being closed.
func (d *Disk) Closing() bool { return d.aof.closing != nil }

// AfterClosing has done called, under the lock, once that AOF is.
func (d *Disk) AfterClosing(done func()) { d.aof.closing.waiters = append(d.aof.closing.waiters, done) }

// closeAOF leaves the waiting to a goroutine.
func (d *Disk) closeAOF() {
	closeLog := d.releaseAOF()
	if closeLog == nil {
		return
	}
	closing := d.aof.closing
	d.host.Spawn(func() {
		closeLog()
		d.withLock(func() {
			if d.aof.closing == closing {
				d.finishClosing()
			}
		})
	})
}

// releaseAOF takes the AOF out of use, and returns what closes it without the lock, or nil if there is none.
func (d *Disk) releaseAOF() (closeLog func()) {
	a, log := &d.aof, d.aof.log
	if log == nil {
		return nil
	}
	d.node.Journal.Commit()
	if a.rewrite.running() {
		a.rewrite.abort()
	}
	close(a.closed)
	closing := &closingLog{closed: make(chan struct{})}
	a.closing, d.node.Journal.Stored = closing, false
	a.log, a.progress, a.baseErr, a.once, a.rewrite.wanted = nil, aof.Progress{}, nil, false, false
	for _, done := range a.rewrite.waiters {
		done(nil)
	}
	a.rewrite.waiters = nil
	d.noteBuffered(0)
	d.refreshRefusal()
	return func() {
		closing.err = log.Close()
		close(closing.closed)
	}
}

// finishClosing waits for the closing AOF, if there is one, and lets out the replies that did too.
func (d *Disk) finishClosing() {
	closing := d.aof.closing
	if closing == nil {
		return
	}
	<-closing.closed
	if d.aof.closing = nil; closing.err != nil {
		d.logger.Error().Err(closing.err).Msg("Could not finish the append-only log")
		d.node.Gate.FailUnstored(errUnlogged)
	}
	d.node.Gate.SetStored(gate.AllStored)
	for _, done := range closing.waiters {
		done()
	}
}
