package persist

import (
	"cmp"
	"context"
	"io"
	"runtime"
	"strconv"
	"sync"
	"time"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/internal/version"
	"picket/rdb"
	"picket/server/internal/family/scripting"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/codec"
)

// The properties in which a snapshot states its position, as Redis names them.
const (
	auxReplID   = "repl-id"
	auxOffset   = "repl-offset"
	auxStreamDB = "repl-stream-db"
)

// auxShard holds a shard.State. Redis skips a property that it does not know.
const auxShard = "picket-shard"

// Snapshot is the data, the function libraries and the position at one moment.
type Snapshot struct {
	disk *Disk
	// ctx aborts the writing.
	ctx context.Context
	// keys is nil once it has been walked, or if only the functions are wanted.
	keys      *keyspace.Snapshot
	functions []string
	shard     *shard.State
	position  aof.Position
	unixTime  int64
	memory    int
	options   rdb.WriterOptions
	// clocks says that eviction needs the keys' clocks.
	clocks  bool
	aofBase bool
	// mu is taken for each step of the walk.
	mu sync.Locker
}

// BeginSnapshot commits the journal and starts a snapshot, between units. Write or release must follow.
func (d *Disk) BeginSnapshot(functionsOnly bool) (*Snapshot, error) {
	if functionsOnly {
		return d.beginSnapshot(nil, nil)
	}
	return d.beginSnapshot(d.host.Data().Shard, d.host.Data().Keys.Snapshot)
}

// BeginSnapshotOf is BeginSnapshot for the keys of some slots, as the data of a standalone server.
func (d *Disk) BeginSnapshotOf(set *slots.Set) (*Snapshot, error) {
	return d.beginSnapshot(nil, func() (*keyspace.Snapshot, error) { return d.host.Data().Keys.SnapshotOf(set) })
}

func (d *Disk) beginSnapshot(state *shard.State, keys func() (*keyspace.Snapshot, error)) (*Snapshot, error) {
	d.node.Journal.Commit()
	policy := d.host.Config().MaxmemoryPolicy
	snap := &Snapshot{
		disk: d, mu: d.host, ctx: d.ctx, shard: state, functions: scripting.Sources(d.host.Data().Functions), position: d.node.Journal.Position(),
		unixTime: time.Now().Unix(), memory: d.host.Data().Keys.Memory(),
		options: rdb.WriterOptions{Compress: d.host.Config().Rdbcompression, NoChecksum: !d.host.Config().Rdbchecksum},
		clocks:  d.host.Data().Keys.Usage.LFU || policy == config.AllkeysLRU || policy == config.VolatileLRU,
	}
	if keys != nil {
		var err error
		if snap.keys, err = keys(); err != nil {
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

// Write writes the RDB, without the lock. It stops early if out fails, the snapshot is aborted or the node stops.
func (s *Snapshot) Write(out io.Writer) error {
	defer s.release()
	s.disk.State.awaitSaves()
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

func (s *Snapshot) writeHeader(w *rdb.Writer) {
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
	if s.shard != nil {
		w.Aux(auxShard, slots.Encode(s.shard))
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

func (s *Snapshot) step(batch *keyspace.Batch) {
	runtime.Gosched() // clients go first where cores are few
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.keys.Next(batch) {
		s.keys = nil
	}
}

// release gives up what has not been written. Like Write, it runs without the lock.
func (s *Snapshot) release() {
	if s.keys == nil {
		return
	}
	s.mu.Lock()
	s.keys.Abandon()
	s.mu.Unlock()
	for batch := new(keyspace.Batch); s.keys != nil; {
		s.step(batch)
	}
}
