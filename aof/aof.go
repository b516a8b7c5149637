// Package aof keeps the append-only log in Redis 7's layout: a folder with a
// manifest, a base (a snapshot) and increments (commands).
//
// A server calls Open, then Load if Exists, then Start. From then on it calls
// Append under its own lock, which only copies bytes; the log's goroutine writes
// and syncs them in groups and reports Progress.
//
// The log is attached while its files replay to the server's data. It is
// detached when it is new, after Detach, and after a failed fsync, since the
// kernel may then have dropped what it could not write. A Rewrite attaches it again.
package aof

import (
	"fmt"
	"path/filepath"
	"time"

	"picket/internal/vfs"
)

// MaxBuffered is how many bytes may wait in memory for the disk. Past it, a log whose
// writes fail detaches. One whose writes hang cannot, so its server must stop appending.
const MaxBuffered = 256 << 20

// Location names a log's files.
type Location struct {
	FS     vfs.FS
	Dir    string // the server's folder, where a log from before Redis 7 would be
	Folder string // appenddirname
	Name   string // appendfilename
}

func (l Location) folder() string          { return filepath.Join(l.Dir, l.Folder) }
func (l Location) path(name string) string { return filepath.Join(l.Dir, l.Folder, name) }
func (l Location) legacyPath() string      { return filepath.Join(l.Dir, l.Name) }

// ManifestPath is the file that lists the others.
func (l Location) ManifestPath() string { return l.path(l.Name + ".manifest") }

// creatingPath is a marker that exists while a log has files but no manifest
// yet. It tells a crash at that moment from a manifest that was lost.
func (l Location) creatingPath() string { return l.path(l.Name + ".creating") }

// Position is a place in the replication stream.
type Position struct {
	ReplID string // at most 40 printable characters, without spaces
	Offset int64
	DB     int // the database that the stream has selected there
}

// Fsync says when the log is synced. Whatever it says, the log is synced when
// it is closed or moves to a new file.
type Fsync uint8

// The values of appendfsync.
const (
	FsyncEverySecond Fsync = iota
	FsyncAlways
	FsyncNever
)

// Policy is what can change while a log runs.
type Policy struct {
	Fsync Fsync
	// QuietRewrite suspends FsyncEverySecond during a rewrite.
	QuietRewrite bool
	// Timestamps adds the annotations that redis-check-aof can truncate to.
	Timestamps bool
	// Witness, if set, is told under FsyncAlways of each position that the files are sure
	// to replay to, before Progress shows it. It must not call the Log.
	Witness func(Position)
}

// Mark counts the appends to a Log that have to reach the disk.
type Mark uint64

// Point is how far the log had come after some append.
type Point struct {
	Mark     Mark
	Position Position
}

// Progress is a log's state.
type Progress struct {
	// Written has reached the kernel. While the log is detached with no
	// error it keeps up with the appends, though a crash would lose them.
	Written Point
	// Synced would survive a power cut. It stands still while the log is detached.
	Synced Point
	// Err is why the log is not keeping up. It clears by itself once the disk
	// works again, except that a detached log needs a Rewrite.
	Err      error
	Detached bool

	Size     int64 // of all files
	BaseSize int64 // what Size was after loading or the last rewrite
	Buffered int   // bytes not yet written

	LastSync time.Duration // how long the latest fsync took
}

// DamageError says where a file stops making sense.
type DamageError struct {
	Path   string
	Offset int64 // everything before this is sound
	Reason string
	// Torn means that the file only ends too early, as after a crash.
	Torn bool

	// frame is the offset of the frame header that Offset falls under, or noFrame.
	frame int64
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.Path, e.Offset, e.Reason)
}
