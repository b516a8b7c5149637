package engine

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"picket/internal/config"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

const (
	poolSize = 16
	// Memory is tidied after so many evicted bytes, since the cron alone would not keep pace with the holes and the garbage.
	tidyEvery = 32 << 10
	// evictionSlice bounds the time that one command spends evicting, and the cron does the rest.
	// While the excess is growing the bound is urgentSlice, or large values would outrun the eviction of small ones.
	evictionSlice = 500 * time.Microsecond
	urgentSlice   = 5 * time.Millisecond
)

// victim is a key that may be evicted. The higher its score, the sooner.
type victim struct {
	score int64
	db    int
	key   []byte
}

type eviction struct {
	// pool keeps the best victims of earlier samples, by rising score.
	pool   []victim
	policy config.EvictionPolicy
	// spare is the buffer of the last victim.
	spare []byte
	// leftAt is the memory in use when eviction last stopped.
	leftAt int64
	// untidied counts the bytes evicted since memory was last tidied.
	untidied int
}

// boundedMemory is what maxmemory bounds: the data, the clients, their tracked keys and the scripts.
// As in Redis, it leaves out what is on its way to replicas and the AOF, which evictions add to.
func (e *Engine) boundedMemory() int64 {
	return int64(e.keys.Memory()+e.sessions.memory+e.tracking.memory()+e.scriptMemory()) + sessionBase
}

func (e *Engine) overMemory() bool {
	return e.cfg.Maxmemory > 0 && e.boundedMemory() > e.cfg.Maxmemory && (e.repl.IsPrimary() || !e.cfg.ReplicaIgnoreMaxmemory)
}

// makeRoom evicts, between units, and returns false if memory is over the limit with nothing left to evict.
func (e *Engine) makeRoom() bool {
	if !e.overMemory() || e.loading {
		return true
	}
	if e.cfg.MaxmemoryPolicy == config.NoEviction {
		return false
	}
	if e.repl.IsPrimary() && !e.mayAppend() {
		return true // writes are held back anyway
	}
	began := e.clock.now
	defer func() {
		e.eviction.leftAt = e.boundedMemory()
		e.clock.advance()
		e.sampleLatency("eviction-cycle", e.clock.now-began)
	}()
	for n := 1; e.overMemory(); n++ {
		if !e.evictOne() {
			// The index may be holding what the keys no longer need.
			if !e.keys.Tidy() {
				return false
			}
			e.keys.Settle()
		}
		if n%16 == 0 && time.Since(e.clock.started)-began > e.evictionBudget() {
			break
		}
	}
	return true
}

func (e *Engine) evictionBudget() time.Duration {
	if left := e.eviction.leftAt; left > 0 && e.boundedMemory() > left {
		return urgentSlice
	}
	return evictionSlice
}

func (e *Engine) evictOne() bool {
	v, ok := e.chooseVictim()
	if !ok {
		return false
	}
	before := e.keys.Memory()
	e.stats.evictedKeys++
	e.drop(v.db, v.key, command.EvictedEvents, "evicted")
	e.endUnit()
	e.keys.Settle()
	e.eviction.spare = v.key
	if e.eviction.untidied += before - e.keys.Memory(); e.eviction.untidied >= tidyEvery {
		e.eviction.untidied = 0
		e.keys.Tidy()
		e.keys.Settle()
		e.collectDeleted()
	}
	return true
}

func (e *Engine) chooseVictim() (victim, bool) {
	ev, policy := &e.eviction, e.cfg.MaxmemoryPolicy
	if ev.policy != policy {
		ev.policy, ev.pool = policy, nil
	}
	volatile := policy != config.AllkeysLRU && policy != config.AllkeysLFU && policy != config.AllkeysRandom
	for e.sampleVictims(volatile) {
		for len(ev.pool) > 0 {
			v := ev.pool[len(ev.pool)-1]
			ev.pool = ev.pool[:len(ev.pool)-1]
			if now := e.keys.DB(v.db).Peek(v.key); now.Exists() && (!volatile || now.Deadline != 0) {
				return v, true
			}
		}
	}
	return victim{}, false
}

// sampleVictims adds to the pool, and returns false if no key can be evicted.
func (e *Engine) sampleVictims(volatile bool) (found bool) {
	samples := e.cfg.MaxmemorySamples
	if e.eviction.policy == config.AllkeysRandom || e.eviction.policy == config.VolatileRandom {
		samples, e.eviction.pool = 1, e.eviction.pool[:0]
	}
	for db := range e.keys.Databases() {
		for range samples {
			sample, ok := e.keys.DB(db).Random(volatile)
			if !ok {
				break
			}
			found = true
			e.eviction.offer(e.score(sample), db, sample.Key)
		}
	}
	return found
}

func (e *Engine) score(s keyspace.Sample) int64 {
	switch e.eviction.policy {
	case config.AllkeysLRU, config.VolatileLRU:
		return e.keys.Usage.Idle(s.Clock)
	case config.AllkeysLFU, config.VolatileLFU:
		return -int64(e.keys.Usage.Frequency(s.Clock))
	case config.VolatileTTL:
		return -s.Deadline
	}
	return rand.Int64N(math.MaxInt64)
}

func (ev *eviction) offer(score int64, db int, key []byte) {
	buf := ev.spare
	if len(ev.pool) < poolSize {
		ev.spare = nil
	} else if score <= ev.pool[0].score {
		return
	} else {
		buf = ev.pool[0].key
		ev.pool = slices.Delete(ev.pool, 0, 1)
	}
	i, _ := slices.BinarySearchFunc(ev.pool, score, func(v victim, score int64) int { return cmp.Compare(v.score, score) })
	ev.pool = slices.Insert(ev.pool, i, victim{score, db, append(buf[:0], key...)})
}
