package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"picket/internal/vfs"
)

// Rewrite replaces a log's files with a snapshot and what was appended after it.
// One may be in progress at a time, and Run must be called on it exactly once.
type Rewrite struct {
	log *Log
	at  Position

	// Set, under the log's disk lock, when writing reaches the snapshot's place.
	increment *increment
	err       error
}

// BeginRewrite marks the place of a snapshot, so call it under the lock that
// orders appends, as the snapshot begins. It does no I/O.
func (l *Log) BeginRewrite() *Rewrite {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &Rewrite{log: l, at: l.open.end.Position}
	l.open.rewrite = r
	l.rewrites++
	l.closeGroupLocked()
	l.signal()
	return r
}

// rotate moves on to the increment that will follow r's snapshot. An error
// means that it must be tried again before anything more is written.
func (l *Log) rotate(r *Rewrite) error {
	if r.increment == nil && r.err != nil {
		return nil // it gave up waiting for the disk
	}
	l.syncOrLose(true) // only the last file may have a torn end
	if r.increment == nil {
		if !l.attached {
			l.dropFile()
			r.err = l.markCreating()
		}
		if r.err == nil {
			r.increment, r.err = l.createIncrement(r.at)
		}
		if r.err != nil {
			return nil // the rewrite fails, and the log goes on as it was
		}
		// Decided here, once: by the time of a second try, a manifest may name it.
		r.increment.disposable = !l.attached
	}
	if l.attached {
		m := manifest{l.manifest.base, append(slices.Clone(l.manifest.increments), r.increment.part)}
		if err := l.writeManifest(m); err != nil {
			if !l.manifestIs(l.manifest) {
				return err
			}
			_ = r.increment.file.Close()
			_ = l.loc.FS.Remove(l.loc.path(r.increment.name))
			r.increment, r.err = nil, err
			return nil
		}
		l.manifest = m
		l.publish(func(p *Progress) { p.Size += r.increment.size })
	}
	l.swapFile(r.increment)
	return nil
}

// manifestIs tells, after a failed replacement, whether the old manifest is certainly still there.
func (l *Log) manifestIs(m manifest) bool {
	onDisk, err := readManifest(l.loc.FS, l.loc.ManifestPath())
	return err == nil && bytes.Equal(onDisk.encode(), m.encode())
}

func (l *Log) markCreating() error {
	if exists(l.loc.FS, l.loc.ManifestPath()) {
		return nil
	}
	return vfs.WriteFile(l.loc.FS, l.loc.creatingPath(), nil, fileMode)
}

// Run has snapshot write the new base, as an RDB, and switches the manifest to
// it. After an error the files still replay to a state that the data was in.
func (r *Rewrite) Run(snapshot func(io.Writer) error) error {
	l := r.log
	base, size, err := r.writeBase(snapshot)

	l.disk.Lock()
	if err == nil {
		err = r.commit(base, size)
	}
	if err != nil {
		r.err = err
		if !l.attached {
			l.dropFile()
		}
	}
	var replaced []string
	if err == nil {
		replaced = l.unlisted()
	}
	l.disk.Unlock()

	l.mu.Lock()
	l.rewrites--
	l.mu.Unlock()
	l.signal()
	for _, path := range replaced { // slow for large files, so not under the lock
		_ = l.loc.FS.Remove(path) // else the next rewrite will
	}
	return err
}

func (r *Rewrite) writeBase(snapshot func(io.Writer) error) (base part, size int64, err error) {
	l := r.log
	l.disk.Lock()
	_ = l.flush(false) // a failure shows as a missing increment
	after, err := l.manifest.base.seq, r.check()
	l.disk.Unlock()
	if err != nil {
		return base, 0, err
	}
	if base, err = l.loc.newPart(after, baseSuffix); err != nil {
		return base, 0, err
	}
	path := l.loc.path(base.name)
	if err = vfs.Replace(l.loc.FS, path, fileMode, snapshot); err == nil {
		info, statErr := l.loc.FS.Stat(path)
		if err = statErr; err == nil {
			return base, info.Size(), nil
		}
	}
	_ = l.loc.FS.Remove(path)
	return base, 0, err
}

// check reports whether everything since the snapshot is going to r's increment.
func (r *Rewrite) check() error {
	l := r.log
	switch {
	case r.err != nil:
		return r.err
	case r.increment != nil && r.increment == l.file:
		return nil
	}
	if cause := l.Progress().Err; cause != nil {
		return fmt.Errorf("the log cannot be written: %w", cause)
	}
	return errors.New("the data was replaced during the rewrite")
}

func (r *Rewrite) commit(base part, baseSize int64) error {
	l := r.log
	err := r.check()
	if err == nil && !l.attached {
		err = l.file.file.Sync()
	}
	if err != nil {
		_ = l.loc.FS.Remove(l.loc.path(base.name))
		return err
	}
	m := manifest{base, []part{l.file.part}}
	if err := l.writeManifest(m); err != nil {
		if l.manifestIs(l.manifest) || !exists(l.loc.FS, l.loc.ManifestPath()) {
			_ = l.loc.FS.Remove(l.loc.path(base.name))
		} else {
			l.file.disposable = false
		}
		return err
	}
	if !l.attached {
		l.witness()
	}
	l.publish(func(p *Progress) {
		if !l.attached {
			p.Written, p.Synced, p.Detached, p.Err = l.last, l.last, false, nil
		}
		p.Size = baseSize + l.file.size
		p.BaseSize = p.Size
	})
	l.manifest, l.attached, l.lost, l.file.disposable = m, true, nil, false
	return nil
}

// unlisted returns the files that a committed rewrite has made useless.
func (l *Log) unlisted() (paths []string) {
	names, _ := l.loc.FS.List(l.loc.folder())
	for _, name := range names {
		listed := slices.ContainsFunc(l.manifest.parts(), func(p part) bool { return p.name == name })
		if path := l.loc.path(name); !listed && (l.loc.isPart(name) || name == l.loc.Name || path == l.loc.creatingPath()) {
			paths = append(paths, path)
		}
	}
	return paths
}
