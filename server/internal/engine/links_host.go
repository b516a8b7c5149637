package engine

import (
	"context"
	"net"
	"time"

	"picket/internal/repl"
	"picket/server/internal/command"
	"picket/server/internal/links"
	"picket/server/internal/transport"
)

// linksHost is the Engine as its replication links see it.
type linksHost struct{ *persistHost }

func (h linksHost) NewFeeder() transport.Feeder { return &worker{} }

func (h linksHost) Dial(ctx context.Context, timeout time.Duration, address string) (net.Conn, error) {
	return h.network.Dial(ctx, timeout, address)
}

func (h linksHost) IsHeartbeat(args [][]byte) bool {
	cmd := h.commands.lookupLogged(args)
	return cmd != nil && cmd.Flags.Has(command.Heartbeat)
}

func (h linksHost) OpenStream(conn transport.Conn, p transport.Peer, db int) links.Session {
	s := (*Engine)(h.persistHost).newSession(conn, p, fromPrimary)
	s.db = db
	return s
}

func (s *session) isReplica() bool { return s.replica != nil && s.replica.State != repl.Introducing }

// asReplica returns the session's downlink, which it makes on first use.
func (s *session) asReplica() *links.Downlink {
	if s.replica == nil {
		s.replica = s.engine.links.NewDownlink(s, s.id, s.Addr)
	}
	return s.replica
}

func (s *session) LastUsed() time.Duration { return s.lastUsed }
func (s *session) Waiting() bool           { return s.wait != nil }
func (s *session) Closed() bool            { return s.closed }
