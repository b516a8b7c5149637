package journal

import (
	"hash/maphash"

	"picket/replication"
)

const (
	// traceBuckets of a cache line each make 256 KiB.
	traceBuckets = 1 << 12
	// maxTraced is the most keys that are listed for a unit. One that has more counts as changing all.
	maxTraced = 1 << 12
)

var traceSeed = maphash.MakeSeed()

// Trace knows where in the stream each key last changed, so that a read need not wait for
// the changes to other keys. Whenever it cannot tell, it errs toward a later place.
//
// Between BeginCommand and EndCommand, report every key that is looked at or may be changed. Outside them, report those that are changed.
type Trace struct {
	on bool
	// buckets is nil until a key has changed.
	buckets *[traceBuckets]traceBucket
	// floor is the last change that may have been to any key.
	floor replication.Offset

	// changed are the hashes of the open unit's keys, unless changedAll.
	changed    []uint64
	changedAll bool

	// inCommand is true while a command runs. It has seen the stream up to seen, if sawKey and not sawAll.
	inCommand, sawKey, sawAll bool
	seen                      replication.Offset
}

// traceBucket has the latest changes to the keys whose hashes lead to it.
type traceBucket struct {
	latest [3]keyChange
	// displaced is the last of the changes that made room for those.
	displaced replication.Offset
	_         [8]byte
}

type keyChange struct {
	hash uint64
	end  replication.Offset
}

func (b *traceBucket) lastChange(hash uint64) replication.Offset {
	for i := range b.latest {
		if c := &b.latest[i]; c.hash == hash && c.end != 0 {
			return c.end
		}
	}
	return b.displaced
}

func (b *traceBucket) note(change keyChange) {
	oldest := &b.latest[0]
	for i := range b.latest {
		c := &b.latest[i]
		if c.hash == change.hash {
			c.end = change.end
			return
		}
		if c.end < oldest.end {
			oldest = c
		}
	}
	b.displaced, *oldest = max(b.displaced, oldest.end), change
}

// On reports whether keys are to be reported.
func (t *Trace) On() bool { return t.on }

// restart forgets what is known: any key may have changed at floor, or in the open unit.
func (t *Trace) restart(on bool, floor replication.Offset, unitChanges bool) {
	*t = Trace{on: on, floor: floor, changedAll: unitChanges}
}

// BeginCommand starts a client's command. The commands that it calls are a part of it.
func (t *Trace) BeginCommand() { t.inCommand, t.sawKey, t.sawAll, t.seen = true, false, false, t.floor }

// EndCommand comes after the command's unit and its reply have ended.
func (t *Trace) EndCommand() { t.inCommand, t.changed, t.changedAll = false, t.changed[:0], false }

// Sees reports a look at a key, which may be missing.
func (t *Trace) Sees(db int, key []byte) { t.see(db, key) }

func (t *Trace) see(db int, key []byte) (hash uint64) {
	const oddMultiplier = 0x9e3779b97f4a7c15
	hash, t.sawKey = maphash.Bytes(traceSeed, key)+uint64(db)*oddMultiplier, true
	if t.buckets != nil {
		t.seen = max(t.seen, t.buckets[hash%traceBuckets].lastChange(hash))
	}
	return hash
}

// Changes reports a key that is looked at and may be changed. If the unit changes any data, the key counts as changed.
func (t *Trace) Changes(db int, key []byte) {
	switch hash, n := t.see(db, key), len(t.changed); {
	case n > 0 && t.changed[n-1] == hash:
	case n == maxTraced:
		t.changedAll = true
	default:
		t.changed = append(t.changed, hash)
	}
}

// SeesAll reports a look at something other than single keys.
func (t *Trace) SeesAll() { t.sawAll = true }

// ChangesAll reports a change to something other than single keys.
func (t *Trace) ChangesAll() { t.changedAll = true }

// place gives the end of a unit that changed data to its keys. One that named none may have changed any.
func (t *Trace) place(end replication.Offset) {
	if t.changedAll || len(t.changed) == 0 {
		t.floor = end
	} else {
		if t.buckets == nil {
			t.buckets = new([traceBuckets]traceBucket)
		}
		for _, hash := range t.changed {
			t.buckets[hash%traceBuckets].note(keyChange{hash, end})
		}
	}
	if t.sawAll = true; !t.inCommand { // a command's keys stay, in case it goes on in another unit
		t.EndCommand()
	}
}

// SetGated says whether replies wait for replicas. If so, each commit of changes ends with a
// request that the replicas acknowledge it, and keys are traced.
func (j *Journal) SetGated(gated bool) {
	if j.AsksForAcks = gated; gated != j.Trace.on {
		j.restartTrace(gated)
	}
}

func (j *Journal) restartTrace(on bool) { j.Trace.restart(on, j.lastChange.Offset, j.unitChanges) }

// ReadDependency is Dependency for the reply to the present command, if that has changed nothing.
// Only the wait for replicas is narrowed to its keys. The wait for the AOF is the same in every mode.
func (j *Journal) ReadDependency() Point {
	need := j.Dependency()
	if t := &j.Trace; t.inCommand && t.sawKey && !t.sawAll && !j.unitChanges {
		need.Offset = t.seen
	}
	return need
}
