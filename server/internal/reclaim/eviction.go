package reclaim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"picket/internal/config"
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

// MakeRoom evicts for a while, between units. It returns false if memory is over the limit with nothing left to evict.
func (r *Reclaimer) MakeRoom() bool {
	began := time.Now()
	defer func() { r.eviction.leftAt = r.host.Memory() }()
	for n := 1; r.host.Memory() > r.host.Config().Maxmemory; n++ {
		if !r.evictOne() {
			// The index may be holding what the keys no longer need.
			if !r.host.Keys().Tidy() {
				return false
			}
			r.host.Keys().Settle()
		}
		if n%16 == 0 && time.Since(began) > r.evictionBudget() {
			break
		}
	}
	return true
}

func (r *Reclaimer) evictionBudget() time.Duration {
	if left := r.eviction.leftAt; left > 0 && r.host.Memory() > left {
		return urgentSlice
	}
	return evictionSlice
}

func (r *Reclaimer) evictOne() bool {
	v, ok := r.chooseVictim()
	if !ok {
		return false
	}
	before := r.host.Keys().Memory()
	r.host.Evict(v.db, v.key)
	r.host.EndUnit()
	r.host.Keys().Settle()
	r.eviction.spare = v.key
	if r.eviction.untidied += before - r.host.Keys().Memory(); r.eviction.untidied >= tidyEvery {
		r.eviction.untidied = 0
		r.host.Keys().Tidy()
		r.host.Keys().Settle()
		r.CollectDeleted()
	}
	return true
}

func (r *Reclaimer) chooseVictim() (victim, bool) {
	ev, policy := &r.eviction, r.host.Config().MaxmemoryPolicy
	if ev.policy != policy {
		ev.policy, ev.pool = policy, nil
	}
	volatile := policy != config.AllkeysLRU && policy != config.AllkeysLFU && policy != config.AllkeysRandom
	for r.sampleVictims(volatile) {
		for len(ev.pool) > 0 {
			v := ev.pool[len(ev.pool)-1]
			ev.pool = ev.pool[:len(ev.pool)-1]
			if now := r.host.Keys().DB(v.db).Peek(v.key); now.Exists() && (!volatile || now.Deadline != 0) {
				return v, true
			}
		}
	}
	return victim{}, false
}

// sampleVictims adds to the pool, and returns false if no key can be evicted.
func (r *Reclaimer) sampleVictims(volatile bool) (found bool) {
	samples := r.host.Config().MaxmemorySamples
	if r.eviction.policy == config.AllkeysRandom || r.eviction.policy == config.VolatileRandom {
		samples, r.eviction.pool = 1, r.eviction.pool[:0]
	}
	for db := range r.host.Keys().Databases() {
		for range samples {
			sample, ok := r.host.Keys().DB(db).Random(volatile)
			if !ok {
				break
			}
			found = true
			r.eviction.offer(r.score(sample), db, sample.Key)
		}
	}
	return found
}

func (r *Reclaimer) score(s keyspace.Sample) int64 {
	switch r.eviction.policy {
	case config.AllkeysLRU, config.VolatileLRU:
		return r.host.Keys().Usage.Idle(s.Clock)
	case config.AllkeysLFU, config.VolatileLFU:
		return -int64(r.host.Keys().Usage.Frequency(s.Clock))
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
