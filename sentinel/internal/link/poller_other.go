//go:build !linux

package link

import (
	"io"
	"net"
	"sync/atomic"
)

// poller has nothing to share on this system: each connection has its own goroutines.
type poller struct{ calm atomic.Bool }

func (*poller) adopt(conn net.Conn) wire { return &stream{conn: conn} }

func (*poller) close() {}

// Direct returns the cheapest way to read and write conn.
func Direct(conn net.Conn) io.ReadWriter { return conn }
