package engine

import (
	"errors"
	"math"
	"time"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/gate"
	"picket/internal/resp"
	"picket/server/internal/command"
)

// errUnlogged answers a write that has run, and that the disk has not taken. The log goes on trying.
const errUnlogged = "UNCERTAIN The command ran, but could not be written to the append-only log; a restart may lose it"

const errNoLocalAOF = "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."

// appendLog connects the AOF to the log and the gate.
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
	rewrite  job
	// baseErr is rewrite.err, unless that was about an earlier log or earlier data.
	baseErr error
	// once is set while the log is open only for a BGREWRITEAOF with appendonly off.
	once bool
}

func (e *Engine) aofOn() bool { return e.disk.aof.log != nil }

func (e *Engine) aofLocation(cfg *config.Server) aof.Location {
	return aof.Location{FS: e.disk.fs, Dir: cfg.Dir, Folder: cfg.Appenddirname, Name: cfg.Appendfilename}
}

func (e *Engine) aofPolicy() aof.Policy {
	fsync := map[config.Fsync]aof.Fsync{config.FsyncAlways: aof.FsyncAlways, config.FsyncEverysec: aof.FsyncEverySecond, config.FsyncNo: aof.FsyncNever}
	return aof.Policy{Fsync: fsync[e.cfg.Appendfsync], QuietRewrite: e.cfg.NoAppendfsyncOnRewrite, Timestamps: e.cfg.AOFTimestampEnabled,
		Witness: e.state.setMark}
}

// startAOF sends the log to an open AOF from here on, or closes that.
func (e *Engine) startAOF(log *aof.Log) error {
	e.journal.Commit()
	moved, closed := make(chan struct{}, 1), make(chan struct{})
	if err := log.Start(e.journal.Position(), e.aofPolicy(), func() { notify(moved) }); err != nil {
		return errors.Join(err, log.Close())
	}
	a := &e.disk.aof
	a.log, a.closed, a.base = log, closed, e.journal.End().Mark
	e.journal.Stored = true
	e.readAOFProgress()
	e.spawn(func() {
		for {
			select {
			case <-moved:
				e.lock()
				e.readAOFProgress()
				e.unlock()
			case <-closed:
				return
			case <-e.ctx.Done():
				return
			}
		}
	})
	return nil
}

// closeAOF waits for the disk under the lock, so that no held reply leaves before its write.
func (e *Engine) closeAOF() {
	a := &e.disk.aof
	if a.log == nil {
		return
	}
	e.journal.Commit()
	if a.rewrite.running() {
		a.rewrite.abort()
	}
	close(a.closed)
	if err := a.log.Close(); err != nil {
		e.logger.Error().Err(err).Msg("Could not finish the append-only log")
		e.gate.FailUnstored(errUnlogged)
	}
	e.journal.Stored = false
	a.log, a.progress, a.baseErr, a.once, a.rewrite.wanted = nil, aof.Progress{}, nil, false, false
	for _, done := range a.rewrite.waiters {
		done(nil)
	}
	a.rewrite.waiters = nil
	e.noteBuffered(0)
	e.gate.SetStored(gate.AllStored)
	e.refreshDiskRefusal()
}

// switchAOF prepares for settings that CONFIG SET is about to apply. After an error nothing has changed.
func (e *Engine) switchAOF(next *config.Server) error {
	a := &e.disk.aof
	switch {
	case e.loading && (next.Appendonly != e.cfg.Appendonly || next.Dir != e.cfg.Dir):
		return errors.New("the data is still loading")
	case next.Dir != e.cfg.Dir && e.aofOn() && (next.Appendonly || a.once):
		return errors.New("dir cannot change while the append-only log is open")
	case next.Appendonly == e.cfg.Appendonly:
	case !next.Appendonly:
		e.closeAOF()
		e.later(e.pollWaits) // once the setting has changed
	case a.once:
		a.once = false
	default:
		if err := e.openAOF(next); err != nil {
			return err
		}
		a.rewrite.request(nil)
		e.later(e.startWantedJobs)
	}
	return nil
}

func (e *Engine) openAOF(cfg *config.Server) error {
	log, err := aof.Open(e.aofLocation(cfg))
	if err != nil {
		return err
	}
	return e.startAOF(log)
}

// appendToAOF is journal.Sink's Store.
func (e *Engine) appendToAOF(units []byte, end aof.Point) {
	if a := &e.disk.aof; a.log != nil {
		e.noteBuffered(a.buffered + len(units))
		a.log.AppendAt(units, a.own(end))
	}
}

// own translates a point of the journal for the log.
func (a *appendLog) own(p aof.Point) aof.Point {
	return aof.Point{Mark: p.Mark - a.base, Position: p.Position}
}

// noteBuffered holds back clients' writes, and a replica's stream, while the disk is too far behind.
func (e *Engine) noteBuffered(bytes int) {
	e.disk.aof.buffered = bytes
	switch behind := bytes > e.disk.maxBuffered; {
	case behind == e.diskIsBehind():
	case behind:
		e.logger.Warn().Str("waiting", humanBytes(int64(bytes))).Msg("The disk is not keeping up with the append-only log; writes wait for it")
		e.setPause(pausedForDisk, writesPaused)
	default:
		e.setPause(pausedForDisk, notPaused)
	}
}

func (e *Engine) diskIsBehind() bool { return e.pause.levels[pausedForDisk] != notPaused }

// readAOFProgress acts on how far the AOF has come.
func (e *Engine) readAOFProgress() {
	a := &e.disk.aof
	if a.log == nil {
		return
	}
	was, p := a.progress, a.log.Progress()
	if e.noteBuffered(p.Buffered); a.once {
		return
	}

	// A new log cannot make a write durable before its base is whole. Redis answers meanwhile,
	// and so do we, unless a protected group counts on this node's disk.
	synced := e.cfg.Appendfsync == config.FsyncAlways && (!p.Detached || p.Err != nil || e.repl.Guard.Guarded())
	if synced && p.Detached && p.Err == nil {
		p.Err = a.baseErr
	}
	if a.progress = p; synced {
		e.gate.SetStored(a.base + p.Synced.Mark)
	} else {
		e.gate.SetStored(a.base + p.Written.Mark)
	}
	if p.Err != nil {
		e.gate.FailUnstored(errUnlogged) // writes are refused now, and reads go on
	}

	switch {
	case p.Err != nil && was.Err == nil:
		e.logger.Error().Err(p.Err).Msg("Cannot write the append-only log; writes are refused until it works again")
		e.refreshDiskRefusal()
	case p.Err == nil && was.Err != nil:
		e.logger.Info().Msg("The append-only log works again")
		e.refreshDiskRefusal()
	}
	if p.Synced != was.Synced || p.Detached != was.Detached {
		e.pollWaits()
		e.acknowledge()
	}
	if p.Synced.Mark != was.Synced.Mark && e.cfg.Appendfsync == config.FsyncAlways {
		e.sampleLatency("aof-fsync-always", p.LastSync)
	}
}

func (e *Engine) rewriteIsDue() bool {
	a := &e.disk.aof
	if a.log == nil || a.rewrite.running() || a.rewrite.err != nil && e.clock.now < a.rewrite.retryAt {
		return false
	}
	p, percent := a.progress, int64(e.cfg.AutoAOFRewritePercentage)
	grown := percent > 0 && p.Size > e.cfg.AutoAOFRewriteMinSize && (p.Size-p.BaseSize)*100/max(p.BaseSize, 1) >= percent
	return p.Detached || grown && p.Err == nil
}

// attachAOF has done called once the AOF holds the data, or cannot.
func (e *Engine) attachAOF(done func(error)) {
	if a := &e.disk.aof; a.log == nil || !a.log.Progress().Detached {
		done(nil)
	} else {
		a.rewrite.supersede(done)
	}
}

func (e *Engine) startRewrite() {
	a := &e.disk.aof
	prepare := func(snap *snapshot) func() error {
		snap.aofBase = true
		rewrite := a.log.BeginRewrite()
		return func() error { return rewrite.Run(snap.writeTo) }
	}
	e.runJob(&a.rewrite, prepare, func(err error) {
		a.baseErr = err
		if a.rewrite.record(e.clock.now, err); err != nil {
			e.logger.Error().Err(err).Msg("Could not rewrite the append-only log")
		} else {
			e.logger.Info().Stringer("took", a.rewrite.took.Round(time.Millisecond)).Msg("Rewrote the append-only log")
		}
		if e.readAOFProgress(); a.once {
			e.closeAOF()
		}
	})
}

func (e *Engine) bgrewriteaof(c *command.Call) {
	a := &e.disk.aof
	if a.rewrite.running() && e.aofOn() {
		c.Out.Error("ERR Background append only file rewriting already in progress")
		return
	}
	if !e.aofOn() {
		a.once = true
		if err := e.openAOF(e.cfg); err != nil {
			a.once = false
			e.logger.Error().Err(err).Msg("Could not rewrite the append-only log")
			c.Out.Error("ERR Can't execute an AOF background rewriting. Please check the server logs for more information.")
			return
		}
	}
	if a.rewrite.request(nil); e.startJobsSoon() {
		c.Out.Simple("Background append only file rewriting started")
	} else {
		c.Out.Simple("Background append only file rewriting scheduled")
	}
}

func (e *Engine) waitAOF(c *command.Call) {
	wantLocal, ok := c.IntIn(c.Args[1], 0, 1, "ERR value is out of range, value must between 0 and 1")
	if !ok {
		return
	}
	wantReplicas, ok := c.IntIn(c.Args[2], 0, math.MaxInt64, command.ErrNotPositive)
	if !ok {
		return
	}
	hopeless := func() bool { return wantLocal > 0 && !e.cfg.Appendonly }
	timeout, ok := c.TimeoutMillis(c.Args[3])
	switch {
	case !ok:
		return
	case !e.repl.IsPrimary():
		c.Out.Error("ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.")
		return
	case hopeless():
		c.Out.Error(errNoLocalAOF)
		return
	}
	a, written := &e.disk.aof, e.current.written
	local := func() int64 {
		if a.log != nil && !a.once && !a.progress.Detached && a.base+a.progress.Synced.Mark >= written.Mark {
			return 1
		}
		return 0
	}
	enough := func() bool {
		return hopeless() || local() >= wantLocal && e.repl.Holding(written.Offset, true) >= wantReplicas
	}
	reply := func(w *resp.Writer) {
		if hopeless() {
			w.Error(errNoLocalAOF)
			return
		}
		w.Array(2)
		w.Int(local())
		w.Int(e.repl.Holding(written.Offset, true))
	}
	if enough() || !e.mayBlock() {
		reply(c.Out)
		return
	}
	e.blockOnLog(enough, reply, millis(timeout))
	e.repl.AskForAcks()
}
