package aof

import (
	"os"
	"strconv"
	"time"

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
	unwritten []byte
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
	if err := f.writeFrame(commands, at, false); err != nil {
		return err
	}
	return f.file.Sync()
}

// writeFrame writes padded[headroom:] under a header, in one system call.
func (f *increment) writeFrame(padded []byte, end Position, timestamps bool) error {
	now := time.Now()
	f.header = f.header[:0]
	if timestamps && now.Unix() > f.stamp {
		f.stamp = now.Unix()
		f.header = append(strconv.AppendInt(append(f.header, "#TS:"...), f.stamp, 10), "\r\n"...)
	}
	f.header = f.summer.appendHeader(f.header, padded[headroom:], end, f.statedAt.IsZero() || end.ReplID != f.stated.ReplID)
	f.stated, f.statedAt, f.idle = end, now, len(padded) == headroom
	f.unwritten = padded[headroom-len(f.header):]
	copy(f.unwritten, f.header)
	return f.writeRest()
}

func (f *increment) writeRest() error {
	if len(f.unwritten) == 0 {
		return nil
	}
	n, err := f.file.Write(f.unwritten)
	f.size += int64(n)
	if f.unwritten = f.unwritten[n:]; len(f.unwritten) == 0 {
		f.unwritten = nil
	}
	return err
}
