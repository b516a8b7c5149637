package aof

import "picket/internal/vfs"

// FS is the filesystem that a log lives on. Use OS, or wrap it to count or fail operations.
type FS = vfs.FS

// File is a file that an FS has opened.
type File = vfs.File

// OS is the real filesystem.
var OS FS = vfs.OS

// ErrLocked means that another process, or another Log in this one, has the log open.
var ErrLocked = vfs.ErrLocked

// In returns the location of the log that a server with default names keeps in dir.
func In(dir string) Location {
	return Location{FS: OS, Dir: dir, Folder: "appendonlydir", Name: "appendonly.aof"}
}
