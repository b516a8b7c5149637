package vfs

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"
)

// Op is an operation that a Mem can be made to fail.
type Op string

// The operations that change something.
const (
	OpCreate   Op = "create"
	OpWrite    Op = "write"
	OpTruncate Op = "truncate"
	OpSync     Op = "sync"
	OpRename   Op = "rename"
	OpRemove   Op = "remove"
	OpSyncDir  Op = "syncdir"
)

// Mem is a filesystem in memory, for tests. It is as unkind as a real one may
// be: a failed write leaves half of its bytes, and the bytes that a failed sync
// did not save are never saved, though they can still be read and later syncs succeed.
// Its locks are as strict as those of NFS and SMB together. Folders always exist.
type Mem struct {
	mu      sync.Mutex
	names   map[string]*inode
	durable map[string]*inode
	fault   func(Op, string) error
}

type inode struct {
	data, synced []byte
	clean        int // data[:clean] has not changed since the last sync, failed or not
	mode         fs.FileMode
	holder       *memFile // of the lock
}

// NewMem returns an empty filesystem.
func NewMem() *Mem {
	return &Mem{names: map[string]*inode{}, durable: map[string]*inode{}}
}

// Inject has fault asked before each operation; an error from it fails the
// operation. Calls of it never overlap, and it must not use the Mem. nil ends the faults.
func (m *Mem) Inject(fault func(op Op, path string) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fault = fault
}

// AfterPowerCut returns a new filesystem with only what has been synced.
func (m *Mem) AfterPowerCut() *Mem {
	return m.survivor(func() map[string]*inode { return m.durable }, func(n *inode) []byte { return n.synced })
}

// AfterReorderedPowerCut is AfterPowerCut on a disk that happened to save every
// name and size, so that zeros stand where contents were not synced.
func (m *Mem) AfterReorderedPowerCut() *Mem {
	return m.survivor(func() map[string]*inode { return m.names }, func(n *inode) []byte {
		return resize(bytes.Clone(n.synced), len(n.data))
	})
}

// AfterKill returns a new filesystem with everything that has been written, and no locks.
func (m *Mem) AfterKill() *Mem {
	return m.survivor(func() map[string]*inode { return m.names }, func(n *inode) []byte { return n.data })
}

func (m *Mem) survivor(names func() map[string]*inode, contents func(*inode) []byte) *Mem {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := NewMem()
	for path, n := range names() {
		data := contents(n)
		next.names[path] = &inode{data: bytes.Clone(data), synced: bytes.Clone(data), clean: len(data), mode: n.mode}
	}
	next.durable = maps.Clone(next.names)
	return next
}

func resize(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

func (m *Mem) try(op Op, path string) error {
	if m.fault == nil {
		return nil
	}
	if err := m.fault(op, path); err != nil {
		return &fs.PathError{Op: string(op), Path: path, Err: err}
	}
	return nil
}

func (m *Mem) find(op, path string) (*inode, error) {
	if n := m.names[filepath.Clean(path)]; n != nil {
		return n, nil
	}
	return nil, &fs.PathError{Op: op, Path: path, Err: syscall.ENOENT}
}

// OpenFile implements FS.
func (m *Mem) OpenFile(path string, flag int, perm fs.FileMode) (File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n, err := m.find("open", path)
	switch {
	case err == nil && flag&os.O_EXCL != 0:
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.EEXIST}
	case err != nil && flag&os.O_CREATE == 0:
		return nil, err
	case err != nil:
		if err := m.try(OpCreate, path); err != nil {
			return nil, err
		}
		n = &inode{mode: perm}
		m.names[filepath.Clean(path)] = n
	case flag&os.O_TRUNC != 0:
		n.data, n.clean = nil, 0
	}
	return &memFile{fs: m, inode: n, path: path, appends: flag&os.O_APPEND != 0, writable: flag&(os.O_WRONLY|os.O_RDWR) != 0}, nil
}

// Stat implements FS.
func (m *Mem) Stat(path string) (fs.FileInfo, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n, err := m.find("stat", path)
	if err != nil {
		return nil, err
	}
	return memInfo{filepath.Base(path), int64(len(n.data)), n.mode}, nil
}

// List implements FS.
func (m *Mem) List(dir string) ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for path := range m.names {
		if filepath.Dir(path) == filepath.Clean(dir) {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// Mkdir implements FS.
func (m *Mem) Mkdir(string) error { return nil }

// Rename implements FS.
func (m *Mem) Rename(from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	n, err := m.find("rename", from)
	if err == nil {
		err = m.try(OpRename, to)
	}
	if err == nil {
		delete(m.names, filepath.Clean(from))
		m.names[filepath.Clean(to)] = n
	}
	return err
}

// Remove implements FS.
func (m *Mem) Remove(path string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, err := m.find("remove", path)
	if err == nil {
		err = m.try(OpRemove, path)
	}
	if err == nil {
		delete(m.names, filepath.Clean(path))
	}
	return err
}

// SyncDir implements FS.
func (m *Mem) SyncDir(dir string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.try(OpSyncDir, dir); err != nil {
		return err
	}
	dir = filepath.Clean(dir)
	maps.DeleteFunc(m.durable, func(path string, _ *inode) bool { return filepath.Dir(path) == dir })
	for path, n := range m.names {
		if filepath.Dir(path) == dir {
			m.durable[path] = n
		}
	}
	return nil
}

// Lock implements FS.
func (m *Mem) Lock(path string) (io.Closer, error) { return lockFile(m, path) }

type memFile struct {
	fs *Mem
	*inode
	path              string
	at                int64
	appends, writable bool
}

func (f *memFile) Lock() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	switch {
	case !f.writable:
		return &fs.PathError{Op: "lock", Path: f.path, Err: syscall.EBADF}
	case f.lockedOut() != nil:
		return &fs.PathError{Op: "lock", Path: f.path, Err: ErrLocked}
	}
	f.holder = f
	return nil
}

func (f *memFile) lockedOut() error {
	if f.holder != nil && f.holder != f {
		return &fs.PathError{Op: "access", Path: f.path, Err: syscall.EACCES}
	}
	return nil
}

func (f *memFile) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.holder == f {
		f.holder = nil
	}
	return nil
}

func (f *memFile) Read(p []byte) (int, error) {
	n, err := f.ReadAt(p, f.at)
	if f.at += int64(n); n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *memFile) ReadAt(p []byte, at int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if err := f.lockedOut(); err != nil {
		return 0, err
	}
	return bytes.NewReader(f.data).ReadAt(p, at)
}

func (f *memFile) Write(p []byte) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.appends {
		f.at = int64(len(f.data))
	}
	n, err := f.write(p, int(f.at))
	f.at += int64(n)
	return n, err
}

func (f *memFile) WriteAt(p []byte, at int64) (int, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	return f.write(p, int(at))
}

func (f *memFile) write(p []byte, at int) (int, error) {
	if err := f.lockedOut(); err != nil {
		return 0, err
	}
	err := f.fs.try(OpWrite, f.path)
	if err != nil {
		p = p[:len(p)/2]
	}
	f.clean = min(f.clean, at)
	f.data = resize(f.data, max(len(f.data), at+len(p)))
	return copy(f.data[at:], p), err
}

func (f *memFile) Truncate(size int64) error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.fs.try(OpTruncate, f.path)
	if err == nil {
		f.data = resize(f.data, int(size))
		f.clean = min(f.clean, int(size))
	}
	return err
}

func (f *memFile) Sync() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.fs.try(OpSync, f.path)
	if err == nil {
		f.synced = append(resize(f.synced, f.clean), f.data[f.clean:]...)
	}
	f.clean = len(f.data)
	return err
}

type memInfo struct {
	name string
	size int64
	mode fs.FileMode
}

func (i memInfo) Name() string       { return i.name }
func (i memInfo) Size() int64        { return i.size }
func (i memInfo) Mode() fs.FileMode  { return i.mode }
func (i memInfo) ModTime() time.Time { return time.Time{} }
func (i memInfo) IsDir() bool        { return false }
func (i memInfo) Sys() any           { return nil }
