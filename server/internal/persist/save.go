package persist

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"picket/internal/config"
	"picket/internal/vfs"
	"picket/server/internal/command"
)

// ErrSaving refuses a save while BGSAVE, or a rule, has one running.
const ErrSaving = "ERR Background save already in progress"

// saves is the writing of the snapshot file.
type saves struct {
	job
	// background is true if BGSAVE or a rule has asked for the next save, and inBackground if for the
	// one that runs. Only those refuse another, and stop writes when they fail: Redis does the rest in the foreground.
	background, inBackground bool
	// dirty is Changes as it was in the last save, and savedAt when that ended.
	dirty   int64
	savedAt time.Duration
	// unixTime is that moment by the wall clock, or 0 before the first.
	unixTime int64
	// renaming keeps an aborted save from replacing the file of a later one. It is taken without the lock, or after it.
	renaming sync.Mutex
}

func (d *Disk) lastSave() int64 { return cmp.Or(d.saves.unixTime, d.started.Unix()) }

func (d *Disk) saveIsDue() bool {
	s := &d.saves
	if s.running() || s.wanted || len(d.host.Config().Save) == 0 {
		return false
	}
	if s.err != nil { // no rule may be met again, since writes may be refused
		return d.host.Now() >= s.retryAt
	}
	return slices.ContainsFunc(d.host.Config().Save, func(rule config.SaveRule) bool {
		return d.Changes-s.dirty >= rule.Changes && d.host.Now()-s.savedAt > rule.After
	})
}

func (d *Disk) startSave() {
	s, path, dirty := &d.saves, d.host.Config().Path(d.host.Config().Dbfilename), d.Changes
	prepare := func(snap *Snapshot) func() error {
		s.inBackground, s.background = s.background, false
		return func() error { return s.write(snap, path) }
	}
	d.runJob(&s.job, prepare, func(err error) { d.noteSave(path, dirty, s.inBackground, err) })
}

func (s *saves) write(snap *Snapshot, path string) error {
	file, err := vfs.NewReplacement(snap.disk.FS, path, dataFileMode)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := snap.Write(file); err != nil {
		return err
	}
	s.renaming.Lock()
	defer s.renaming.Unlock()
	if err := snap.ctx.Err(); err != nil {
		return err
	}
	return file.Commit()
}

func (d *Disk) noteSave(path string, dirty int64, background bool, err error) {
	s := &d.saves
	if err == nil || background {
		s.record(d.host.Now(), err)
		d.refreshRefusal()
	}
	if err != nil {
		d.logger.Error().Err(err).Str("file", path).Msg("Could not save a snapshot")
		return
	}
	s.dirty, s.savedAt, s.unixTime = dirty, d.host.Now(), time.Now().Unix()
	d.logger.Info().Str("file", path).Stringer("took", s.took.Round(time.Millisecond)).Msg("Saved a snapshot")
}

func (s *saves) busyInBackground() bool { return s.running() && s.inBackground || s.background }

func (d *Disk) bgsave(c *command.Call) {
	s := &d.saves
	switch {
	case len(c.Args) > 2 || len(c.Args) == 2 && !command.Is(c.Args[1], "SCHEDULE"):
		c.Out.Error(command.ErrSyntax)
	case s.busyInBackground():
		c.Out.Error(ErrSaving)
	default:
		s.background = true
		if s.request(nil); d.startJobsSoon() {
			c.Out.Simple("Background saving started")
		} else {
			c.Out.Simple("Background saving scheduled")
		}
	}
}

// Save is SAVE. It returns false for ErrSaving. Otherwise done is called later, under the lock.
func (d *Disk) Save(done func(error)) (started bool) {
	if d.saves.busyInBackground() {
		return false
	}
	d.saves.request(done)
	d.startJobsSoon()
	return true
}
