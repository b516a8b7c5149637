// Package reclaim gets memory back: it sweeps for expired keys, evicts under maxmemory, and prompts the collector.
package reclaim

import (
	"picket/internal/config"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// Host is the node whose keys are reclaimed.
type Host interface {
	Config() *config.Server
	Keys() *keyspace.Keyspace
	// Memory is what maxmemory bounds.
	Memory() int64
	// MayAppend reports whether the node may add to the journal of its own accord.
	MayAppend() bool
	// Expire and Evict delete a key, and tell the journal and all who care. key must not point into its record.
	Expire(db int, key []byte)
	Evict(db int, key []byte)
	// Call returns one for work that no client asked for.
	Call(db int) *command.Call
	// EndUnit follows each key.
	EndUnit()
	// Spawn runs f without the lock.
	Spawn(f func())
}

// Reclaimer needs its host's lock.
type Reclaimer struct {
	// SweepDisabled is DEBUG SET-ACTIVE-EXPIRE 0.
	SweepDisabled bool

	host Host
	// db is where the sweep is, and due its scratch space.
	db       int
	due      keyspace.Keys
	eviction eviction
	garbage  garbage
}

// New returns a host's Reclaimer.
func New(host Host) *Reclaimer { return &Reclaimer{host: host} }
