package listen

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"picket/internal/config"
)

// OpenRaw is Open for a program with an event loop of its own. Accept does not
// serve the plain TCP sockets: the program learns of them from WatchRaw.
func OpenRaw(cfg *config.Common, log zerolog.Logger) (*Set, error) { return open(cfg, log, listenRaw) }

// WatchRaw calls watch for each plain TCP socket, now and whenever Update opens one. watch must not call the Set.
func (s *Set) WatchRaw(watch func(*Raw)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.opened = func(l listener) { watch(l.(*Raw)) }
	for _, sock := range s.sockets {
		if raw, ok := sock.listener.(*Raw); ok {
			watch(raw)
		}
	}
}

// Raw is a listening TCP socket that Go's poller does not watch. Its connections
// inherit their options from it, so that accepting one takes a single system call.
type Raw struct {
	addr *net.TCPAddr
	// local is addr as text, or "" for a wildcard.
	local string

	mu sync.Mutex
	// fd is -1 after Close.
	fd int
}

// Accepted is a connection that does not block.
type Accepted struct {
	FD            int
	Remote, Local string
	// IsLocal is as the function of that name.
	IsLocal bool
}

func listenRaw(e endpoint, cfg *config.Common) (tunable, error) {
	options := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { setOptions(int(fd), cfg) })
	}}
	options.SetMultipathTCP(false)
	l, err := options.Listen(context.Background(), e.network, e.address)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	r := &Raw{addr: l.Addr().(*net.TCPAddr)}
	if !r.addr.IP.IsUnspecified() {
		r.local = r.addr.String()
	}
	conn, err := l.(*net.TCPListener).SyscallConn()
	if err != nil {
		return nil, err
	}
	var dupErr error
	err = conn.Control(func(fd uintptr) { r.fd, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return r, errors.Join(err, dupErr)
}

// setOptions ignores failures, as none of the options is needed for correct service.
func setOptions(fd int, cfg *config.Common) {
	probing, on := keepAlive(cfg), 0
	if probing.Enable {
		const longest = 32767 // seconds; Linux refuses more
		on = 1
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, min(int(probing.Idle.Seconds()), longest))
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, min(int(probing.Interval.Seconds()), longest))
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPCNT, probing.Count)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, on)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
}

// Control calls f with the descriptor, which stays open meanwhile, and returns its error, or net.ErrClosed.
func (r *Raw) Control(f func(fd int) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fd < 0 {
		return net.ErrClosed
	}
	return f(r.fd)
}

func (r *Raw) tune(cfg *config.Common) {
	_ = r.Control(func(fd int) error {
		setOptions(fd, cfg)
		return nil
	})
}

// Addr returns the bound address.
func (r *Raw) Addr() net.Addr { return r.addr }

// Close may be called again.
func (r *Raw) Close() error {
	return r.Control(func(fd int) error {
		r.fd = -1
		return unix.Close(fd)
	})
}

// Accept never waits: with no connection at hand, its error is EAGAIN.
func (r *Raw) Accept() (a Accepted, err error) {
	var address unix.RawSockaddrAny
	size := uint32(unix.SizeofSockaddrAny)
	err = r.Control(func(fd int) error {
		n, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(fd), uintptr(unsafe.Pointer(&address)), uintptr(unsafe.Pointer(&size)),
			unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
		if a.FD = int(n); errno != 0 {
			return errno
		}
		return nil
	})
	if err != nil {
		return Accepted{}, err
	}
	remote := decodeAddress(&address)
	a.Remote, a.Local, a.IsLocal = remote.String(), r.local, isLoopback(remote.Addr())
	if a.Local == "" {
		_, _, _ = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(a.FD), uintptr(unsafe.Pointer(&address)), uintptr(unsafe.Pointer(&size)))
		a.Local = decodeAddress(&address).String()
	}
	return a, nil
}

func decodeAddress(address *unix.RawSockaddrAny) netip.AddrPort {
	v4, v6 := (*unix.RawSockaddrInet4)(unsafe.Pointer(address)), (*unix.RawSockaddrInet6)(unsafe.Pointer(address))
	ip := netip.AddrFrom4(v4.Addr)
	if address.Addr.Family == unix.AF_INET6 {
		ip = netip.AddrFrom16(v6.Addr).Unmap()
	}
	port := (*[2]byte)(unsafe.Pointer(&v4.Port)) // in network order, and at the same place in both
	return netip.AddrPortFrom(ip, uint16(port[0])<<8|uint16(port[1]))
}
