package engine

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/gate"
	"picket/internal/journal"
	"picket/internal/listen"
	"picket/internal/observe"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/internal/vfs"
	"picket/replication"
	"picket/server/internal/command"
	"picket/server/internal/keyspace"
)

// Engine is one data node.
type Engine struct {
	mu sync.Mutex
	// busy is set while a long script has let go of mu; notBusy is signalled when it ends.
	busy    bool
	notBusy sync.Cond

	// ctx ends when the engine stops.
	ctx        context.Context
	stop       context.CancelFunc
	goroutines sync.WaitGroup
	logger     zerolog.Logger
	runID      string
	clock      clock
	// residentAtStart is the program's own memory, which is no fragmentation.
	residentAtStart int64

	// cfg is replaced, never changed, by applyConfig, which also derives the two fields after it.
	cfg    *config.Server
	limits command.Limits
	events command.Events

	commands *commandTable
	keys     *keyspace.Keyspace
	// loading is true until the data on disk has been read.
	loading bool
	// dirty counts changes to the data.
	dirty int64

	// current is the session whose command is running, and calls[:depth] that command and those it has called.
	current *session
	calls   []*command.Call
	depth   int
	// background is the Call of work that no client asked for.
	background command.Call

	sessions sessionSet
	// pushed are the sessions that the open unit has sent messages to.
	pushed []*session
	// deferred is the work that later has put off.
	deferred []func()

	repl *repl.Node
	// journal and gate are repl's.
	journal *journal.Journal
	gate    *gate.Gate
	// uplink connects a replica to its primary, or is nil.
	uplink *uplink
	// fullSyncs are those whose replicas still read from a spool.
	fullSyncs []*fullSync
	// discarding is the latest saving of writes that a primary lacked, or nil.
	discarding *discarding
	// listenerTimer ends the listenerGrace of the last dismissal.
	listenerTimer *time.Timer
	state         stateFile

	hub      pubsub.Hub
	watches  map[dbKey][]*session
	blocked  blockedSet
	pause    pause
	tracking tracking
	expiry   expiry
	eviction eviction
	garbage  garbage
	stopping *shutdown
	stats    stats
	slowlog  slowlog
	latency  latencyEvents
	monitors []*session

	scripts   scripts
	network   network
	listeners *listen.Set
	ready     chan struct{}
	auth      auth
	config    configState
	http      *observe.Server
	disk      disk
}

// newEngine makes a node that has no commands, files or ports yet.
func newEngine(cfg *config.Server, logger zerolog.Logger) *Engine {
	e := &Engine{
		logger:  logger,
		runID:   replication.NewID(),
		keys:    keyspace.New(cfg.Databases),
		disk:    disk{fs: vfs.OS, maxBuffered: aof.MaxBuffered},
		loading: true,
		ready:   make(chan struct{}),
		watches: map[dbKey][]*session{},
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.notBusy.L = &e.mu
	e.clock.started = time.Now()
	e.clock.read()
	e.openScripts()
	e.setConfig(cfg)
	return e
}

// New makes a node and binds its ports. It serves nobody until Run.
func New(cfg *config.Server, logger zerolog.Logger) (*Engine, error) {
	e := newEngine(cfg, logger)
	for _, open := range []func() error{e.openConfig, e.openCommands, e.openAuth, e.openState, e.openNetwork, e.openHTTP} {
		if err := open(); err != nil {
			e.Close()
			return nil, err
		}
	}
	e.residentAtStart = residentMemory()
	return e, nil
}

// Run loads the data and serves until a client's SHUTDOWN, Close, or the end of
// ctx, which shuts down as SIGTERM does. Everything is closed when it returns.
func (e *Engine) Run(ctx context.Context) error {
	defer e.Close()
	e.mu.Lock()
	if e.ctx.Err() != nil {
		e.mu.Unlock()
		return nil
	}
	e.goroutines.Add(1) // so that Close does not free the keyspace under a load
	e.spawn(e.accept)
	e.spawn(e.runCron)
	e.spawn(e.runGuard)
	e.mu.Unlock()

	interrupt := context.AfterFunc(ctx, func() { e.shutdownOnSignal(context.Cause(ctx)) })
	defer interrupt()
	err := e.start()
	e.goroutines.Done()
	if err != nil && e.ctx.Err() == nil {
		return err
	}
	<-e.ctx.Done()
	return nil
}

// start runs without the lock.
func (e *Engine) start() error {
	if err := e.loadData(); err != nil {
		return err
	}
	e.lock()
	defer e.unlock()
	e.loading = false
	e.repl.Start()
	e.dropExpired()
	e.logger.Info().Stringer("address", e.Addr()).Int("keys", e.keys.Len()).Msg("Ready to accept connections")
	close(e.ready)
	return nil
}

// Addr returns the first address that the node listens on.
func (e *Engine) Addr() net.Addr { return e.listeners.Addr() }

// Ready is closed once the data is loaded.
func (e *Engine) Ready() <-chan struct{} { return e.ready }

// Close stops at once, without saving, and waits for every goroutine. It may be called more than once.
func (e *Engine) Close() {
	e.mu.Lock()
	e.stop()
	for s := range e.sessions.all {
		s.close()
	}
	e.mu.Unlock()
	e.closeNetwork()
	e.goroutines.Wait()

	if e.repl == nil { // New has failed before there were any files or keys
		return
	}
	e.lock()
	defer e.mu.Unlock()
	e.closeDisk()
	e.keys.FlushAll()
}

// spawn runs f on a goroutine that Close waits for. f must return soon after e.ctx ends.
func (e *Engine) spawn(f func()) { e.goroutines.Go(f) }

// lock takes the mutex for work that is not a client's command.
func (e *Engine) lock() {
	e.mu.Lock()
	for e.busy {
		e.notBusy.Wait()
	}
	e.readClock()
}

// unlock finishes what the holder did as a unit, sends it on its way, and releases the mutex.
func (e *Engine) unlock() {
	e.finishUnit()
	e.flush()
	e.mu.Unlock()
}

// later puts f off until no command is under way and nothing is calling back, which is before the present replies leave.
func (e *Engine) later(f func()) { e.deferred = append(e.deferred, f) }

// flush does the deferred work and commits the journal. Replies may leave only after it.
func (e *Engine) flush() {
	for len(e.deferred) > 0 && !e.busy && e.ctx.Err() == nil {
		f := e.deferred[0]
		e.deferred[0], e.deferred = nil, e.deferred[1:]
		e.readClock()
		f()
		e.finishUnit()
	}
	e.journal.Commit()
}

// after runs f under the lock once d has passed, unless the engine has stopped.
func (e *Engine) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		e.lock()
		defer e.unlock()
		if e.ctx.Err() == nil {
			f()
		}
	})
}

// sleep waits, without the lock, and reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// applyConfig makes cfg the settings in force.
func (e *Engine) applyConfig(cfg *config.Server) {
	e.setConfig(cfg)
	e.applyDiskConfig()
	e.repl.Configure(e.replSettings())
}

func (e *Engine) setConfig(cfg *config.Server) {
	e.cfg = cfg
	e.events = enabledEvents(cfg.NotifyKeyspaceEvents)
	e.limits = command.Limits{
		MaxString:      int(min(cfg.ProtoMaxBulkLen, keyspace.MaxBytes)),
		HashMaxEntries: cfg.HashMaxListpackEntries, HashMaxValue: cfg.HashMaxListpackValue,
		SetMaxIntsetEntries: cfg.SetMaxIntsetEntries,
		SetMaxEntries:       cfg.SetMaxListpackEntries, SetMaxValue: cfg.SetMaxListpackValue,
		ZSetMaxEntries: cfg.ZsetMaxListpackEntries, ZSetMaxValue: cfg.ZsetMaxListpackValue,
		ListMaxSize:        cfg.ListMaxListpackSize,
		StreamNodeMaxBytes: cfg.StreamNodeMaxBytes, StreamNodeMaxEntries: cfg.StreamNodeMaxEntries,
		HLLSparseMaxBytes: cfg.HLLSparseMaxBytes,
		Compress:          cfg.Rdbcompression,
		MaxMemory:         int(cfg.Maxmemory), Evicts: cfg.MaxmemoryPolicy != config.NoEviction,
	}
	e.keys.Usage = e.usage()
}

// usage returns how keys' eviction clocks are to be kept.
func (e *Engine) usage() keyspace.Usage {
	policy := e.cfg.MaxmemoryPolicy
	return keyspace.Usage{
		Seconds:      e.clock.unixMillis() / 1000,
		LFU:          policy == config.AllkeysLFU || policy == config.VolatileLFU,
		LogFactor:    e.cfg.LFULogFactor,
		DecayMinutes: int(e.cfg.LFUDecayTime / time.Minute),
	}
}
