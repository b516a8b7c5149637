package proxy

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"picket/internal/listen"
)

// origin is where a client comes from. A node trusts loopback: protected mode and enable-debug-command go by it.
// So a link to a node on this machine comes from loopback only if its client does.
type origin struct {
	remote string
	local  bool
	// source is an address of this machine that a node does not take for local, if the client's connection shows one.
	source netip.Addr
}

func originOf(socket net.Conn) origin {
	o := origin{remote: socket.RemoteAddr().String(), local: listen.IsLocal(socket)}
	near, far := ipOf(socket.LocalAddr()), ipOf(socket.RemoteAddr())
	if !near.IsLoopback() {
		o.source = near
	} else if far.IsLoopback() { // such as 127.0.0.2, which nodes take for remote
		o.source = far
	}
	return o
}

func ipOf(addr net.Addr) netip.Addr {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

// control fits net.Dialer, which calls it once the node's name is resolved.
func (o origin) control(_, address string, raw syscall.RawConn) error {
	if o.local {
		return nil
	}
	target, err := netip.ParseAddrPort(address)
	node := target.Addr().Unmap()
	if err != nil || !node.IsLoopback() && !node.IsUnspecified() {
		return err
	}
	source, err := o.sourceFor(node)
	if err != nil {
		return err
	}
	var from syscall.Sockaddr = &syscall.SockaddrInet6{Addr: source.As16()}
	if source.Is4() {
		from = &syscall.SockaddrInet4{Addr: source.As4()}
	}
	if failure := raw.Control(func(fd uintptr) { err = syscall.Bind(int(fd), from) }); failure != nil {
		return failure
	}
	return err
}

func (o origin) sourceFor(node netip.Addr) (netip.Addr, error) {
	if o.source.IsValid() && o.source.Is4() == node.Is4() && !o.source.IsLinkLocalUnicast() {
		return o.source, nil
	}
	own, _ := net.InterfaceAddrs() // with none, the error below says enough
	for _, addr := range own {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().IsGlobalUnicast() && prefix.Addr().Is4() == node.Is4() {
			return prefix.Addr(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("client %s is remote, and this machine has no address to show that to a node at %s", o.remote, node)
}
