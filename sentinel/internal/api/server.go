// Package api is the sentinel as clients and other sentinels see it: sessions, and the commands that they send.
package api

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"picket/internal/acl"
	"picket/internal/config"
	"picket/internal/conncmd"
	"picket/internal/listen"
	"picket/sentinel/internal/supervisor"
)

const runIDBytes = 20

// Server serves one supervisor's clients.
type Server struct {
	cfg     *config.Sentinel
	sup     *supervisor.Supervisor
	users   *acl.Registry
	events  *Events
	table   *table
	catalog *conncmd.Catalog
	log     zerolog.Logger
	runID   string
	pause   pause
	stats   struct {
		connections, rejected, commands, bytesIn, bytesOut, inputOverflows, outputOverflows atomic.Int64
	}

	// Set by Serve.
	ctx      context.Context
	shutdown func()

	mu       sync.Mutex
	sessions map[int64]*session
}

// NewServer takes the users that NewUsers made from cfg, and the Events that sup publishes to.
func NewServer(cfg *config.Sentinel, sup *supervisor.Supervisor, users *acl.Registry, events *Events) (*Server, error) {
	id := make([]byte, runIDBytes)
	_, _ = rand.Read(id) // never fails
	srv := &Server{
		cfg: cfg, sup: sup, users: users, events: events,
		table: newTable(), log: sup.Log(), runID: hex.EncodeToString(id), sessions: map[int64]*session{},
	}
	err := srv.table.rename(cfg.RenameCommand)
	srv.catalog = srv.table.catalog()
	return srv, err
}

// Serve returns when ctx has ended and every session is closed. SHUTDOWN calls shutdown, which must lead to the end of ctx.
func (srv *Server) Serve(ctx context.Context, listener net.Listener, shutdown func()) {
	srv.ctx, srv.shutdown = ctx, shutdown
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var running sync.WaitGroup
	for {
		conn, err := listener.Accept()
		if err != nil {
			break
		}
		s, refusal := srv.register(conn)
		if s == nil {
			srv.stats.rejected.Add(1)
			listen.Refuse(conn, refusal)
			continue
		}
		running.Go(func() {
			s.serve()
			srv.mu.Lock()
			defer srv.mu.Unlock()
			delete(srv.sessions, s.id)
		})
	}
	for _, s := range srv.allSessions() {
		s.kill()
	}
	running.Wait()
}

func (srv *Server) register(conn net.Conn) (_ *session, refusal string) {
	if srv.cfg.ProtectedMode && srv.users.Passwordless() && !listen.IsLocal(conn) {
		return nil, listen.ProtectedModeError
	}
	srv.mu.Lock()
	defer srv.mu.Unlock()
	if len(srv.sessions) >= srv.cfg.Maxclients {
		return nil, listen.MaxClientsError
	}
	s := newSession(srv, conn, srv.stats.connections.Add(1))
	srv.sessions[s.id] = s
	return s, ""
}

// Clients counts the open sessions.
func (srv *Server) Clients() int {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	return len(srv.sessions)
}

func (srv *Server) session(id int64) *session {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	return srv.sessions[id]
}

func (srv *Server) allSessions() []*session {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	return slices.SortedFunc(maps.Values(srv.sessions), func(a, b *session) int { return cmp.Compare(a.id, b.id) })
}
