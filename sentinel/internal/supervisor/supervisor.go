// Package supervisor runs the core in real time: it feeds it what the links
// hear, and carries out what it decides.
//
// One lock guards the core. It is never held across the network, the disk, a
// name look-up or a log write. Publish is called under it, so whatever Publish
// locks must never be held while calling the supervisor.
package supervisor

import (
	"context"
	crand "crypto/rand"
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/names"
	"picket/sentinel/internal/scripts"
	"picket/sentinel/internal/store"
)

// ErrSimulatedCrash ends Run after SENTINEL SIMULATE-FAILURE.
var ErrSimulatedCrash = errors.New("crash simulated by SENTINEL SIMULATE-FAILURE")

// Disk is where a sentinel's memory is kept.
type Disk interface {
	// Save returns once the state is durable.
	Save(store.Setup) error
	// Rewrite brings the config file up to date, for the operator and for redis-sentinel.
	Rewrite(store.Setup) error
}

// Options are what a Supervisor is made of.
type Options struct {
	Setup store.Setup
	Disk  Disk
	// Dialer needs only its Source and TLS.
	Dialer link.Dialer
	Lookup names.LookupFunc
	// Port is announced unless announce-port is set.
	Port int
	// PeerPassword is tried on other sentinels unless sentinel-pass is set.
	PeerPassword string
	// AllowScriptChanges is deny-scripts-reconfig no.
	AllowScriptChanges bool
	Publish            func(channel, payload string)
	Log                zerolog.Logger
}

// Supervisor is a running sentinel without its listeners.
type Supervisor struct {
	opts    Options
	started time.Time
	scripts *scripts.Runner
	journal *journal
	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	saveWanted, rewriteWanted chan struct{}
	rewriting                 sync.Mutex // taken before mu

	mu       sync.Mutex
	core     *core.Core
	globals  store.Globals
	access   map[string]link.Access // by group
	links    map[core.LinkID]*tether
	tunables tunables
	outbox   outbox
	// simulated holds the flags of SENTINEL SIMULATE-FAILURE as INFO shows them.
	simulated int
	running   bool
}

// New restores a sentinel and saves its identity. It opens no link before Run.
func New(opts Options) (*Supervisor, error) {
	s := &Supervisor{
		opts:          opts,
		started:       time.Now(),
		journal:       newJournal(opts.Log, opts.Publish),
		saveWanted:    make(chan struct{}, 1),
		rewriteWanted: make(chan struct{}, 1),
		globals:       opts.Setup.Globals,
		access:        map[string]link.Access{},
		links:         map[core.LinkID]*tether{},
		tunables:      defaultTunables(),
	}
	maps.Copy(s.access, opts.Setup.Access)

	var seed [32]byte
	_, _ = crand.Read(seed[:]) // never fails
	var err error
	if s.core, err = core.New(s.now(), s.coreOptions(), opts.Setup.State, rand.New(rand.NewChaCha8(seed))); err != nil {
		return nil, err
	}
	s.outbox = newOutbox(s.core.State())
	if err := opts.Disk.Save(s.setupLocked()); err != nil {
		return nil, err
	}

	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.opts.Dialer.Resolver = names.NewResolver(opts.Lookup)
	s.opts.Dialer.Name = "sentinel-" + s.core.MyID()[:8]
	s.scripts = scripts.NewRunner(func(event, payload string) {
		s.journal.record(core.Event{Level: core.Warning, Type: event, Payload: payload})
	})
	return s, nil
}

// Run supervises until ctx ends. It may be called once.
func (s *Supervisor) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { s.stop(nil) })()
	s.workers.Go(func() { s.journal.run(s.ctx) })
	s.workers.Go(s.saveLoop)
	s.workers.Go(s.rewriteLoop)
	s.step(func(core.Time) { s.running = true })

	ticker := time.NewTicker(core.TickInterval)
	defer ticker.Stop()
	for s.ctx.Err() == nil {
		select {
		case <-ticker.C:
			s.step(s.core.Tick)
		case <-s.ctx.Done():
		}
	}

	s.step(func(core.Time) { s.running = false })
	s.scripts.Close()
	s.workers.Wait()
	s.opts.Dialer.Resolver.Close()
	if err := context.Cause(s.ctx); errors.Is(err, ErrSimulatedCrash) {
		return err
	}
	s.save()
	_ = s.FlushConfig() // a config that cannot be written has been reported already
	s.journal.flush()
	return nil
}

func (s *Supervisor) now() core.Time { return time.Since(s.started) }

func (s *Supervisor) coreOptions() core.Options {
	announce := core.Addr{Host: s.globals.AnnounceIP, Port: s.globals.AnnouncePort}
	if announce.Port == 0 {
		announce.Port = s.opts.Port
	}
	return core.Options{
		Announce:          announce,
		ResolveHostnames:  s.globals.ResolveHostnames,
		AnnounceHostnames: s.globals.AnnounceHostnames,
	}
}

// step gives the core one input and acts on the result.
func (s *Supervisor) step(input func(now core.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stepLocked(input)
}

func (s *Supervisor) stepLocked(input func(now core.Time)) {
	input(s.now())
	if s.running {
		s.applyLocked(s.core.Drain())
	}
}

func (s *Supervisor) resolve(host string) {
	if ips, err := s.opts.Dialer.Resolver.Resolve(s.ctx, host); err == nil {
		s.step(func(now core.Time) { s.core.Resolved(now, host, ips[0].String()) })
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
