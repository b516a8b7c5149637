//go:build !linux

package engine

import (
	"net"

	"picket/internal/listen"
)

// network has nothing faster than streamConn to offer on this system.
type network struct{}

const multiplexer = "goroutines"

var openListeners = listen.Open

func (*network) open(*Engine) error { return nil }

func (*network) start(*Engine) {}

func (*network) adopt(*Engine, net.Conn, peer) bool { return false }
