package vfs

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	tempPrefix = "temp-"
	tempSuffix = ".tmp"
	tempRandom = 10 // characters

	// syncEvery spreads the writing back of a large file, so that the last
	// fsync does not stall every other one on the disk.
	syncEvery = 32 << 20
)

// Replacement is a temporary file that takes another's place, whole or not at all.
type Replacement struct {
	fsys       FS
	file       File // its lock tells RemoveAbandoned that it is in use
	temp, path string
	unsynced   int
}

// NewReplacement starts a new version of path. It gets the permissions of the
// file that it replaces, or perm if there is none. Always defer Discard.
func NewReplacement(fsys FS, path string, perm fs.FileMode) (*Replacement, error) {
	if info, err := fsys.Stat(path); err == nil {
		perm = info.Mode().Perm()
	}
	temp := filepath.Join(filepath.Dir(path), tempPrefix+rand.Text()[:tempRandom]+tempSuffix)
	file, err := fsys.OpenFile(temp, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, err
	}
	_ = file.Lock() // where locks do not work, RemoveAbandoned removes nothing
	return &Replacement{fsys: fsys, file: file, temp: temp, path: path}, nil
}

func (r *Replacement) Write(p []byte) (int, error) {
	n, err := r.file.Write(p)
	if r.unsynced += n; err == nil && r.unsynced >= syncEvery {
		err = r.Sync()
	}
	return n, err
}

// Sync makes the contents durable, which leaves little for Commit to wait for.
func (r *Replacement) Sync() error {
	r.unsynced = 0
	return r.file.Sync()
}

// Commit syncs the file, renames it into place and syncs the folder. After an
// error, path holds either its old contents or the whole of the new.
func (r *Replacement) Commit() error {
	defer r.Discard()
	if err := r.Sync(); err != nil {
		return err
	}
	if err := r.fsys.Rename(r.temp, r.path); err != nil {
		return err
	}
	r.temp = ""
	r.Discard() // on SMB, the lock keeps readers from the file
	return r.fsys.SyncDir(filepath.Dir(r.path))
}

// Discard removes the temporary file, unless it was committed. It may be called again.
func (r *Replacement) Discard() {
	if r.file == nil {
		return
	}
	_ = r.file.Close()
	r.file = nil
	if r.temp != "" {
		_ = r.fsys.Remove(r.temp) // else RemoveAbandoned gets it
	}
}

// Replace durably replaces path with what write produces, or leaves it alone.
func Replace(fsys FS, path string, perm fs.FileMode, write func(io.Writer) error) error {
	r, err := NewReplacement(fsys, path, perm)
	if err != nil {
		return err
	}
	defer r.Discard()
	if err := write(r); err != nil {
		return err
	}
	return r.Commit()
}

// WriteFile durably replaces path with data, or leaves it alone.
func WriteFile(fsys FS, path string, data []byte, perm fs.FileMode) error {
	return Replace(fsys, path, perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// RemoveAbandoned removes the temporary files that dead processes left in dir.
func RemoveAbandoned(fsys FS, dir string) error {
	names, err := fsys.List(dir)
	for _, name := range names {
		if len(name) != len(tempPrefix)+tempRandom+len(tempSuffix) ||
			!strings.HasPrefix(name, tempPrefix) || !strings.HasSuffix(name, tempSuffix) {
			continue
		}
		path := filepath.Join(dir, name)
		// A new, empty file may be one whose maker has not locked it yet.
		if info, statErr := fsys.Stat(path); statErr != nil || info.Size() == 0 && time.Since(info.ModTime()) < time.Minute {
			continue
		}
		if lock, lockErr := fsys.Lock(path); lockErr == nil {
			err = errors.Join(err, fsys.Remove(path), lock.Close())
		}
	}
	return err
}
