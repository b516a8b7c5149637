package aof

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"picket/internal/vfs"
)

const (
	lockSuffix = ".lock"
	fileMode   = 0o644
)

// Open creates the log's folder if need be, and takes its lock. The log starts detached.
func Open(loc Location) (*Log, error) {
	loc.FS = cmp.Or(loc.FS, OS)
	if err := loc.FS.Mkdir(loc.folder()); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if err := loc.FS.SyncDir(loc.Dir); err != nil {
		return nil, err
	}
	lock, lockErr := loc.FS.Lock(loc.path(loc.Name + lockSuffix))
	if refusesNewFiles(lockErr) && exists(loc.FS, loc.ManifestPath()) && !exists(loc.FS, loc.path(loc.Name+lockSuffix)) {
		lock = io.NopCloser(nil) // a log from Redis, which needs no new file to go on with it
	} else if lockErr != nil {
		return nil, fmt.Errorf("cannot use the append-only log in %s: %w", loc.folder(), lockErr)
	}
	// The last run may have died between renaming a manifest and syncing it.
	if err := loc.FS.SyncDir(loc.folder()); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	_ = vfs.RemoveAbandoned(loc.FS, loc.folder()) // they only waste space
	l := &Log{loc: loc, lock: lock, lockErr: lockErr, wake: make(chan struct{}, 1), stop: make(chan struct{})}
	l.progress.Detached = true
	l.open.commands = make([]byte, headroom)
	return l, nil
}

// refusesNewFiles reports whether an error is that of a full or read-only folder.
func refusesNewFiles(err error) bool {
	return slices.ContainsFunc([]error{fs.ErrPermission, syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EROFS},
		func(kind error) bool { return errors.Is(err, kind) })
}

// Unlocked returns why the log is open without its lock, or nil.
func (l *Log) Unlocked() error { return l.lockErr }

// Exists reports whether there is a log to load. It is an error if the files are there and their manifest is not.
func (l *Log) Exists() (bool, error) {
	loc := l.loc
	if exists(loc.FS, loc.ManifestPath()) {
		return true, nil
	}
	names, err := loc.FS.List(loc.folder())
	if i := slices.IndexFunc(names, loc.isPart); i >= 0 && !exists(loc.FS, loc.creatingPath()) {
		return false, fmt.Errorf("%s is missing, though %s is there: restore the manifest, or move the folder away to start without it",
			loc.ManifestPath(), names[i])
	}
	return err == nil && exists(loc.FS, loc.legacyPath()), err
}

// Load replays the log. If cutTorn is set, a torn end is cut off and, room permitting, kept
// aside; any other damage is a *DamageError, and leaves the files as they are.
// A single file from before Redis 7 is moved into the folder, as Redis would do.
func (l *Log) Load(replay Replay, cutTorn bool) (Summary, error) {
	loc := l.loc
	m, err := readManifest(loc.FS, loc.ManifestPath())
	if errors.Is(err, fs.ErrNotExist) {
		m, err = manifest{base: part{name: loc.Name, seq: 1}}, nil
	}
	if err != nil {
		return Summary{}, err
	}
	paths := m.paths(loc.folder())
	legacy := m.base.name == loc.Name && !exists(loc.FS, paths[0]) && exists(loc.FS, loc.legacyPath())
	if legacy {
		paths[0] = loc.legacyPath()
	}
	summary, err := replayFiles(loc.FS, paths, replay)
	if damage, ok := errors.AsType[*DamageError](err); ok && damage.Torn && cutTorn {
		summary.Cut = damage
		summary.Size += damage.Offset
		// A full disk is what tears a log, and has no room for the copy.
		if summary.KeptAside, summary.NotKept = copyAside(loc.FS, damage.Path, damage.Offset, ".tail"); summary.NotKept != nil {
			summary.KeptAside = ""
		}
		if err = summary.NotKept; err == nil || refusesNewFiles(err) {
			err = cutFile(loc.FS, damage)
		}
	}
	if err == nil && legacy {
		err = l.adoptLegacy(m)
	}
	if err != nil {
		return summary, err
	}
	l.manifest, l.loaded = m, &summary
	return summary, nil
}

// adoptLegacy writes the manifest first: Load knows to look for its base in the old place.
func (l *Log) adoptLegacy(m manifest) error {
	if err := l.writeManifest(m); err != nil {
		return err
	}
	if err := l.loc.FS.Rename(l.loc.legacyPath(), l.loc.path(l.loc.Name)); err != nil {
		return err
	}
	return errors.Join(l.loc.FS.SyncDir(l.loc.folder()), l.loc.FS.SyncDir(l.loc.Dir))
}

func (l *Log) writeManifest(m manifest) error {
	return vfs.WriteFile(l.loc.FS, l.loc.ManifestPath(), m.encode(), fileMode)
}

// Start begins to take appends, with the server's data at the given position.
// After Load the log is attached; without it, it needs a Rewrite. notify is
// called whenever Progress may have changed, and must not wait.
func (l *Log) Start(at Position, policy Policy, notify func()) error {
	l.policy, l.notify = policy, notify
	l.open.end.Position = at
	l.last, l.progress.Written = l.open.end, l.open.end
	if l.loaded != nil {
		if err := l.resume(at); err != nil {
			return err
		}
		l.witness()
		l.attached, l.progress.Detached, l.progress.Synced = true, false, l.open.end
		l.progress.BaseSize = l.progress.Size
	}
	l.workers.Go(l.writeLoop)
	l.workers.Go(l.syncLoop)
	return nil
}

// resume goes on with the last increment, or makes the first.
func (l *Log) resume(at Position) error {
	l.progress.Size = l.loaded.Size
	if len(l.manifest.increments) == 0 {
		next, err := l.createIncrement(at)
		if err != nil {
			return err
		}
		l.file, l.manifest.increments = next, []part{next.part}
		l.progress.Size += next.size
		return l.writeManifest(l.manifest)
	}
	last := l.manifest.increments[len(l.manifest.increments)-1]
	file, err := l.loc.FS.OpenFile(l.loc.path(last.name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	l.file = &increment{part: last, file: file, framed: l.last}
	if err := l.file.begin(at); err != nil {
		// The disk may be full. The data is loaded, so serve it, and keep trying.
		if l.progress.Err = err; len(l.file.unwritten) == 0 {
			return err
		}
	}
	l.progress.Size += l.file.size
	return nil
}
