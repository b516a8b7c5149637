// Package vfs is the part of a filesystem that Picket's durable state needs,
// as an interface, so that tests can make the disk fail or lose power.
package vfs

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
)

// FS is a filesystem. Nothing is durable until it is synced: a file's contents
// by File.Sync, and its name (created, renamed or removed) by SyncDir.
type FS interface {
	// OpenFile takes the flags of os.OpenFile.
	OpenFile(path string, flag int, perm fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	Mkdir(dir string) error
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(dir string) error
	// Lock creates a file if need be, and locks it as File.Lock does. The file is
	// for locking alone: on SMB nobody can read or write it meanwhile.
	Lock(path string) (io.Closer, error)
}

// File is an open file.
type File interface {
	io.ReadWriteCloser
	io.ReaderAt
	io.WriterAt
	Sync() error
	Truncate(size int64) error
	// Lock takes an exclusive lock, or fails at once with ErrLocked. The lock ends with Close
	// or with the process. NFS needs the file open for writing, and SMB refuses
	// reads and writes through any other descriptor while the lock is held.
	Lock() error
}

// ErrLocked means that another process, or another server in this one, holds a lock.
var ErrLocked = errors.New("in use by another process")

// Open opens a file for reading.
func Open(fsys FS, path string) (File, error) { return fsys.OpenFile(path, os.O_RDONLY, 0) }

// ReadFile returns a file's contents.
func ReadFile(fsys FS, path string) ([]byte, error) {
	f, err := Open(fsys, path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(f)
}

// lockFile is FS.Lock.
func lockFile(fsys FS, path string) (io.Closer, error) {
	f, err := fsys.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		// Another user may have made the file. On a local disk, reading is enough to lock it.
		var readErr error
		if f, readErr = Open(fsys, path); readErr != nil {
			return nil, err
		}
	}
	if lockErr := f.Lock(); lockErr != nil {
		_ = f.Close()
		if errors.Is(lockErr, ErrLocked) {
			return nil, lockErr
		}
		return nil, cmp.Or(err, lockErr) // NFS's refusal is a result of the first error
	}
	return f, nil
}
