package links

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
func (k *Links) Reach(addr guard.Addr) {
	req := replication.Request{
		User: k.host.Config().Masteruser, Password: k.host.Config().Masterauth, ListeningPort: k.announcedPort(),
		Options: []string{guard.HandshakeOption, k.node.Guard.Greeting()},
		Vet:     func(string, bool) error { return errReached },
	}
	k.host.Spawn(func() {
		conn, err := k.host.Dial(k.ctx, reachTimeout, addr.String())
		if err != nil {
			return
		}
		ctx, cancel := context.WithTimeout(k.ctx, reachTimeout)
		defer cancel()
		context.AfterFunc(ctx, func() { _ = listen.Socket(conn).Close() })
		if _, err := replication.Handshake(bufio.NewReader(conn), conn, req); errors.Is(err, errReached) {
			k.withLock(func() { k.node.Guard.Reached(k.host.Now(), addr) })
		}
	})
}
