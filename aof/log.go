package aof

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"sync"
	"time"

	"picket/internal/bulk"
)

const (
	syncInterval  = time.Second
	retryInterval = 100 * time.Millisecond
	// heartbeatInterval bounds how often an idle log writes a position alone.
	heartbeatInterval = time.Second
	// maxSpare is the largest buffer that is kept for reuse.
	maxSpare = 4 << 20
	// minLoan is the least that is worth the two system calls which it adds. Smaller strings are copied.
	minLoan = 256 << 10
)

// group is the appends that go to disk together.
type group struct {
	commands []byte // after headroom
	loans    bulk.Loans
	lent     int // their size
	end      Point
	framed   bool // it has been handed to the file, which may still hold some of it

	// What happens once the group is written.
	detach  bool
	rewrite *Rewrite
}

func (g *group) size() int { return len(g.commands) - headroom + g.lent }

func (g *group) add(commands []byte, loans bulk.Loans) {
	at := 0
	for _, loan := range loans {
		g.commands, at = append(g.commands, commands[at:loan.At]...), loan.At
		if len(loan.Bytes) < minLoan {
			g.commands = append(g.commands, loan.Bytes...)
			loan.From.Release()
		} else {
			loan.At = len(g.commands)
			g.loans, g.lent = append(g.loans, loan), g.lent+len(loan.Bytes)
		}
	}
	g.commands = append(g.commands, commands[at:]...)
}

// Log is an open append-only log. Its methods may be called from any goroutine.
//
// Lock order: disk, then syncing, then mu. Only mu is never held during I/O.
type Log struct {
	loc     Location
	lock    io.Closer
	lockErr error
	loaded  *Summary
	notify  func()
	wake    chan struct{}
	stop    chan struct{}
	workers sync.WaitGroup

	mu        sync.Mutex
	open      group   // takes the appends
	closed    []group // wait for the disk, oldest first
	spare     []byte
	policy    Policy
	progress  Progress
	detaching int   // groups that will detach the log
	rewrites  int   // in progress
	syncErr   error // from syncLoop, for flush to act on

	disk     sync.Mutex
	manifest manifest // as last written, while attached
	attached bool
	lost     error // why the log was detached, if against its will
	last     Point // the end of the last group that was dealt with

	syncing sync.Mutex
	file    *increment // changed under both disk and syncing; nil when appends are dropped
}

// Append adds whole commands or transactions, in RESP, which bring the data to
// the position end. With no commands it only moves the position. It does no I/O.
func (l *Log) Append(commands []byte, end Position) Mark {
	return l.append(commands, nil, Point{Position: end})
}

// AppendAt is Append for a server that issues the marks. end.Mark must be above
// the last one if there are commands, or if the position has a new ReplID.
func (l *Log) AppendAt(commands []byte, end Point) { l.append(commands, nil, end) }

// AppendLent is AppendAt for commands that leave large strings out. The log takes over their loans.
func (l *Log) AppendLent(commands []byte, loans bulk.Loans, end Point) {
	l.append(commands, loans, end)
}

func (l *Log) append(commands []byte, loans bulk.Loans, end Point) Mark {
	l.mu.Lock()
	g := &l.open
	idle := len(g.commands) == headroom
	if len(commands) > 0 || end.Position.ReplID != g.end.Position.ReplID {
		g.end.Mark++
	}
	g.add(commands, loans)
	g.end = Point{max(g.end.Mark, end.Mark), end.Position}
	mark := g.end.Mark
	l.mu.Unlock()
	if idle {
		l.signal()
	}
	return mark
}

func (l *Log) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Detach says that the server's data has been replaced, as by a full sync, and
// is now at the given position. The files keep the old data until a Rewrite is committed.
func (l *Log) Detach(at Position) { l.DetachAt(Point{Position: at}) }

// DetachAt is Detach for a server that issues the marks. at.Mark must be above the last one.
func (l *Log) DetachAt(at Point) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open.detach = true
	l.detaching++
	l.closeGroupLocked()
	l.open.end = Point{max(l.open.end.Mark+1, at.Mark), at.Position}
	l.signal()
}

func (l *Log) closeGroupLocked() {
	l.closed = append(l.closed, l.open)
	if l.spare == nil {
		l.spare = make([]byte, headroom)
	}
	l.open, l.spare = group{commands: l.spare[:headroom], end: l.open.end}, nil
}

// SetPolicy takes effect from the next group.
func (l *Log) SetPolicy(p Policy) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.policy = p
	l.signal()
}

// Progress returns the log's state.
func (l *Log) Progress() Progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.progress
	p.Detached = p.Detached || l.detaching > 0
	p.Buffered = l.bufferedLocked()
	return p
}

func (l *Log) bufferedLocked() int {
	n := l.open.size()
	for i := range l.closed {
		n += l.closed[i].size()
	}
	return n
}

// Sync returns once everything appended so far is written and synced, or with the reason why not.
func (l *Log) Sync() error {
	l.disk.Lock()
	defer l.disk.Unlock()
	defer l.signal() // so that the log's own goroutine notifies
	return l.flush(true)
}

// Close syncs and closes the log, and releases its lock. A Rewrite in progress will fail.
func (l *Log) Close() error {
	close(l.stop)
	l.workers.Wait()
	err := l.Sync()
	l.disk.Lock()
	defer l.disk.Unlock()
	l.dropFile()
	l.lost = fs.ErrClosed
	return errors.Join(err, l.lock.Close())
}

func (l *Log) writeLoop() {
	later := time.NewTimer(retryInterval)
	defer later.Stop()
	for {
		select {
		case <-l.stop:
			return
		case <-l.wake:
			runtime.Gosched() // clients that are ready to run join this group
		case <-later.C:
		}
		l.disk.Lock()
		if err := l.flush(false); err != nil {
			later.Reset(retryInterval)
		} else if l.file != nil && l.file.stated.Offset != l.last.Position.Offset {
			later.Reset(heartbeatInterval - time.Since(l.file.statedAt))
		}
		l.disk.Unlock()
		l.notify()
	}
}

// flush writes what has been appended. The caller holds disk.
func (l *Log) flush(force bool) error {
	if errors.Is(l.lost, fs.ErrClosed) {
		return l.lost
	}
	l.mu.Lock()
	// While the disk fails, appends gather in the open group and not in ever more closed ones.
	stalled := len(l.closed) > 0 && l.closed[0].framed
	if !stalled {
		l.closeGroupLocked()
	}
	policy, waiting, syncErr := l.policy, len(l.closed), l.syncErr
	l.mu.Unlock()

	if syncErr != nil {
		l.lose(syncErr)
	}
	var err error
	for ; waiting > 0 && err == nil; waiting-- {
		err = l.flushOldest(policy, force)
	}
	if err == nil && stalled {
		return l.flush(force)
	}
	if err == nil && (force || policy.Fsync == FsyncAlways) {
		l.syncOrLose(force)
	}
	if err == nil {
		err = l.lost
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.progress.Err = err
	return err
}

func (l *Log) flushOldest(policy Policy, force bool) error {
	l.mu.Lock()
	g := l.closed[0]
	l.closed[0].framed = true
	hopeless := l.detaching > 0 || l.bufferedLocked() > MaxBuffered
	l.mu.Unlock()

	if err := l.writeGroup(g, policy, force); err != nil {
		if l.attached && !hopeless {
			return err
		}
		l.lose(err)
	}
	l.last = g.end
	l.publish(func(p *Progress) {
		if l.lost == nil {
			p.Written = g.end
		}
		if l.attached && p.Synced.Mark == g.end.Mark {
			p.Synced = g.end // only heartbeats since the last sync
		}
	})
	if g.detach {
		l.syncOrLose(false)
		l.dropFile()
	}
	if g.rewrite != nil {
		if err := l.rotate(g.rewrite); err != nil {
			return err
		}
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = l.closed[:copy(l.closed, l.closed[1:])]
	clear(l.closed[len(l.closed):][:1])
	if g.detach {
		l.detaching--
	}
	if g.loans.Release(); cap(g.commands) <= maxSpare {
		l.spare = g.commands
	}
	return nil
}

func (l *Log) writeGroup(g group, policy Policy, force bool) error {
	f := l.file
	if f == nil {
		return nil
	}
	before := f.size
	defer func() {
		if l.attached {
			l.publish(func(p *Progress) { p.Size += f.size - before })
		}
	}()
	if err := f.writeRest(); err != nil || f.framed == g.end {
		return err
	}
	if heartbeat := g.end.Mark == f.framed.Mark; heartbeat && f.idle && !force && time.Since(f.statedAt) < heartbeatInterval {
		return nil
	}
	f.framed = g.end
	return f.writeFrame(g.commands, g.loans, g.end.Position, policy.Timestamps)
}

func (l *Log) publish(change func(*Progress)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.progress)
}

func (l *Log) syncLoop() {
	tick := time.NewTicker(syncInterval)
	defer tick.Stop()
	for {
		select {
		case <-l.stop:
			return
		case <-tick.C:
		}
		l.mu.Lock()
		due := l.policy.Fsync == FsyncEverySecond && (!l.policy.QuietRewrite || l.rewrites == 0)
		l.mu.Unlock()
		if due {
			_ = l.sync(false, func() {}) // flush finds it in syncErr
			l.signal()
		}
	}
}

// sync makes what is written durable. It does not hold up writing. Heartbeats
// alone are not worth an fsync, unless it is forced. durable is called after one that worked.
func (l *Log) sync(force bool, durable func()) error {
	l.syncing.Lock()
	defer l.syncing.Unlock()
	l.mu.Lock()
	p, err := l.progress, l.syncErr
	l.mu.Unlock()
	// A second fsync after a failed one would succeed, without the data.
	if err != nil || l.file == nil || p.Detached || !force && p.Written.Mark == p.Synced.Mark {
		return err
	}
	began := time.Now()
	if err = l.file.file.Sync(); err != nil {
		err = fmt.Errorf("syncing the append-only log: %w", err)
	} else {
		durable()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.progress.LastSync = time.Since(began)
	if l.syncErr = err; err == nil {
		if l.progress.Synced = p.Written; l.progress.Written.Mark == p.Written.Mark {
			l.progress.Synced = l.progress.Written
		}
	}
	return err
}

// witness reports the last frame of a file that has just been synced. The caller holds disk.
func (l *Log) witness() {
	l.mu.Lock()
	policy := l.policy
	l.mu.Unlock()
	if policy.Witness != nil && policy.Fsync == FsyncAlways && len(l.file.unwritten) == 0 {
		policy.Witness(l.file.stated)
	}
}

func (l *Log) syncOrLose(force bool) {
	if err := l.sync(force, l.witness); err != nil {
		l.lose(err)
	}
}

// lose detaches a log whose file can no longer be trusted to hold what was written to it.
func (l *Log) lose(err error) {
	l.lost = err
	l.dropFile()
}

// dropFile detaches the log. An increment that no manifest lists is removed.
func (l *Log) dropFile() {
	if l.file != nil && l.file.disposable {
		_ = l.loc.FS.Remove(l.loc.path(l.file.name))
	}
	l.attached = false
	l.swapFile(nil)
	l.publish(func(p *Progress) { p.Detached, l.syncErr = true, nil })
}

func (l *Log) swapFile(next *increment) {
	l.syncing.Lock()
	defer l.syncing.Unlock()
	if l.file != nil {
		_ = l.file.file.Close() // what matters has been synced
	}
	l.file = next
}
