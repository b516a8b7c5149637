package listen

import (
	"bytes"
	"io"
	"math"
	"net"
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

// ClientRoom returns how many clients fit under the process's limit on open files.
func ClientRoom() int {
	const reserved = 32 // for listeners, logs and data files
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return max(int(min(limit.Cur, math.MaxInt32))-reserved, 1)
}

// IsLocal reports whether conn comes through a unix socket or from 127.0.0.1 or ::1, which is Redis's test.
func IsLocal(conn net.Conn) bool {
	switch addr := conn.RemoteAddr().(type) {
	case *net.UnixAddr:
		return true
	case *net.TCPAddr:
		return addr.IP.Equal(net.IPv4(127, 0, 0, 1)) || addr.IP.Equal(net.IPv6loopback)
	}
	return false
}

// Refuse sends an error and closes conn. It may block for a second.
func Refuse(conn net.Conn, message string) {
	const drainLimit = 64 << 10
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if _, err := io.WriteString(conn, "-"+message+"\r\n"); err != nil {
		return
	}
	// Closing with unread input would reset the connection, and the client might never see why.
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_, _ = io.CopyN(io.Discard, conn, drainLimit)
	}
}

// IsHTTP reports whether a command's name shows that a browser or a proxy was led to send
// an HTTP request here. Such a connection is closed with no reply, before its body can run.
func IsHTTP(name []byte) bool {
	return bytes.EqualFold(name, []byte("post")) || bytes.EqualFold(name, []byte("host:"))
}
