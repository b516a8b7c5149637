// Package vfs is the part of a filesystem that Picket's durable state needs,
// as an interface, so that tests can make the disk fail or lose power.
package vfs

import (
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
	// Lock takes an exclusive lock on a file, which it creates, or on a folder.
	// It fails at once with ErrLocked if another holds it. The lock ends with
	// Close or with the process.
	Lock(path string) (io.Closer, error)
}

// File is an open file.
type File interface {
	io.ReadWriteCloser
	io.ReaderAt
	io.WriterAt
	Sync() error
	Truncate(size int64) error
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
