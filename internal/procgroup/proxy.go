package procgroup

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

const (
	pumpBytes = 32 << 10
	// maxEarlyBytes is the most that a caller may send before its connection has been made.
	maxEarlyBytes = 1 << 20
)

// serve starts the proxy of the endpoint that listens at target, and returns the proxy's address.
func (n *network) serve(owner netip.Addr, target string) (string, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(loopback)})
	if err != nil {
		return "", err
	}
	context.AfterFunc(n.ctx, func() { _ = listener.Close() })
	n.wg.Go(func() {
		for n.ctx.Err() == nil {
			caller, err := listener.AcceptTCP()
			if err != nil {
				time.Sleep(time.Millisecond) // closed, or out of descriptors for now
				continue
			}
			from := caller.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
			n.wg.Go(func() { n.relay(caller, link{from, owner}, target) })
		}
	})
	return listener.Addr().String(), nil
}

func (n *network) relay(caller *net.TCPConn, out link, target string) {
	defer n.closer(caller)()
	early, ok := n.awaitHandshake(caller, out)
	if !ok {
		return
	}
	conn, err := new(net.Dialer).DialContext(n.ctx, "tcp", target)
	if err != nil {
		_ = caller.SetLinger(0) // a reset is the nearest thing to a refusal
		return
	}
	callee := conn.(*net.TCPConn)
	defer n.closer(callee)()
	if _, err := callee.Write(early); err != nil {
		return
	}
	var wg sync.WaitGroup
	wg.Go(func() { n.pump(callee, caller, out.reverse()) })
	n.pump(caller, callee, out)
	wg.Wait()
}

// closer returns a function that closes conn. Closing the network does so too.
func (n *network) closer(conn net.Conn) func() {
	stop := context.AfterFunc(n.ctx, func() { _ = conn.Close() })
	return func() {
		stop()
		_ = conn.Close()
	}
}

// awaitHandshake holds a new connection until both directions are whole, and returns what was sent meanwhile.
// A caller that gives up first delivers nothing, since on a real network it would never have connected.
func (n *network) awaitHandshake(caller *net.TCPConn, out link) (early []byte, ok bool) {
	if n.healed(out) == nil && n.healed(out.reverse()) == nil {
		return nil, true
	}
	interrupted := make(chan struct{})
	n.wg.Go(func() {
		defer close(interrupted)
		if n.pass(out) && n.pass(out.reverse()) {
			_ = caller.SetReadDeadline(time.Now())
		}
	})
	early, err := io.ReadAll(io.LimitReader(caller, maxEarlyBytes))
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, false
	}
	<-interrupted
	return early, caller.SetReadDeadline(time.Time{}) == nil
}

// pump copies one direction. The end of the stream waits at a cut as data does.
func (n *network) pump(src, dst *net.TCPConn, l link) {
	buf := make([]byte, pumpBytes)
	for {
		size, err := src.Read(buf)
		if !n.pass(l) {
			return
		}
		if err != nil {
			_ = dst.CloseWrite()
			return
		}
		if deliver := n.intercept.Load(); deliver != nil && !(*deliver)(l, buf[:size]) {
			_, _ = src.Close(), dst.Close()
			return
		}
		// If dst is gone, the other pump finds out, and passes that on when its own link allows.
		if _, err := dst.Write(buf[:size]); err != nil {
			return
		}
	}
}
