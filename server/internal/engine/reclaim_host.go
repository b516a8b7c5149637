package engine

import (
	"picket/internal/config"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// mayAppend reports whether the node may add to the journal of its own accord: to expire or evict.
func (e *Engine) mayAppend() bool {
	return e.repl.Leads() && e.pause.level == notPaused
}

func (e *Engine) expiryMode(s *session, cmd *entry) command.ExpiryMode {
	switch {
	case s.origin != fromClient:
		return command.KeepExpired
	case e.mayAppend():
		return command.DeleteExpired
	case cmd.Flags.Has(command.Write):
		// It is on a writable replica, or a pause or a lapse began within its unit. Unless the
		// removal is logged, whoever replays the write builds on the dead value.
		return command.DeleteExpired
	}
	return command.HideExpired
}

func (e *Engine) expire(db int, key []byte) {
	e.stats.ExpiredKeys++
	e.drop(db, key, command.ExpiredEvents, "expired")
}

// boundedMemory is what maxmemory bounds: the data, the clients, their tracked keys and the scripts.
// As in Redis, it leaves out what is on its way to replicas and the AOF, which evictions add to.
func (e *Engine) boundedMemory() int64 {
	return int64(e.keys.Memory()+e.sessions.memory+e.tracking.Memory()+e.scripts.Memory()) + sessionBase
}

func (e *Engine) overMemory() bool {
	return e.cfg.Maxmemory > 0 && e.boundedMemory() > e.cfg.Maxmemory && (e.repl.IsPrimary() || !e.cfg.ReplicaIgnoreMaxmemory)
}

// makeRoom evicts, between units, and returns false if memory is over the limit with nothing left to evict.
func (e *Engine) makeRoom() bool {
	switch {
	case !e.overMemory() || e.loading:
		return true
	case e.cfg.MaxmemoryPolicy == config.NoEviction:
		return false
	case e.repl.IsPrimary() && !e.mayAppend():
		return true // writes are postponed anyway
	}
	made := e.reclaimer.MakeRoom()
	e.sampleLatency("eviction-cycle", e.clock.advance())
	return made
}

// reclaimHost is the Engine as expiry and eviction see it.
type reclaimHost Engine

func (h *reclaimHost) Config() *config.Server    { return h.cfg }
func (h *reclaimHost) Keys() *keyspace.Keyspace  { return h.keys }
func (h *reclaimHost) Memory() int64             { return (*Engine)(h).boundedMemory() }
func (h *reclaimHost) MayAppend() bool           { return (*Engine)(h).mayAppend() }
func (h *reclaimHost) Expire(db int, key []byte) { (*Engine)(h).expire(db, key) }
func (h *reclaimHost) Call(db int) *command.Call { return (*Engine)(h).backgroundCall(db) }
func (h *reclaimHost) EndUnit()                  { (*Engine)(h).endUnit() }
func (h *reclaimHost) Spawn(f func())            { (*Engine)(h).spawn(f) }

func (h *reclaimHost) Evict(db int, key []byte) {
	h.stats.EvictedKeys++
	(*Engine)(h).drop(db, key, command.EvictedEvents, "evicted")
}
