// Package freeport picks loopback ports for processes that are started, killed and started again.
package freeport

import (
	"fmt"
	"math/rand/v2"
	"net"
)

// The range lies below every common ephemeral range, so that no outgoing
// connection takes a port while its server is down, and between Redis's two default ports.
const (
	first    = 10000
	last     = 26000
	attempts = 200
)

// Reserve returns a free TCP port. Until release is called, it holds the UDP
// port of the same number, which keeps other callers in any process away.
func Reserve() (port int, release func(), err error) {
	for range attempts {
		port = first + rand.IntN(last-first)
		if release, err = Claim(port); err == nil {
			return port, release, nil
		}
	}
	return 0, nil, fmt.Errorf("no free port between %d and %d: %w", first, last, err)
}

// Claim is Reserve for one given port.
func Claim(port int) (release func(), err error) {
	address := fmt.Sprintf("127.0.0.1:%d", port)
	claim, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	probe, err := net.Listen("tcp", address)
	if err != nil {
		_ = claim.Close()
		return nil, err
	}
	_ = probe.Close()
	return func() { _ = claim.Close() }, nil
}
