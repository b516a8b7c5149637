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
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/logging"
	"picket/sentinel/internal/cluster"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/names"
	"picket/sentinel/internal/scripts"
	"picket/sentinel/internal/store"
)

// ErrSimulatedCrash ends Run after SENTINEL SIMULATE-FAILURE.
var ErrSimulatedCrash = errors.New("crash simulated by SENTINEL SIMULATE-FAILURE")

const noAlarm core.Time = math.MaxInt64

// Disk is where a sentinel's memory is kept.
type Disk interface {
	// Save returns once the state is durable.
	Save(store.Setup) error
	// Rewrite brings the config file up to date, for the operator and for redis-sentinel.
	Rewrite(store.Setup) error
	// SaveClusters is Save for slot tables and shards. It may run beside the others.
	SaveClusters(*cluster.State) error
}

// Options are what a Supervisor is made of.
type Options struct {
	// Config gives dir, requirepass and deny-scripts-reconfig. What can change at run time is in Setup.
	Config   *config.Sentinel
	Setup    store.Setup
	Clusters cluster.State
	Disk     Disk
	Dial     func(ctx context.Context, address string) (net.Conn, error)
	Lookup   names.LookupFunc
	// Port is announced unless announce-port is set.
	Port int

	Publish func(channel, payload string)
	Log     zerolog.Logger
}

// Supervisor is a running sentinel without its listeners.
type Supervisor struct {
	opts    Options
	started time.Time
	dialer  link.Dialer
	level   *logging.Level
	scripts *scripts.Runner
	journal *journal
	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	saveWanted, rewriteWanted chan struct{}
	rewriting                 sync.Mutex // taken before mu
	rewritten                 version    // what the last rewrite of the config was made from; guarded by rewriting

	mu       sync.Mutex
	core     *core.Core
	atlas    *cluster.Atlas
	globals  store.Globals
	access   map[string]link.Access // by group
	links    map[core.LinkID]*tether
	tunables tunables
	outbox   outbox
	// unflushed have requests that go out once the lock is released.
	unflushed []*link.Conn
	// simulated holds the flags of SENTINEL SIMULATE-FAILURE as INFO shows them.
	simulated int
	running   bool
	// alarm rings at alarmAt, for the next tick.
	alarm   *time.Timer
	alarmAt core.Time
}

// New restores a sentinel and saves its identity. It opens no link before Run.
func New(opts Options) (*Supervisor, error) {
	for _, g := range opts.Setup.State.Groups {
		if !names.IsIP(g.Primary.Host) && !opts.Setup.Globals.ResolveHostnames {
			return nil, fmt.Errorf("group %q: %q is not an IP address; host names need `sentinel resolve-hostnames yes`", g.Name, g.Primary.Host)
		}
	}
	level := logging.NewLevel(opts.Setup.Globals.Loglevel)
	opts.Log = opts.Log.Sample(level)
	s := &Supervisor{
		level:         level,
		opts:          opts,
		started:       time.Now(),
		journal:       newJournal(opts.Log, opts.Publish),
		saveWanted:    make(chan struct{}, 1),
		rewriteWanted: make(chan struct{}, 1),
		globals:       opts.Setup.Globals,
		access:        map[string]link.Access{},
		links:         map[core.LinkID]*tether{},
		tunables:      defaultTunables(),
		alarm:         time.NewTimer(0),
	}
	maps.Copy(s.access, opts.Setup.Access)

	var seed [32]byte
	_, _ = crand.Read(seed[:]) // never fails
	var err error
	if s.core, err = core.New(s.now(), s.coreOptions(), opts.Setup.State, rand.New(rand.NewChaCha8(seed))); err != nil {
		return nil, err
	}
	s.atlas = cluster.New(s.core, opts.Clusters)
	s.outbox = newOutbox(s.core.State())
	if err := opts.Disk.Save(s.setupLocked()); err != nil {
		return nil, err
	}

	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.dialer = link.Dialer{Resolver: names.NewResolver(opts.Lookup), Dial: opts.Dial, Name: "sentinel-" + s.core.MyID()[:8]}
	s.scripts = scripts.NewRunner(opts.Config.Dir, func(event, payload string) {
		s.journal.record(core.Event{Level: core.Warning, Type: event, Payload: payload})
	})
	return s, nil
}

// Run supervises until ctx ends, and calls started once it takes commands. It may be called once.
func (s *Supervisor) Run(ctx context.Context, started func()) error {
	defer context.AfterFunc(ctx, func() { s.stop(nil) })()
	s.workers.Go(func() { s.journal.run(s.ctx) })
	s.workers.Go(s.saveLoop)
	s.workers.Go(s.rewriteLoop)
	s.step(func(core.Time) { s.running = true })
	_ = s.FlushConfig() // the Disk reports a failure, and the state file has it all
	started()

	defer s.alarm.Stop()
	for s.ctx.Err() == nil {
		select {
		case <-s.alarm.C:
			s.step(func(now core.Time) {
				s.alarmAt = noAlarm
				s.core.Tick(now)
			})
		case <-s.ctx.Done():
		}
	}

	s.step(func(core.Time) { s.running = false })
	s.scripts.Close()
	s.dialer.Close()
	s.workers.Wait()
	s.dialer.Resolver.Close()
	if err := context.Cause(s.ctx); errors.Is(err, ErrSimulatedCrash) {
		return err
	}
	s.save()
	s.catchUpConfig()
	s.journal.flush()
	return nil
}

// Log is the logger that follows SENTINEL CONFIG SET loglevel.
func (s *Supervisor) Log() zerolog.Logger { return s.opts.Log }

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
	defer s.unlockAndFlush()
	s.stepLocked(input)
}

// unlockAndFlush ends every hold of the lock in which the core may have sent something.
func (s *Supervisor) unlockAndFlush() {
	conns := s.unflushed
	s.unflushed = nil
	s.mu.Unlock()
	for _, conn := range conns {
		conn.Flush()
	}
}

func (s *Supervisor) stepLocked(input func(now core.Time)) {
	input(s.now())
	if s.running {
		s.applyLocked(s.core.Drain())
		s.stepAtlasLocked()
		s.setAlarmLocked()
	}
}

// setAlarmLocked has the next tick come when the core wants it, but not within TickInterval.
func (s *Supervisor) setAlarmLocked() {
	now, wanted := s.now(), s.core.NextTick()
	s.dialer.SetCalm(wanted > now) // a group in trouble always wants a tick at once
	if due := max(min(wanted, s.atlas.NextStep()), now+core.TickInterval); due < s.alarmAt {
		s.alarmAt = due
		s.alarm.Reset(due - now)
	}
}

func (s *Supervisor) resolve(host string) {
	if ips, err := s.dialer.Resolver.Resolve(s.ctx, host); err == nil {
		s.step(func(now core.Time) { s.core.Resolved(now, host, ips[0].String()) })
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
