package persist

import (
	"errors"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/gate"
	"picket/server/internal/command"
)

// closingLog is an AOF that takes no more appends. Replies go on waiting for it until it is closed.
type closingLog struct {
	// err is set before closed is closed.
	closed  chan struct{}
	err     error
	waiters []func()
}

// Opening is an AOF on its way into use. After Open, give it to Switch or Rewrite.
type Opening struct {
	location aof.Location
	// previous has the files locked until it is closed.
	previous *closingLog
	log      *aof.Log
	err      error
}

// HasAOF reports whether one is open.
func (d *Disk) HasAOF() bool { return d.aof.log != nil }

// NeedsAOF reports whether Switch has to be given an Opening.
func (d *Disk) NeedsAOF(next *config.Server) bool {
	return next.Appendonly && !d.host.Config().Appendonly && !d.HasAOF()
}

// PrepareAOF begins to open the AOF that cfg describes, while there is none.
func (d *Disk) PrepareAOF(cfg *config.Server) *Opening {
	return &Opening{location: d.aofLocation(cfg), previous: d.aof.closing}
}

// Open runs without the lock.
func (o *Opening) Open() {
	if o.previous != nil {
		<-o.previous.closed
	}
	o.log, o.err = aof.Open(o.location)
}

func (d *Disk) startOpened(o *Opening) error {
	if d.finishClosing(); o.err != nil {
		return o.err
	}
	return d.startAOF(o.log)
}

// CheckSwitch says why CONFIG SET may not apply these settings now.
func (d *Disk) CheckSwitch(next *config.Server, loading bool) error {
	switch cfg := d.host.Config(); {
	case loading && (next.Appendonly != cfg.Appendonly || next.Dir != cfg.Dir):
		return errors.New("the data is still loading")
	case next.Dir != cfg.Dir && d.HasAOF() && (next.Appendonly || d.aof.once):
		return errors.New("dir cannot change while the append-only log is open")
	}
	return nil
}

// Switch prepares for checked settings that CONFIG SET is about to apply. After an error nothing has changed.
func (d *Disk) Switch(next *config.Server, opened *Opening) error {
	switch a := &d.aof; {
	case next.Appendonly == d.host.Config().Appendonly:
	case !next.Appendonly:
		d.closeAOF()
		d.host.Later(d.host.Synced) // a WAITAOF has nothing to wait for, once the setting has changed
	case opened == nil: // BGREWRITEAOF has it open
		a.once = false
	default:
		if err := d.startOpened(opened); err != nil {
			return err
		}
		a.rewrite.request(nil)
		d.host.Later(d.startWantedJobs)
	}
	return nil
}

// Rewrite is BGREWRITEAOF. It needs an Opening unless HasAOF.
func (d *Disk) Rewrite(c *command.Call, opened *Opening) {
	a := &d.aof
	if opened != nil {
		a.once = true
		if err := d.startOpened(opened); err != nil {
			a.once = false
			d.logger.Error().Err(err).Msg("Could not rewrite the append-only log")
			c.Out.Error("ERR Can't execute an AOF background rewriting. Please check the server logs for more information.")
			return
		}
	} else if a.rewrite.running() {
		c.Out.Error("ERR Background append only file rewriting already in progress")
		return
	}
	if a.rewrite.request(nil); d.startJobsSoon() {
		c.Out.Simple("Background append only file rewriting started")
	} else {
		c.Out.Simple("Background append only file rewriting scheduled")
	}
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
