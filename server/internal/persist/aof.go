package persist

import (
	"errors"
	"time"

	"picket/aof"
	"picket/internal/bulk"
	"picket/internal/config"
	"picket/server/internal/report"
)

// errUnlogged answers a write that has run, and that the disk has not taken. The log goes on trying.
const errUnlogged = "UNCERTAIN The command ran, but could not be written to the append-only log; a restart may lose it"

// appendLog connects the AOF to the journal and the gate.
type appendLog struct {
	// log is nil while appendonly is off, and until the data is loaded.
	log *aof.Log
	// base is the journal's mark when the log started, at which the log's own are 0.
	base aof.Mark
	// progress is the log's, as last read. closed ends the goroutine that reads it.
	progress aof.Progress
	closed   chan struct{}
	// buffered is at least the bytes that the log has yet to write.
	buffered int
	// behind means that those are more than Disk.MaxBuffered.
	behind bool
	// closing is the last log, until it has been closed.
	closing *closingLog
	rewrite job
	// baseErr is rewrite.err, unless that was about an earlier log or earlier data.
	baseErr error
	// once is set while the log is open only for a BGREWRITEAOF with appendonly off.
	once bool
}

func (d *Disk) aofLocation(cfg *config.Server) aof.Location {
	return aof.Location{FS: d.FS, Dir: cfg.Dir, Folder: cfg.Appenddirname, Name: cfg.Appendfilename}
}

func (d *Disk) aofPolicy() aof.Policy {
	fsync := map[config.Fsync]aof.Fsync{config.FsyncAlways: aof.FsyncAlways, config.FsyncEverysec: aof.FsyncEverySecond, config.FsyncNo: aof.FsyncNever}
	return aof.Policy{Fsync: fsync[d.host.Config().Appendfsync], QuietRewrite: d.host.Config().NoAppendfsyncOnRewrite, Timestamps: d.host.Config().AOFTimestampEnabled,
		Witness: d.State.setMark}
}

// startAOF sends the journal to an open AOF from here on, or closes that.
func (d *Disk) startAOF(log *aof.Log) error {
	d.node.Journal.Commit()
	moved, closed := make(chan struct{}, 1), make(chan struct{})
	if err := log.Start(d.node.Journal.Position(), d.aofPolicy(), func() {
		select {
		case moved <- struct{}{}:
		default:
		}
	}); err != nil {
		return errors.Join(err, log.Close())
	}
	a := &d.aof
	a.log, a.closed, a.base = log, closed, d.node.Journal.End().Mark
	d.node.Journal.Stored = true
	d.readAOFProgress()
	d.host.Spawn(func() {
		for {
			select {
			case <-moved:
				d.host.Lock()
				d.readAOFProgress()
				d.host.Unlock()
			case <-closed:
				return
			case <-d.ctx.Done():
				return
			}
		}
	})
	return nil
}

// Append is journal.Sink's Store.
func (d *Disk) Append(units []byte, end aof.Point) {
	if a := &d.aof; a.log != nil {
		d.noteBuffered(a.buffered + len(units))
		a.log.AppendAt(units, a.own(end))
	}
}

// StoreLent is journal.Borrower's.
func (d *Disk) StoreLent(units []byte, loans bulk.Loans, end aof.Point) {
	if a := &d.aof; a.log != nil {
		d.noteBuffered(a.buffered + len(units) + loans.Size())
		a.log.AppendLent(units, loans, a.own(end))
	} else {
		loans.Release()
	}
}

// own translates a point of the journal for the log.
func (a *appendLog) own(p aof.Point) aof.Point {
	return aof.Point{Mark: p.Mark - a.base, Position: p.Position}
}

// noteBuffered stalls clients' writes, and a replica's stream, while the disk is too far behind.
func (d *Disk) noteBuffered(bytes int) {
	d.aof.buffered = bytes
	switch behind := bytes > d.MaxBuffered; {
	case behind == d.aof.behind:
	case behind:
		d.logger.Warn().Str("waiting", report.Bytes(int64(bytes))).Msg("The disk is not keeping up with the append-only log; writes wait for it")
		fallthrough
	default:
		d.aof.behind = behind
		d.host.Stall(behind)
	}
}

// readAOFProgress acts on how far the AOF has come.
func (d *Disk) readAOFProgress() {
	a := &d.aof
	if a.log == nil {
		return
	}
	was, p := a.progress, a.log.Progress()
	if d.noteBuffered(p.Buffered); a.once {
		return
	}

	// A new log cannot make a write durable before its base is whole. Redis answers meanwhile,
	// and so do we, unless a protected group counts on this node's disk.
	synced := d.host.Config().Appendfsync == config.FsyncAlways && (!p.Detached || p.Err != nil || d.node.Guard.Guarded())
	if synced && p.Detached && p.Err == nil {
		p.Err = a.baseErr
	}
	if a.progress = p; synced {
		d.node.Gate.SetStored(a.base + p.Synced.Mark)
	} else {
		d.node.Gate.SetStored(a.base + p.Written.Mark)
	}
	if p.Err != nil {
		d.node.Gate.FailUnstored(errUnlogged) // writes are refused now, and reads go on
	}

	switch {
	case p.Err != nil && was.Err == nil:
		d.logger.Error().Err(p.Err).Msg("Cannot write the append-only log; writes are refused until it works again")
		d.refreshRefusal()
	case p.Err == nil && was.Err != nil:
		d.logger.Info().Msg("The append-only log works again")
		d.refreshRefusal()
	}
	if p.Synced != was.Synced || p.Detached != was.Detached {
		d.host.Synced()
	}
	if p.Synced.Mark != was.Synced.Mark && d.host.Config().Appendfsync == config.FsyncAlways {
		d.host.SampleLatency("aof-fsync-always", p.LastSync)
	}
}

func (d *Disk) rewriteIsDue() bool {
	a := &d.aof
	if a.log == nil || a.rewrite.running() || a.rewrite.err != nil && d.host.Now() < a.rewrite.retryAt {
		return false
	}
	p, percent := a.progress, int64(d.host.Config().AutoAOFRewritePercentage)
	grown := percent > 0 && p.Size > d.host.Config().AutoAOFRewriteMinSize && (p.Size-p.BaseSize)*100/max(p.BaseSize, 1) >= percent
	return p.Detached || grown && p.Err == nil
}

// attachAOF has done called once the AOF holds the data, or cannot.
func (d *Disk) attachAOF(done func(error)) {
	if a := &d.aof; a.log == nil || !a.log.Progress().Detached {
		done(nil)
	} else {
		a.rewrite.supersede(done)
	}
}

func (d *Disk) startRewrite() {
	a := &d.aof
	prepare := func(snap *Snapshot) func() error {
		snap.aofBase = true
		rewrite := a.log.BeginRewrite()
		return func() error { return rewrite.Run(snap.Write) }
	}
	d.runJob(&a.rewrite, prepare, func(err error) {
		a.baseErr = err
		if a.rewrite.record(d.host.Now(), err); err != nil {
			d.logger.Error().Err(err).Msg("Could not rewrite the append-only log")
		} else {
			d.logger.Info().Stringer("took", a.rewrite.took.Round(time.Millisecond)).Msg("Rewrote the append-only log")
		}
		d.readAOFProgress()
		if a.once {
			d.closeAOF()
		}
	})
}
