// Package sentinel is a supervisor that speaks Redis Sentinel's protocol, for
// Picket's data nodes and for Redis's.
//
// To embed one, make a Config with ParseConfig, pass it to New, and call Start; the example shows how.
package sentinel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/rs/zerolog"

	"picket/internal/background"
	"picket/internal/config"
	"picket/internal/freeport"
	"picket/internal/listen"
	"picket/internal/observe"
	"picket/internal/vfs"
	"picket/sentinel/internal/api"
	"picket/sentinel/internal/names"
	"picket/sentinel/internal/store"
	"picket/sentinel/internal/supervisor"
	"picket/sentinel/internal/web"
)

// Config holds a sentinel's settings. The zero value is the defaults, on a free port of the loopback address.
type Config = config.Sealed[config.Sentinel]

// ParseConfig reads a redis-sentinel command line: an optional file, then --directive value pairs.
func ParseConfig(args ...string) (*Config, error) { return config.Seal(config.ParseSentinel(args)) }

// LoadConfig is another name for ParseConfig.
func LoadConfig(args ...string) (*Config, error) { return ParseConfig(args...) }

// Sentinel is a supervisor with its listeners and its state file.
type Sentinel struct {
	listener   *listen.Set
	addr       net.Addr
	state      *store.Store
	supervisor *supervisor.Supervisor
	clients    *api.Server
	http       *observe.Server

	job     background.Job
	serving chan struct{}
	closing context.Context
	close   context.CancelFunc
	// life is spent by Run, or by Close if that comes first. Either releases everything.
	life sync.Once
}

// New binds the sentinel's addresses and opens its state file. Nothing is watched or answered before Start or Run.
// With port 0, and no TLS port or unix socket, it picks a free one, which Addr tells.
func New(cfg *Config, log zerolog.Logger) (*Sentinel, error) {
	settings := config.Unseal(cfg)
	if settings == nil {
		settings = config.DefaultSentinel()
		settings.Bind, settings.Port = []string{"127.0.0.1"}, 0
	}
	for _, notice := range settings.Notices {
		log.Info().Msg(notice)
	}
	if settings.HasPort() {
		return newSentinel(settings, log)
	}
	return freeport.With(func(port int) (*Sentinel, error) {
		onPort := settings.Clone()
		onPort.BorrowPort(port)
		return newSentinel(onPort, log)
	})
}

func newSentinel(cfg *config.Sentinel, log zerolog.Logger) (*Sentinel, error) {
	s := &Sentinel{serving: make(chan struct{})}
	s.closing, s.close = context.WithCancel(context.Background())
	if err := s.open(cfg, log); err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

func (s *Sentinel) open(cfg *config.Sentinel, log zerolog.Logger) error {
	users, err := api.NewUsers(&cfg.Common)
	if err != nil {
		return err
	}
	users.WarnIfRequirepassIsIgnored(log)
	if s.listener, err = listen.Open(&cfg.Common, log); err != nil {
		return err
	}
	s.addr = s.listener.Addr()
	port := peerPort(cfg)
	var setup store.Setup
	if s.state, setup, err = store.Open(vfs.OS, store.Places(cfg.File, cfg.Dir, port), store.Declared(cfg)); err != nil {
		return err
	}
	clusters, err := s.state.LoadClusters()
	if err != nil {
		return err
	}
	events := &api.Events{}
	s.supervisor, err = supervisor.New(supervisor.Options{
		Config:   cfg,
		Setup:    setup,
		Clusters: clusters,
		Disk:     &disk{Store: s.state, cfg: cfg, users: users, log: log},
		Dial:     s.listener.Dial,
		Lookup:   names.SystemLookup,
		Port:     port,
		Publish:  events.Publish,
		Log:      log,
	})
	if err != nil {
		return err
	}
	if s.clients, err = api.NewServer(cfg, s.supervisor, users, events); err != nil {
		return err
	}
	s.http, err = observe.Listen(cfg.HTTPListen, observe.Options{
		Collect: func(m *observe.Metrics) { web.Collect(m, s.supervisor, s.clients.Clients()) },
		Ready:   s.ready,
		Page:    web.Page(s.supervisor),
	})
	if err != nil {
		return err
	}

	if cfg.LogFormat == config.LogLegacy {
		log.Warn().Msg("Sentinel ID is " + s.supervisor.Status().ID) // tools that start Redis wait for this line, at this level
	}
	entry := log.Info().Str("id", s.supervisor.Status().ID).Stringer("addr", s.addr).Str("state", s.state.Path())
	if s.http != nil {
		entry.Str("page", "http://"+s.http.Addr()+"/")
	}
	entry.Msg("Sentinel ready")
	return nil
}

// peerPort is where other sentinels connect, which is with TLS if this one's links use it.
func peerPort(cfg *config.Sentinel) int {
	if cfg.TLS.Replication {
		return cmp.Or(cfg.TLS.Port, cfg.Port)
	}
	return cmp.Or(cfg.Port, cfg.TLS.Port)
}

// ready ignores the health of groups: clients need a sentinel most when a group is in trouble.
func (s *Sentinel) ready() error {
	switch status := s.supervisor.Status(); {
	case !status.Running:
		return errors.New("the sentinel is not running")
	case status.SaveError != nil:
		return fmt.Errorf("the state cannot be saved: %w", status.SaveError)
	}
	return nil
}

// Addr returns the address that clients connect to.
func (s *Sentinel) Addr() net.Addr { return s.addr }

// Ready is closed once Run answers clients.
func (s *Sentinel) Ready() <-chan struct{} { return s.serving }

// Start calls Run in the background. It returns once the sentinel serves, or with the reason why it never will.
func (s *Sentinel) Start(ctx context.Context) error { return s.job.Start(ctx, s.Run, s.serving) }

// Wait returns what the Run that Start called has returned, once it has.
func (s *Sentinel) Wait() error { return s.job.Wait() }

// Run supervises until ctx ends, Close is called or a client sends SHUTDOWN,
// and then returns nil. It can be called once.
func (s *Sentinel) Run(ctx context.Context) error {
	err := errors.New("the sentinel has already been run or closed")
	s.life.Do(func() {
		defer s.release()
		defer context.AfterFunc(ctx, s.close)()
		// Clients are served until the last state is saved.
		serving, stopServing := context.WithCancel(context.Background())
		var server sync.WaitGroup
		err = s.supervisor.Run(s.closing, func() {
			server.Go(func() { s.clients.Serve(serving, s.listener, s.close) })
			close(s.serving)
		})
		s.state.Close()
		stopServing()
		server.Wait()
	})
	return err
}

// Close stops the sentinel, and returns once its ports and files are free. It may be called again.
func (s *Sentinel) Close() error {
	s.close()
	s.life.Do(s.release)
	return nil
}

func (s *Sentinel) release() {
	s.close()
	_ = s.http.Close()
	if s.listener != nil {
		_ = s.listener.Close()
	}
	if s.state != nil {
		s.state.Close()
	}
}
