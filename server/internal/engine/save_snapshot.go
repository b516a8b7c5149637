package engine

import (
	"cmp"
	"context"
	"io"
	"runtime"
	"strconv"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/version"
	"picket/rdb"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
)

// The properties in which a snapshot states its position, as Redis names them.
const (
	auxReplID   = "repl-id"
	auxOffset   = "repl-offset"
	auxStreamDB = "repl-stream-db"
)

// snapshot is the data, the function libraries and the position at one moment.
type snapshot struct {
	engine *Engine
	// ctx aborts the writing.
	ctx context.Context
	// keys is nil once it has been walked, or if only the functions are wanted.
	keys      *keyspace.Snapshot
	functions []string
	position  aof.Position
	unixTime  int64
	memory    int
	options   rdb.WriterOptions
	// clocks says that eviction needs the keys' clocks.
	clocks  bool
	aofBase bool
	// locked says that writeTo's caller holds the lock throughout.
	locked bool
}

// beginSnapshot commits the log and starts a snapshot, between units. writeTo or release must follow.
func (e *Engine) beginSnapshot(functionsOnly bool) (*snapshot, error) {
	e.journal.Commit()
	policy := e.cfg.MaxmemoryPolicy
	snap := &snapshot{
		engine: e, ctx: e.ctx, functions: e.functionSources(), position: e.journal.Position(),
		unixTime: e.clock.unixMillis() / 1000, memory: e.keys.Memory(),
		options: rdb.WriterOptions{Compress: e.cfg.Rdbcompression, NoChecksum: !e.cfg.Rdbchecksum},
		clocks:  e.keys.Usage.LFU || policy == config.AllkeysLRU || policy == config.VolatileLRU,
	}
	if !functionsOnly {
		var err error
		if snap.keys, err = e.keys.Snapshot(); err != nil {
			return nil, err
		}
		if snap.keys.Deduplicates {
			snap.options.Version = rdb.VersionProducers
		} else if snap.keys.ElementDeadlines {
			snap.options.Version = rdb.VersionFieldExpiry
		}
	}
	return snap, nil
}

// writeTo writes the RDB, without the lock. It stops early if out fails, the snapshot is aborted or the engine stops.
func (s *snapshot) writeTo(out io.Writer) error {
	defer s.release()
	w := rdb.NewWriter(out, s.options)
	s.writeHeader(w)
	var batch keyspace.Batch
	for s.keys != nil {
		if err := cmp.Or(s.ctx.Err(), w.Err()); err != nil {
			return err
		}
		usage := s.keys.Usage
		s.step(&batch)
		for item := range batch.All {
			key := rdb.Key{DB: item.DB, Name: item.Key, ExpireAt: item.Deadline}
			switch {
			case s.clocks && usage.LFU:
				key.Freq, key.HasFreq = uint8(usage.Frequency(item.Clock)), true
			case s.clocks:
				key.IdleSeconds, key.HasIdle = usage.Idle(item.Clock), true
			}
			w.Key(key)
			codec.Encode(w, item.Value)
		}
	}
	return w.Close()
}

func (s *snapshot) writeHeader(w *rdb.Writer) {
	number := func(name string, n int64) { w.Aux(name, strconv.FormatInt(n, 10)) }
	w.Aux("redis-ver", version.Redis)
	w.Aux("picket-ver", version.Picket)
	number("redis-bits", strconv.IntSize)
	number("ctime", s.unixTime)
	number("used-mem", int64(s.memory))
	if s.aofBase { // the increment after it states the position
		number("aof-base", 1)
	} else {
		number(auxStreamDB, int64(s.position.DB))
		w.Aux(auxReplID, s.position.ReplID)
		number(auxOffset, s.position.Offset)
	}
	for _, source := range s.functions {
		w.Function([]byte(source))
	}
	if s.keys == nil {
		return
	}
	for db, size := range s.keys.Sizes {
		if size.Keys > 0 {
			w.SizeHint(db, size.Keys, size.Volatile)
		}
	}
}

func (s *snapshot) step(batch *keyspace.Batch) {
	if !s.locked {
		runtime.Gosched() // clients go first where cores are few
		s.engine.lock()
		defer s.engine.mu.Unlock()
	}
	if !s.keys.Next(batch) {
		s.keys = nil
	}
}

// release gives up what has not been written. Like writeTo, it runs without the lock.
func (s *snapshot) release() {
	if s.keys == nil {
		return
	}
	if s.locked {
		s.keys.Abandon()
	} else {
		s.engine.lock()
		s.keys.Abandon()
		s.engine.mu.Unlock()
	}
	for batch := new(keyspace.Batch); s.keys != nil; {
		s.step(batch)
	}
}
