//go:build !linux

package transport

import (
	"net"

	"picket/internal/listen"
)

// loops has nothing faster than streamConn to offer on this system.
type loops struct{}

// Multiplexer is what INFO calls the way in which connections are served.
const Multiplexer = "goroutines"

var openListeners = listen.Open

func (*Network) startLoops() error { return nil }

func (*Network) acceptInLoop() {}

func (*Network) adopt(net.Conn, Peer) bool { return false }
