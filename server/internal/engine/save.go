package engine

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"picket/internal/config"
	"picket/internal/resp"
	"picket/internal/vfs"
	"picket/server/internal/command"
)

const errSaving = "ERR Background save already in progress"

// saves is the writing of the snapshot file.
type saves struct {
	job
	// background is true if BGSAVE or a rule has asked for the next save, and inBackground if for the
	// one that runs. Only those refuse another, and stop writes when they fail: Redis does the rest in the foreground.
	background, inBackground bool
	// flushed means that the open unit has run FLUSHALL.
	flushed bool
	// dirty is the Engine's count of changes in the last save, and savedAt when that ended.
	dirty   int64
	savedAt time.Duration
	// unixTime is that moment by the wall clock, or 0 before the first.
	unixTime int64
	// renaming keeps an aborted save from replacing the file of a later one. It is taken without the lock, or after it.
	renaming sync.Mutex
}

func (e *Engine) lastSave() int64 { return cmp.Or(e.disk.saves.unixTime, e.clock.started.Unix()) }

func (e *Engine) saveIsDue() bool {
	s := &e.disk.saves
	if s.running() || s.wanted || len(e.cfg.Save) == 0 || e.stopping != nil {
		return false
	}
	if s.err != nil { // no rule may be met again, since writes may be refused
		return e.clock.now >= s.retryAt
	}
	return slices.ContainsFunc(e.cfg.Save, func(rule config.SaveRule) bool {
		return e.dirty-s.dirty >= rule.Changes && e.clock.now-s.savedAt > rule.After
	})
}

func (e *Engine) startSave() {
	s, path, dirty := &e.disk.saves, e.cfg.Path(e.cfg.Dbfilename), e.dirty
	prepare := func(snap *snapshot) func() error {
		s.inBackground, s.background = s.background, false
		return func() error { return s.write(snap, path) }
	}
	e.runJob(&s.job, prepare, func(err error) { e.noteSave(path, dirty, s.inBackground, err) })
}

func (s *saves) write(snap *snapshot, path string) error {
	file, err := vfs.NewReplacement(snap.engine.disk.fs, path, dataFileMode)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := snap.writeTo(file); err != nil {
		return err
	}
	s.renaming.Lock()
	defer s.renaming.Unlock()
	if err := snap.ctx.Err(); err != nil {
		return err
	}
	return file.Commit()
}

func (e *Engine) noteSave(path string, dirty int64, background bool, err error) {
	s := &e.disk.saves
	if err == nil || background {
		s.record(e.clock.now, err)
		e.refreshDiskRefusal()
	}
	if err != nil {
		e.logger.Error().Err(err).Str("file", path).Msg("Could not save a snapshot")
		return
	}
	s.dirty, s.savedAt, s.unixTime = dirty, e.clock.now, e.clock.unixMillis()/1000
	e.logger.Info().Str("file", path).Stringer("took", s.took.Round(time.Millisecond)).Msg("Saved a snapshot")
}

// saveNow saves without letting go of the lock.
func (e *Engine) saveNow() error {
	s, path := &e.disk.saves, e.cfg.Path(e.cfg.Dbfilename)
	if s.running() {
		s.supersede(nil)
	}
	snap, err := e.beginSnapshot(false)
	if err != nil {
		return err
	}
	snap.locked, s.began = true, e.clock.now
	defer snap.release()
	err = s.write(snap, path)
	e.clock.advance()
	e.noteSave(path, e.dirty, false, err)
	return err
}

func (s *saves) busyInBackground() bool { return s.running() && s.inBackground || s.background }

func (e *Engine) saveCommand(c *command.Call) {
	if e.disk.saves.busyInBackground() {
		c.Out.Error(errSaving)
		return
	}
	s, w := e.current, &wait{}
	e.startWait(w, 0)
	e.disk.saves.request(func(err error) {
		switch {
		case s.wait != w:
		case err != nil:
			e.failWait(s, "ERR The snapshot could not be saved: "+describeDiskError(err))
		default:
			e.answerWait(s, (*resp.Writer).OK)
		}
	})
	e.startJobsSoon()
}

func (e *Engine) bgsave(c *command.Call) {
	s := &e.disk.saves
	switch {
	case len(c.Args) > 2 || len(c.Args) == 2 && !command.Is(c.Args[1], "SCHEDULE"):
		c.Out.Error(command.ErrSyntax)
	case s.busyInBackground():
		c.Out.Error(errSaving)
	default:
		s.background = true
		if s.request(nil); e.startJobsSoon() {
			c.Out.Simple("Background saving started")
		} else {
			c.Out.Simple("Background saving scheduled")
		}
	}
}
