// Package server is Picket's data node, for embedding in a Go program or test:
//
//	cfg, err := server.LoadConfig("--port", "7000", "--save", "")
//	node, err := server.New(cfg, zerolog.Nop())
//	go node.Run(ctx)
//	<-node.Ready()
//	defer node.Close()
package server

import (
	"context"
	"net"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/server/internal/engine"
)

// Config is a data node's settings.
type Config = config.Sealed[config.Server]

// LoadConfig reads a command line as redis-server does: an optional file, then --directive value pairs.
func LoadConfig(args ...string) (*Config, error) { return config.Seal(config.LoadServer(args)) }

// Server is a data node.
type Server struct{ engine *engine.Engine }

// New binds the node's ports. Call Run or Close next.
func New(cfg *Config, log zerolog.Logger) (*Server, error) {
	e, err := engine.New(config.Unseal(cfg), log)
	if err != nil {
		return nil, err
	}
	return &Server{e}, nil
}

// Addr returns the first address that the node listens on.
func (s *Server) Addr() net.Addr { return s.engine.Addr() }

// Ready is closed once Run has loaded the data.
func (s *Server) Ready() <-chan struct{} { return s.engine.Ready() }

// Run loads the data and serves until SHUTDOWN, Close, or the end of ctx. That
// is handled as SIGTERM is: the node hands over, waits for its replicas, and saves.
func (s *Server) Run(ctx context.Context) error { return s.engine.Run(ctx) }

// Close stops the node at once, without a final snapshot.
func (s *Server) Close() error {
	s.engine.Close()
	return nil
}
