package engine

import (
	"bufio"
	"context"
	"errors"
	"time"

	"picket/internal/guard"
	"picket/internal/listen"
	"picket/replication"
)

const reachTimeout = 5 * time.Second

var errReached = errors.New("the node has answered")

// Reach goes through a replica's handshake, and stops short of PSYNC.
func (h *replHost) Reach(addr guard.Addr) {
	e := (*Engine)(h)
	req := replication.Request{
		User: e.cfg.Masteruser, Password: e.cfg.Masterauth, ListeningPort: e.announcedPort(),
		Options: []string{guard.HandshakeOption, e.repl.Guard.Greeting()},
		Vet:     func(string, bool) error { return errReached },
	}
	e.spawn(func() {
		conn, err := e.network.Dial(e.ctx, reachTimeout, addr.String())
		if err != nil {
			return
		}
		ctx, cancel := context.WithTimeout(e.ctx, reachTimeout)
		defer cancel()
		context.AfterFunc(ctx, func() { _ = listen.Socket(conn).Close() })
		if _, err := replication.Handshake(bufio.NewReader(conn), conn, req); errors.Is(err, errReached) {
			e.withLock(func() { e.repl.Guard.Reached(e.clock.now, addr) })
		}
	})
}
