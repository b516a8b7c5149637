package persist

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/vfs"
	"picket/server/internal/command"
	"picket/server/internal/report"
)

const (
	loadBuffer      = 256 << 10
	loadLogInterval = 2 * time.Second
)

type loadProgress struct {
	// done and total are bytes. The loader sets them without the lock.
	done, total atomic.Int64
	logged      time.Time
	// keys counts those of the last snapshot that was loaded, and expired those that were then found dead.
	keys, expired int
}

// noteProgress needs no lock.
func (d *Disk) noteProgress(done, total int64) error {
	p := &d.load
	p.done.Store(done)
	p.total.Store(total)
	if done == 0 {
		p.logged = time.Now()
	} else if time.Since(p.logged) >= loadLogInterval {
		p.logged = time.Now()
		d.logger.Info().Int64("percent", 100*done/max(total, done)).Str("read", report.Bytes(done)).Msg("Loading")
	}
	return d.ctx.Err()
}

// Load reads the data at start, and opens the AOF. It runs without the lock, and returns soon after the node stops.
func (d *Disk) Load() error {
	d.host.Lock()
	cfg := d.host.Config()
	d.host.Unlock()
	if err := vfs.RemoveAbandoned(d.FS, cfg.Dir); err != nil {
		d.logger.Debug().Err(err).Msg("Could not look for abandoned temporary files")
	}
	if !cfg.Appendonly {
		return d.loadDump(cfg)
	}
	log, err := aof.Open(d.aofLocation(cfg))
	if err != nil {
		return err
	}
	if err := log.Unlocked(); err != nil {
		d.logger.Warn().Err(err).Msg("Cannot lock the append-only log; let no other server open it")
	}
	found, err := log.Exists()
	if found {
		err = d.loadAOF(log, cfg)
	} else if err == nil {
		err = d.loadDump(cfg) // it seeds the new log
	}
	if err != nil {
		_ = log.Close()
		return err
	}
	d.host.Lock()
	d.node.Inherit(d.State.lastMark())
	err = d.startAOF(log)
	d.host.Unlock()
	if err == nil {
		err = d.await(d.attachAOF)
	}
	if err != nil {
		return fmt.Errorf("cannot start the append-only log: %w", err)
	}
	return nil
}

func (d *Disk) loadDump(cfg *config.Server) error {
	path, began := cfg.Path(cfg.Dbfilename), time.Now()
	data, err := d.readDump(path, d.host)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot load %s: %w", path, err)
	}
	d.host.Lock()
	defer d.host.Unlock()
	d.host.Adopt(data)
	if data.Position.ReplID != "" {
		d.node.Restore(data.Position)
	}
	d.logger.Info().Str("file", path).Int("keys", d.host.Data().Keys.Len()).Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("Loaded the snapshot")
	return nil
}

func (d *Disk) withLock(f func()) {
	d.host.Lock()
	defer d.host.Unlock()
	f()
}

func (d *Disk) readDump(path string, mu sync.Locker) (*Dataset, error) {
	file, err := vfs.Open(d.FS, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := d.FS.Stat(path)
	if err != nil {
		return nil, err
	}
	mu.Lock()
	loader := d.newLoader(info.Size() / smallestKey)
	mu.Unlock()
	return loader.load(d.ctx, bufio.NewReaderSize(&dumpReader{disk: d, file: file, size: info.Size()}, loadBuffer))
}

// dumpReader reports how much of a snapshot file has been read.
type dumpReader struct {
	disk       *Disk
	file       io.Reader
	done, size int64
}

func (r *dumpReader) Read(p []byte) (int, error) {
	if err := r.disk.noteProgress(r.done, r.size); err != nil {
		return 0, err
	}
	n, err := r.file.Read(p)
	r.done += int64(n)
	return n, err
}

// aofLoader replays an AOF. It takes mu for as long as one read's commands last.
type aofLoader struct {
	disk *Disk
	// apply is the host's.
	apply    func(db int, args [][]byte) (errorReply string, err error)
	mu       sync.Locker
	holding  bool
	failures int
}

func (l *aofLoader) lock() {
	if !l.holding {
		l.mu.Lock()
		l.holding = true
	}
}

func (l *aofLoader) unlock() {
	if l.holding {
		l.mu.Unlock()
		l.holding = false
	}
}

func (l *aofLoader) replay() aof.Replay {
	l.apply = l.disk.host.Replayer()
	return aof.Replay{Snapshot: l.snapshot, Command: l.command, Progress: func(done, total int64) error {
		l.unlock()
		return l.disk.noteProgress(done, total)
	}}
}

func (l *aofLoader) snapshot(in *bufio.Reader) error {
	d := l.disk
	l.lock()
	if d.host.Data().Keys.Len() > 0 {
		return errors.New("only the first file of a log may hold a snapshot")
	}
	loader := d.newLoader(d.load.total.Load() / smallestKey)
	l.unlock()
	data, err := loader.load(d.ctx, in)
	if err == nil {
		l.lock()
		d.host.Adopt(data)
	}
	return err
}

func (d *Disk) loadAOF(log *aof.Log, cfg *config.Server) error {
	loader, began := &aofLoader{disk: d, mu: d.host}, time.Now()
	defer loader.unlock()
	replay := loader.replay()
	loader.lock()
	// An exact position is worth more to these than the start of a write that was never finished.
	replay.WholeFrames = cfg.Replicaof.IsSet() || d.node.Guard.Guarded()
	loader.unlock()

	summary, err := log.Load(replay, cfg.AOFLoadTruncated)
	if damage, ok := errors.AsType[*aof.DamageError](err); ok && !damage.Torn {
		// Whatever repairs it drops writes, and after a power cut the mark may be too old to show that.
		loader.lock()
		d.node.Guard.Disinherit(d.host.Now(), "its append-only log is damaged")
	}
	if err != nil {
		return fmt.Errorf("cannot load the append-only log: %w%s", err, d.repairAdvice(err, cfg))
	}
	if cut := summary.Cut; cut != nil {
		d.logger.Warn().Str("file", cut.Path).Int64("offset", cut.Offset).Str("cause", cut.Reason).Str("kept", summary.KeptAside).
			AnErr("not_kept", summary.NotKept).Msg("Cut off the torn end of the append-only log")
	}
	loader.lock()
	d.saves.dirty = d.Changes
	if p := summary.Position; summary.Exact && len(p.ReplID) == replIDLength && p.DB < d.host.Data().Keys.Databases() {
		d.node.Restore(p)
	}
	d.logger.Info().Int("keys", d.host.Data().Keys.Len()).Int64("commands", summary.Commands).Int("failed", loader.failures).
		Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("Loaded the append-only log")
	return nil
}

func (d *Disk) repairAdvice(err error, cfg *config.Server) string {
	damage, ok := errors.AsType[*aof.DamageError](err)
	if !ok {
		return ""
	}
	if damage.Torn {
		return "; set aof-load-truncated yes to have the end cut off and kept aside"
	}
	target := d.aofLocation(cfg).ManifestPath()
	if _, err := d.FS.Stat(target); err != nil {
		target = damage.Path
	}
	return "; restore a backup, or drop everything from there on with: picket check --fix " + target
}

// command stops the load at what this server cannot run. A command that fails for another reason did so the first time too.
func (l *aofLoader) command(db int, args [][]byte) error {
	l.lock()
	switch reply, err := l.apply(db, args); {
	case err != nil:
		return err
	case reply == command.ErrSyntax, strings.HasPrefix(reply, "NOSCRIPT "): // a later Redis's option, or a script that the log lacks
		return fmt.Errorf("%.100q cannot be run: %s", args[0], reply)
	case strings.HasPrefix(reply, "ERR Bad data format"), strings.HasPrefix(reply, "ERR DUMP payload"):
		return fmt.Errorf("%.100q of %.100q cannot be run: %s", args[0], args[1], reply)
	case reply != "":
		if l.failures++; l.failures == 1 {
			l.disk.logger.Warn().Bytes("command", args[0]).Str("reply", reply).Msg("A command in the append-only log fails")
		}
	}
	return nil
}

// Try reads a snapshot or a log as Load would, and writes no file. It runs without the lock.
func (d *Disk) Try(path string) error {
	if filepath.Ext(path) == ".rdb" {
		data, err := d.readDump(path, d.host)
		if err == nil {
			data.Keys.FlushAll()
		}
		return err
	}
	loader := &aofLoader{disk: d, mu: d.host}
	defer loader.unlock()
	_, err := aof.Check(d.FS, path, loader.replay())
	return err
}

// NoteLoaded records, for INFO, how many keys the last snapshot had, and NoteExpired how many were then found dead.
func (d *Disk) NoteLoaded(keys int) { d.load.keys, d.load.expired = keys, 0 }

// NoteExpired is described with NoteLoaded.
func (d *Disk) NoteExpired(keys int) { d.load.expired += keys }
