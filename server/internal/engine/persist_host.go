package engine

import (
	"fmt"
	"time"

	"picket/internal/config"
	"picket/internal/slots"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
	"picket/server/internal/persist"
)

// persistHost is the Engine as its Disk sees it.
type persistHost Engine

func (h *persistHost) Lock()                  { (*Engine)(h).lock() }
func (h *persistHost) Unlock()                { (*Engine)(h).unlock() }
func (h *persistHost) Spawn(f func())         { (*Engine)(h).spawn(f) }
func (h *persistHost) Later(f func())         { (*Engine)(h).later(f) }
func (h *persistHost) Now() time.Duration     { return h.clock.now }
func (h *persistHost) Config() *config.Server { return h.cfg }
func (h *persistHost) Nested() bool           { return h.depth > 1 }
func (h *persistHost) Data() persist.Dataset  { return (*Engine)(h).data() }

func (h *persistHost) Adopt(data *persist.Dataset) { (*Engine)(h).adopt(data) }

func (h *persistHost) NewData() (persist.Dataset, command.Limits) {
	keys := keyspace.New(h.cfg.Databases)
	keys.Usage = (*Engine)(h).usage()
	if h.cluster.Active() { // while it loads, which saves a pass under the lock
		keys.Divide(new(slots.All()))
	}
	return persist.Dataset{Keys: keys, Functions: h.scripts.NewLibraries()}, h.limits
}

func (h *persistHost) Replayer() func(int, [][]byte) (string, error) {
	e := (*Engine)(h)
	s := &session{engine: e, origin: fromAOF}
	return func(db int, args [][]byte) (string, error) { return e.replay(s, db, args) }
}

func (h *persistHost) Stall(stalled bool) {
	level := notPaused
	if stalled {
		level = writesPaused
	}
	(*Engine)(h).setPause(pausedForDisk, level)
}

func (h *persistHost) Synced() {
	(*Engine)(h).pollWaits()
	h.links.Acknowledge()
}

func (h *persistHost) SampleLatency(event string, took time.Duration) {
	(*Engine)(h).sampleLatency(event, took)
}

func (e *Engine) data() persist.Dataset {
	return persist.Dataset{Keys: e.keys, Functions: e.scripts.Libraries, Shard: e.cluster.State()}
}

// adopt puts loaded data in place of the live data.
func (e *Engine) adopt(data *persist.Dataset) {
	e.replaceKeyspace(data.Keys)
	e.scripts.Libraries = data.Functions
	e.cluster.Adopt(data.Shard)
	e.disk.NoteLoaded(data.Keys.Len())
}

// replay applies one command from an AOF, while e.loading is set, and returns its error reply, if any.
func (e *Engine) replay(s *session, db int, args [][]byte) (errorReply string, err error) {
	cmd := e.commands.lookupLogged(args)
	switch {
	case cmd == nil:
		return "", fmt.Errorf("unknown command %.100q", args[0])
	case cmd.Flags.Has(command.Heartbeat):
		return "", nil
	case !cmd.accepts(len(args)):
		return "", fmt.Errorf("wrong number of arguments for %s", cmd.name)
	case cmd.Flags.Has(command.Admin | command.RunsInMulti | command.WhileSubscribed): // before 7.0, Redis could log a script in place of its effects
		return "", fmt.Errorf("%s does not belong in a log", cmd.name)
	case db >= e.keys.Databases():
		return "", fmt.Errorf("it writes to database %d, and databases is set to %d", db, e.keys.Databases())
	}
	outer := e.current
	e.current, s.db, s.Out.Buf = s, db, s.Out.Buf[:0]
	e.invoke(s, cmd, args, &s.Out)
	e.endUnit()
	e.keys.Settle()
	e.current = outer
	if reply := s.Out.Buf; len(reply) > 0 && reply[0] == '-' {
		return string(reply[1 : len(reply)-2]), nil
	}
	return "", nil
}
