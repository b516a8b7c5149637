package aof

import (
	"os"
	"slices"
	"strconv"
	"time"

	"picket/internal/bulk"
	"picket/internal/resp"
	"picket/internal/vfs"
)

// increment is the file that commands are being appended to.
type increment struct {
	part
	file vfs.File
	size int64 // bytes written since it was opened
	// disposable is true only while it is certain that no manifest on disk names the file.
	disposable bool

	// unwritten is the rest of a frame that the disk did not take. It must go before anything else.
	unwritten [][]byte
	framed    Point    // the end of the last group that got a frame
	stated    Position // in the last frame
	statedAt  time.Time
	idle      bool  // the last frame had no commands
	stamp     int64 // of the last timestamp annotation
	summer    frameSummer
	header    []byte
}

// createIncrement makes a file that is durable, and not yet in the manifest.
func (l *Log) createIncrement(at Position) (*increment, error) {
	var after int64
	if n := len(l.manifest.increments); n > 0 {
		after = l.manifest.increments[n-1].seq
	}
	p, err := l.loc.newPart(after, incrementSuffix)
	if err != nil {
		return nil, err
	}
	file, err := l.loc.FS.OpenFile(l.loc.path(p.name), os.O_WRONLY|os.O_APPEND|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return nil, err
	}
	inc := &increment{part: p, file: file, framed: Point{l.last.Mark, at}}
	if l.attached {
		err = l.link(inc)
	}
	if err == nil {
		err = inc.begin(at)
	}
	if err == nil {
		err = l.loc.FS.SyncDir(l.loc.folder())
	}
	if err != nil {
		_ = file.Close()
		_ = l.loc.FS.Remove(l.loc.path(p.name))
		return nil, err
	}
	return inc, nil
}

// begin states the position and selects its database: a replica's stream does not repeat its SELECT for us.
func (f *increment) begin(at Position) error {
	commands := resp.AppendCommand(make([]byte, headroom), "SELECT", strconv.Itoa(at.DB))
	if err := f.writeFrame(commands, nil, at, false); err != nil {
		return err
	}
	return f.file.Sync()
}

// writeFrame writes padded[headroom:] under a header, in one system call unless it has loans.
func (f *increment) writeFrame(padded []byte, loans bulk.Loans, end Position, timestamps bool) error {
	now := time.Now()
	f.header = f.header[:0]
	if timestamps && now.Unix() > f.stamp {
		f.stamp = now.Unix()
		f.header = append(strconv.AppendInt(append(f.header, "#TS:"...), f.stamp, 10), "\r\n"...)
	}
	f.unwritten = slices.AppendSeq(f.unwritten, loans.Pieces(padded, headroom))
	f.header = f.summer.appendHeader(f.header, f.unwritten, end, f.statedAt.IsZero() || end.ReplID != f.stated.ReplID)
	f.stated, f.statedAt, f.idle = end, now, len(padded) == headroom
	start := headroom - len(f.header)
	copy(padded[start:], f.header)
	f.unwritten = slices.AppendSeq(f.unwritten[:0], loans.Pieces(padded, start))
	return f.writeRest()
}

func (f *increment) writeRest() error {
	written, err := 0, error(nil)
	for written < len(f.unwritten) && err == nil {
		var n int
		n, err = f.file.Write(f.unwritten[written])
		f.size += int64(n)
		if f.unwritten[written] = f.unwritten[written][n:]; len(f.unwritten[written]) == 0 {
			written++
		}
	}
	f.unwritten = slices.Delete(f.unwritten, 0, written)
	return err
}
