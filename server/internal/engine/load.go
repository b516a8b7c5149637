package engine

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"
	"time"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/vfs"
	"picket/server/internal/command"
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

// noteLoaded needs no lock.
func (e *Engine) noteLoaded(done, total int64) error {
	p := &e.disk.load
	p.done.Store(done)
	p.total.Store(total)
	if done == 0 {
		p.logged = time.Now()
	} else if time.Since(p.logged) >= loadLogInterval {
		p.logged = time.Now()
		e.logger.Info().Int64("percent", 100*done/max(total, done)).Str("read", humanBytes(done)).Msg("Loading")
	}
	return e.ctx.Err()
}

// loadData runs without the lock, while e.loading is set, and returns soon after e.ctx ends.
func (e *Engine) loadData() error {
	e.lock()
	cfg := e.cfg
	e.unlock()
	if err := vfs.RemoveAbandoned(e.disk.fs, cfg.Dir); err != nil {
		e.logger.Debug().Err(err).Msg("Could not look for abandoned temporary files")
	}
	if !cfg.Appendonly {
		return e.loadDump(cfg)
	}
	log, err := aof.Open(e.aofLocation(cfg))
	if err != nil {
		return err
	}
	if err := log.Unlocked(); err != nil {
		e.logger.Warn().Err(err).Msg("Cannot lock the append-only log; let no other server open it")
	}
	found, err := log.Exists()
	if found {
		err = e.loadAOF(log, cfg)
	} else if err == nil {
		err = e.loadDump(cfg) // it seeds the new log
	}
	if err != nil {
		_ = log.Close()
		return err
	}
	e.lock()
	e.repl.Inherit(e.state.lastMark())
	err = e.startAOF(log)
	e.unlock()
	if err == nil {
		err = e.await(e.attachAOF)
	}
	if err != nil {
		return fmt.Errorf("cannot start the append-only log: %w", err)
	}
	return nil
}

func (e *Engine) loadDump(cfg *config.Server) error {
	path, began := cfg.Path(cfg.Dbfilename), time.Now()
	data, err := e.readDump(path, e.withLock)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot load %s: %w", path, err)
	}
	e.lock()
	defer e.unlock()
	e.adopt(data)
	if data.position.ReplID != "" {
		e.repl.Restore(data.position)
	}
	e.logger.Info().Str("file", path).Int("keys", e.keys.Len()).Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("Loaded the snapshot")
	return nil
}

// A locker runs a function under the lock: withLock at start, and alreadyLocked for DEBUG.
type locker func(func())

func (e *Engine) withLock(f func()) {
	e.lock()
	defer e.unlock()
	f()
}

func alreadyLocked(f func()) { f() }

func (e *Engine) readDump(path string, locked locker) (*dataset, error) {
	file, err := vfs.Open(e.disk.fs, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := e.disk.fs.Stat(path)
	if err != nil {
		return nil, err
	}
	var loader *snapshotLoader
	locked(func() { loader = e.newLoader(info.Size() / smallestKey) })
	return loader.load(e.ctx, bufio.NewReaderSize(&dumpReader{engine: e, file: file, size: info.Size()}, loadBuffer))
}

// dumpReader reports how much of a snapshot file has been read.
type dumpReader struct {
	engine     *Engine
	file       io.Reader
	done, size int64
}

func (r *dumpReader) Read(p []byte) (int, error) {
	if err := r.engine.noteLoaded(r.done, r.size); err != nil {
		return 0, err
	}
	n, err := r.file.Read(p)
	r.done += int64(n)
	return n, err
}

// aofLoader replays an AOF. Unless its caller holds the lock, it takes that for as long as one read's commands last.
type aofLoader struct {
	engine       *Engine
	session      *session
	callerLocked bool
	holding      bool
	failures     int
}

func (l *aofLoader) hold() {
	if !l.holding && !l.callerLocked {
		l.engine.lock()
		l.holding = true
	}
}

func (l *aofLoader) release() {
	if l.holding {
		l.engine.unlock()
		l.holding = false
	}
}

func (l *aofLoader) replay() aof.Replay {
	l.session = l.engine.replaySession()
	return aof.Replay{Snapshot: l.snapshot, Command: l.command, Progress: func(done, total int64) error {
		l.release()
		return l.engine.noteLoaded(done, total)
	}}
}

func (l *aofLoader) snapshot(in *bufio.Reader) error {
	e := l.engine
	l.hold()
	if e.keys.Len() > 0 {
		return errors.New("only the first file of a log may hold a snapshot")
	}
	loader := e.newLoader(e.disk.load.total.Load() / smallestKey)
	l.release()
	data, err := loader.load(e.ctx, in)
	if err == nil {
		l.hold()
		e.adopt(data)
	}
	return err
}

// command stops the load at what this server cannot run. A command that fails for another reason did so the first time too.
func (l *aofLoader) command(db int, args [][]byte) error {
	e := l.engine
	l.hold()
	switch cmd := e.commands.lookupLogged(args); {
	case cmd == nil:
		return fmt.Errorf("unknown command %.100q", args[0])
	case cmd.role&roleHeartbeat != 0:
		return nil
	case !cmd.accepts(len(args)):
		return fmt.Errorf("wrong number of arguments for %s", cmd.name)
	case cmd.Flags.Has(command.Admin) || cmd.role&^roleScript != 0: // before 7.0, Redis could log a script in place of its effects
		return fmt.Errorf("%s does not belong in a log", cmd.name)
	case db >= e.keys.Databases():
		return fmt.Errorf("it writes to database %d, and databases is set to %d", db, e.keys.Databases())
	}
	switch reply := e.replay(l.session, db, args); {
	case reply == command.ErrSyntax, strings.HasPrefix(reply, "NOSCRIPT "): // a later Redis's option, or a script that the log lacks
		return fmt.Errorf("%.100q cannot be run: %s", args[0], reply)
	case strings.HasPrefix(reply, "ERR Bad data format"), strings.HasPrefix(reply, "ERR DUMP payload"):
		return fmt.Errorf("%.100q of %.100q cannot be run: %s", args[0], args[1], reply)
	case reply != "":
		if l.failures++; l.failures == 1 {
			e.logger.Warn().Bytes("command", args[0]).Str("reply", reply).Msg("A command in the append-only log fails")
		}
	}
	return nil
}

func (e *Engine) loadAOF(log *aof.Log, cfg *config.Server) error {
	loader, began := &aofLoader{engine: e}, time.Now()
	defer loader.release()
	replay := loader.replay()
	loader.hold()
	// An exact position is worth more to these than the start of a write that was never finished.
	replay.WholeFrames = cfg.Replicaof.IsSet() || e.repl.Guard.Guarded()
	loader.release()

	summary, err := log.Load(replay, cfg.AOFLoadTruncated)
	if damage, ok := errors.AsType[*aof.DamageError](err); ok && !damage.Torn {
		// Whatever repairs it drops writes, and after a power cut the mark may be too old to show that.
		loader.hold()
		e.repl.Guard.Disinherit(e.clock.now, "its append-only log is damaged")
	}
	if err != nil {
		return fmt.Errorf("cannot load the append-only log: %w%s", err, e.repairAdvice(err, cfg))
	}
	if cut := summary.Cut; cut != nil {
		e.logger.Warn().Str("file", cut.Path).Int64("offset", cut.Offset).Str("cause", cut.Reason).Str("kept", summary.KeptAside).
			AnErr("not_kept", summary.NotKept).Msg("Cut off the torn end of the append-only log")
	}
	loader.hold()
	e.disk.saves.dirty = e.dirty
	for _, cmd := range e.commands.all { // what was replayed is not this run's work
		cmd.stats = commandStats{}
	}
	e.stats.commands = 0
	if p := summary.Position; summary.Exact && len(p.ReplID) == replIDLength && p.DB < e.keys.Databases() {
		e.repl.Restore(p)
	}
	e.logger.Info().Int("keys", e.keys.Len()).Int64("commands", summary.Commands).Int("failed", loader.failures).
		Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("Loaded the append-only log")
	return nil
}

func (e *Engine) repairAdvice(err error, cfg *config.Server) string {
	damage, ok := errors.AsType[*aof.DamageError](err)
	if !ok {
		return ""
	}
	if damage.Torn {
		return "; set aof-load-truncated yes to have the end cut off and kept aside"
	}
	target := e.aofLocation(cfg).ManifestPath()
	if _, err := e.disk.fs.Stat(target); err != nil {
		target = damage.Path
	}
	return "; restore a backup, or drop everything from there on with: picket check --fix " + target
}

// dropExpired has a primary that has just started log the deletion of keys that died while it was down.
func (e *Engine) dropExpired() {
	for db := 0; db < e.keys.Databases() && e.mayAppend(); {
		_, found, roundEnded := e.sweep(db)
		e.disk.load.expired += found
		if roundEnded {
			db++
		}
	}
}
