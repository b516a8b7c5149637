package persist

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"picket/aof"
	"picket/internal/conncmd"
	"picket/internal/resp"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/rdb"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/script"
	"picket/server/internal/value/codec"
)

const (
	// streamedKeys is how many keys the index is made ready for on the word of a snapshot whose size is unknown.
	streamedKeys = 2 << 20
	// smallestKey is the fewest bytes that a key takes in a snapshot of any size.
	smallestKey = 4
	// loadCheckInterval is how many records are read between looks at the context.
	loadCheckInterval = 1024
	maxBatchedValue   = 1 << 10
	replIDLength      = 40
)

// Dataset is a node's data. One that has been read, and never comes into use, is freed with Keys.FlushAll.
type Dataset struct {
	Keys      *keyspace.Keyspace
	Functions *script.Libraries
	// Shard is nil for the data of a standalone server.
	Shard *shard.State
	// Position has no ReplID if the snapshot states none.
	Position aof.Position
}

// snapshotLoader builds a Dataset. It needs no lock.
type snapshotLoader struct {
	Dataset
	limits command.Limits
	// credible is how many more keys size hints may claim.
	credible  int64
	sources   []string
	hasOffset bool
	scratch   []byte
	batch     keyBatch
	duplicate error
}

func (d *Disk) newLoader(credibleKeys int64) *snapshotLoader {
	empty, limits := d.host.NewData()
	return &snapshotLoader{Dataset: empty, limits: limits, credible: credibleKeys}
}

// ReadSnapshot reads one RDB beside the live data, without the lock. It keeps expired keys: only a primary's journal removes them.
func (d *Disk) ReadSnapshot(ctx context.Context, in *bufio.Reader) (*Dataset, error) {
	d.host.Lock()
	l := d.newLoader(streamedKeys)
	d.host.Unlock()
	return l.load(ctx, in)
}

func (l *snapshotLoader) load(ctx context.Context, in *bufio.Reader) (*Dataset, error) {
	err := l.readRecords(ctx, in)
	if err == nil {
		if _, err = l.Functions.Load(l.sources, false, 0); err != nil {
			err = fmt.Errorf("a function library does not load: %w", err)
		}
	}
	if errors.Is(err, rdb.ErrForeign) {
		err = fmt.Errorf("%w; picket check lists all such data in a file", err)
	}
	if err != nil {
		l.Keys.FlushAll()
		return nil, err
	}
	if !l.hasOffset {
		l.Position.ReplID = ""
	}
	return &l.Dataset, nil
}

func (l *snapshotLoader) readRecords(ctx context.Context, in *bufio.Reader) error {
	r, err := rdb.NewReader(in)
	for n := 0; err == nil; n++ {
		var rec *rdb.Record
		if rec, err = r.Next(); errors.Is(err, io.EOF) {
			l.flush()
			return l.duplicate
		} else if err == nil {
			err = l.add(r, rec)
		}
		if err == nil && n%loadCheckInterval == 0 {
			l.Keys.Settle()
			err = cmp.Or(l.duplicate, ctx.Err())
		}
	}
	return err
}

func (l *snapshotLoader) add(r *rdb.Reader, rec *rdb.Record) error {
	switch {
	case rec.Kind == rdb.Aux && string(rec.Name) == auxShard:
		var err error
		l.Shard, err = slots.Decode[shard.State](string(rec.Value))
		return err
	case rec.Kind == rdb.Aux:
		l.addProperty(string(rec.Name), rec.Value)
	case rec.Kind == rdb.Function:
		l.sources = append(l.sources, string(rec.Value))
	case rec.DB >= l.Keys.Databases():
		return fmt.Errorf("it has keys in database %d, and databases is set to %d", rec.DB, l.Keys.Databases())
	case rec.Kind == rdb.SizeHint:
		n := min(rec.Keys, uint64(l.credible))
		l.credible -= int64(n)
		l.Keys.DB(rec.DB).Reserve(int(n))
	default:
		if err := l.addKey(r, rec); err != nil {
			return fmt.Errorf("key %.100q: %w", rec.Name, err)
		}
	}
	return nil
}

func (l *snapshotLoader) addProperty(name string, value []byte) {
	n, isInt := resp.ParseInt(value)
	switch {
	case name == auxReplID && len(value) == replIDLength && conncmd.IsPlainWord(value):
		l.Position.ReplID = string(value)
	case name == auxOffset && isInt && n >= 0:
		l.Position.Offset, l.hasOffset = n, true
	case name == auxStreamDB && isInt && n >= 0 && n <= math.MaxInt32:
		l.Position.DB = int(n)
	}
}

func (l *snapshotLoader) addKey(r *rdb.Reader, rec *rdb.Record) error {
	value, err := codec.Decode(r, rec, &l.limits, &l.scratch)
	if err != nil {
		if errors.Is(err, codec.ErrEmpty) {
			return r.Err()
		}
		return err
	}
	if rec.DB != l.batch.db {
		l.flush()
	}
	l.batch.add(rec, value)
	if len(l.batch.keys) == keyspace.WarmBatch || len(value.Bytes) > maxBatchedValue {
		l.flush()
	}
	return nil
}

// keyBatch holds keys of one database until their places in the index can be fetched
// together. One at a time, waiting for memory would be half of the work of a load.
type keyBatch struct {
	db     int
	keys   []loadedKey
	names  [][]byte
	copies []byte
}

type loadedKey struct {
	rdb.Key
	value keyspace.Value
}

// add copies a value's bytes unless they are many, in which case the batch must be flushed before the next read.
func (b *keyBatch) add(rec *rdb.Record, value keyspace.Value) {
	key := loadedKey{rec.Key, value}
	key.Name = b.keep(rec.Name)
	if len(value.Bytes) <= maxBatchedValue {
		key.value.Bytes = b.keep(value.Bytes)
	}
	b.db, b.keys, b.names = rec.DB, append(b.keys, key), append(b.names, key.Name)
}

func (b *keyBatch) keep(p []byte) []byte {
	b.copies = append(b.copies, p...)
	return b.copies[len(b.copies)-len(p):]
}

func (l *snapshotLoader) flush() {
	b := &l.batch
	table, usage := l.Keys.DB(b.db), &l.Keys.Usage
	table.Warm(b.names)
	for i := range b.keys {
		switch key := &b.keys[i]; {
		case !table.Put(key.Name, key.value):
			l.duplicate = fmt.Errorf("%w: key %.100q appears twice", rdb.ErrCorrupt, key.Name)
		case key.HasFreq && usage.LFU:
			table.SetClock(key.Name, usage.ClockForFrequency(int(key.Freq)))
		case key.HasIdle && !usage.LFU:
			table.SetClock(key.Name, usage.ClockForIdle(key.IdleSeconds))
		}
	}
	b.keys, b.names, b.copies = b.keys[:0], b.names[:0], b.copies[:0]
}
