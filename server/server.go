// Package server is Picket's data node, for embedding in a Go program or test.
// Make a Config with ParseConfig, pass it to New, and call Start; the examples show how.
package server

import (
	"context"
	"net"

	"github.com/rs/zerolog"

	"picket/internal/background"
	"picket/internal/config"
	"picket/internal/freeport"
	"picket/server/internal/engine"
)

// Config is a data node's settings. The zero value is the defaults, on a free port of the loopback address.
type Config = config.Sealed[config.Server]

// ParseConfig reads a command line as redis-server does: an optional file, then --directive value pairs.
// Unlike `picket server`, it ignores the PICKET_* variables.
func ParseConfig(args ...string) (*Config, error) { return config.Seal(config.ParseServer(args)) }

// LoadConfig is another name for ParseConfig.
func LoadConfig(args ...string) (*Config, error) { return ParseConfig(args...) }

// Server is a data node.
type Server struct {
	engine *engine.Engine
	job    background.Job
}

// New binds the node's ports. With port 0, and no TLS port or unix socket, it picks a free one, which Addr tells.
// Call Start, Run or Close next.
func New(cfg *Config, log zerolog.Logger) (*Server, error) {
	settings := config.Unseal(cfg)
	if settings == nil {
		settings = config.DefaultServer()
		settings.Bind, settings.Port = []string{"127.0.0.1"}, 0
	}
	for _, notice := range settings.Notices {
		log.Info().Msg(notice)
	}
	if settings.HasPort() {
		return open(settings, log)
	}
	return freeport.With(func(port int) (*Server, error) {
		onPort := settings.Clone()
		onPort.BorrowPort(port)
		return open(onPort, log)
	})
}

func open(cfg *config.Server, log zerolog.Logger) (*Server, error) {
	e, err := engine.New(cfg, log)
	if err != nil {
		return nil, err
	}
	return &Server{engine: e}, nil
}

// Start calls Run in the background. It returns once the node serves, or with the reason why it never will.
func (s *Server) Start(ctx context.Context) error { return s.job.Start(ctx, s.Run, s.Ready()) }

// Wait returns what the Run that Start called has returned, once it has.
func (s *Server) Wait() error { return s.job.Wait() }

// Addr returns the first address that the node listens on.
func (s *Server) Addr() net.Addr { return s.engine.Addr() }

// Ready is closed once Run has loaded the data. If that fails it stays open, so wait for Run too, as Start does.
func (s *Server) Ready() <-chan struct{} { return s.engine.Ready() }

// Run loads the data and serves until SHUTDOWN, Close, or the end of ctx. That
// is handled as SIGTERM is: the node hands over, waits for its replicas, and saves.
func (s *Server) Run(ctx context.Context) error { return s.engine.Run(ctx) }

// Close stops the node at once, without a final snapshot.
func (s *Server) Close() error {
	s.engine.Close()
	return nil
}
