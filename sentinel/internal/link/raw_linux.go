package link

import (
	"errors"
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Calls on a socket that cannot block are made raw. An ordinary call wakes the runtime's
// monitor thread, whose polling then costs an idle sentinel more than its messages do.

// recv returns unix.EAGAIN if there is nothing to read.
func recv(fd int, buf []byte) (int, error) {
	n, err := transfer(unix.SYS_RECVFROM, "read", fd, buf, 0)
	if n == 0 && err == nil && len(buf) > 0 {
		return 0, io.EOF
	}
	return n, err
}

// send returns unix.EAGAIN if there is no room.
func send(fd int, data []byte) (int, error) {
	return transfer(unix.SYS_SENDTO, "write", fd, data, unix.MSG_NOSIGNAL)
}

func transfer(call uintptr, name string, fd int, data []byte, flags uintptr) (int, error) {
	for {
		n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), flags, 0, 0)
		switch errno {
		case 0:
			return int(n), nil
		case unix.EAGAIN:
			return 0, errno
		case unix.EINTR:
		default:
			return 0, &net.OpError{Op: name, Net: "tcp", Err: errno}
		}
	}
}

// Direct returns the cheapest way to read and write conn. Its deadlines and Close still apply.
func Direct(conn net.Conn) io.ReadWriter {
	if tcp, plain := conn.(*net.TCPConn); plain {
		if raw, err := tcp.SyscallConn(); err == nil {
			return direct{raw}
		}
	}
	return conn
}

type direct struct{ raw syscall.RawConn }

func (d direct) Read(buf []byte) (n int, err error) {
	if failure := d.raw.Read(func(fd uintptr) bool {
		n, err = recv(int(fd), buf)
		return !wouldBlock(err)
	}); failure != nil {
		return 0, failure
	}
	return n, err
}

func (d direct) Write(data []byte) (sent int, err error) {
	if failure := d.raw.Write(func(fd uintptr) bool {
		for err = nil; sent < len(data) && err == nil; {
			var n int
			n, err = send(int(fd), data[sent:])
			sent += n
		}
		return !wouldBlock(err)
	}); failure != nil {
		return sent, failure
	}
	return sent, err
}

func wouldBlock(err error) bool { return errors.Is(err, unix.EAGAIN) }
