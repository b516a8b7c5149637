package listen

import (
	"bytes"
	"crypto/tls"
	"io"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Replies that a refused connection gets.
const (
	ProtectedModeError = "DENIED Redis is running in protected mode because protected mode is enabled and no password is set for the default user. " +
		"Only connections from the loopback interface are accepted. To accept others, set a password (requirepass, or an ACL for the default user), " +
		"or, if no untrusted host can reach this port, set protected-mode to no in the configuration file or with CONFIG SET from this machine."
	MaxClientsError = "ERR max number of clients reached"
)

const (
	// reservedFiles are kept from maxclients, for listeners, logs and data files.
	reservedFiles = 32
	// spareFiles are those of them that must stay free, for a save, a rewrite or a link.
	spareFiles = 10
)

func fileLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// ClientRoom returns how many clients fit under the process's limit on open files.
func ClientRoom() int { return max(fileLimit()-reservedFiles, 1) }

// DescriptorLimit is the lowest descriptor that no incoming connection may keep. The system hands out
// the lowest free one, so this leaves spares whatever holds the others: clients, handshakes or closing connections.
func (s *Set) DescriptorLimit() int { return s.descriptorLimit }

// Socket returns the connection under any TLS. Closing that never waits for the peer.
func Socket(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}

// control calls f with conn's descriptor, if it has one.
func control(conn net.Conn, f func(fd int)) {
	if socket, ok := Socket(conn).(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { f(int(fd)) })
		}
	}
}

// Descriptor returns conn's descriptor, or -1.
func Descriptor(conn net.Conn) int {
	n := -1
	control(conn, func(fd int) { n = fd })
	return n
}

// IsLocal reports whether conn comes through a unix socket or from 127.0.0.1 or ::1, which is Redis's test.
func IsLocal(conn net.Conn) bool {
	switch addr := conn.RemoteAddr().(type) {
	case *net.UnixAddr:
		return true
	case *net.TCPAddr:
		return isLoopback(addr.AddrPort().Addr().Unmap())
	}
	return false
}

func isLoopback(ip netip.Addr) bool {
	return ip == netip.AddrFrom4([4]byte{127, 0, 0, 1}) || ip == netip.IPv6Loopback()
}

// Refuse sends an error on a new connection, and closes it at once. To wait
// for the peer would let refused connections use up the descriptors.
func Refuse(conn net.Conn, message string) {
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second)) // a new socket has room
	_, _ = io.WriteString(conn, "-"+message+"\r\n")
	control(conn, Discard)
	_ = Socket(conn).Close()
}

// Discard drops the first request that waits in a socket, without blocking.
// Closing with unread input resets a connection, and the client might not see its last reply.
func Discard(fd int) {
	var buf [16 << 10]byte
	_, _ = syscall.Read(fd, buf[:])
}

// IsHTTP reports whether a command's name shows that a browser or a proxy was led to send
// an HTTP request here. Such a connection is closed with no reply, before its body can run.
func IsHTTP(name []byte) bool {
	return bytes.EqualFold(name, []byte("post")) || bytes.EqualFold(name, []byte("host:"))
}
