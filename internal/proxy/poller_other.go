//go:build !linux

package proxy

import (
	"net"

	"picket/internal/proxy/relay"
)

// Without epoll, every socket is a stream.
type (
	pollers struct{}
	poller  struct{}
)

func (*pollers) open(func() relay.Time) error          { return nil }
func (*pollers) close()                                {}
func (*pollers) pick() *poller                         { return nil }
func (*poller) adopt(*conn, net.Conn, reader) endpoint { return nil }
