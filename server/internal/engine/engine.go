package engine

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/gate"
	"picket/internal/guard"
	"picket/internal/journal"
	"picket/internal/observe"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/replication"
	"picket/server/internal/cluster"
	"picket/server/internal/command"
	"picket/server/internal/family/scripting"
	"picket/server/internal/keyspace"
	"picket/server/internal/links"
	"picket/server/internal/persist"
	"picket/server/internal/reclaim"
	"picket/server/internal/stats"
	"picket/server/internal/tracking"
	"picket/server/internal/transport"
	"picket/server/internal/watch"
)

// Engine is one data node.
type Engine struct {
	mu sync.Mutex
	// busy is set while a long script has let go of mu; notBusy is signalled when it ends.
	busy    bool
	notBusy sync.Cond
	// deferred is the work that later has put off.
	deferred []func()

	// ctx ends when the engine stops.
	ctx        context.Context
	stop       context.CancelFunc
	goroutines sync.WaitGroup
	ready      chan struct{}
	stopping   *shutdown
	logger     zerolog.Logger
	runID      string
	clock      clock
	// residentAtStart is the program's own memory, which is no fragmentation.
	residentAtStart int64

	// cfg is replaced, never changed, by setConfig, which also derives the two fields after it.
	cfg    *config.Server
	limits command.Limits
	events command.Events
	config configState

	commands *commandTable
	keys     *keyspace.Keyspace
	// loading is true until the data on disk has been read.
	loading bool
	dispatch
	errands

	sessions sessionSet
	auth     auth
	pause    pause
	monitors []*session
	// draining is true while a seal waits for workers, and no job is handed out.
	draining bool

	network *transport.Network
	http    *observe.Server
	repl    *repl.Node
	// journal and gate are repl's.
	journal   *journal.Journal
	gate      *gate.Gate
	disk      persist.Disk
	links     *links.Links
	cluster   cluster.Cluster
	reclaimer *reclaim.Reclaimer
	scripts   scripting.Scripts
	hub       pubsub.Hub
	blocked   blockedSet
	watches   watch.Index
	tracking  tracking.Table
	stats     stats.Counters
	slowlog   stats.Slowlog
	latency   stats.Latency
}

// newEngine makes a node that has no commands, files or ports yet.
func newEngine(cfg *config.Server, logger zerolog.Logger) *Engine {
	e := &Engine{
		logger:  logger,
		runID:   replication.NewID(),
		keys:    keyspace.New(cfg.Databases),
		loading: true,
		ready:   make(chan struct{}),
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.notBusy.L = &e.mu
	e.clock.started = time.Now()
	e.clock.read()
	e.setConfig(cfg)
	return e
}

// openParts ties the packages that hold the node's state to it.
func (e *Engine) openParts(saved guard.State) error {
	node, err := repl.New((*replHost)(e), repl.Boot{
		RunID: e.runID, Settings: e.replSettings(), Following: guard.Addr(e.cfg.Replicaof), Saved: saved, Logger: e.logger,
	})
	if err != nil {
		return err
	}
	e.repl, e.journal, e.gate = node, node.Journal, node.Gate
	e.tracking.Find = e.findForTracking
	e.gate.Moved = func() {
		e.resumeExport()
		e.cluster.Stir()
	}
	e.disk.Open(e.ctx, (*persistHost)(e), node, e.logger)
	e.links = links.New(e.ctx, linksHost{(*persistHost)(e)}, node, &e.disk, &e.stats, e.logger)
	e.scripts.Open((*scriptHost)(e), e.logger)
	e.reclaimer = reclaim.New((*reclaimHost)(e))
	e.cluster.Open(e.ctx, clusterHost{linksHost{(*persistHost)(e)}}, node, &e.disk, e.runID, e.logger)
	return nil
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
	e.spawn(e.network.Serve)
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
	if err := e.disk.Load(); err != nil {
		return err
	}
	e.lock()
	defer e.unlock()
	e.loading = false
	if e.cfg.Appendonly { // what was replayed is not this run's work
		e.resetCommandStats()
		e.stats.Commands = 0
	}
	e.repl.Start()
	e.cluster.Start()
	e.disk.NoteExpired(e.reclaimer.SweepAll())
	e.logger.Info().Stringer("address", e.Addr()).Int("keys", e.keys.Len()).Msg("Ready to accept connections")
	close(e.ready)
	return nil
}

// Addr returns the first address that the node listens on.
func (e *Engine) Addr() net.Addr { return e.network.Listeners.Addr() }

// Ready is closed once the data is loaded.
func (e *Engine) Ready() <-chan struct{} { return e.ready }

// Close stops at once, without saving, and waits for every goroutine. It may be called more than once.
func (e *Engine) Close() {
	defer e.config.log.Flush()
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
	e.disk.Close()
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

func (e *Engine) withLock(f func()) {
	e.lock()
	defer e.unlock()
	f()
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

// applyConfig makes cfg the settings in force.
func (e *Engine) applyConfig(cfg *config.Server) {
	e.setConfig(cfg)
	e.repl.Configure(e.replSettings()) // first, so that no reply leaves ahead of the state file
	e.disk.Configure()
	e.cluster.Configure()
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
		Cluster: e.cluster.Divided(),
	}
	e.keys.Usage = e.usage()
	e.scripts.BusyAfter, e.latency.Threshold = cfg.BusyReplyThreshold, cfg.LatencyMonitorThreshold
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
