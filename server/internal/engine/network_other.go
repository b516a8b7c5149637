//go:build !linux

package engine

import "net"

// network has nothing faster than streamConn to offer on this system.
type network struct{}

const multiplexer = "goroutines"

func (*network) open(*Engine) error { return nil }

func (*network) adopt(net.Conn, peer) bool { return false }
