package proxy

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// minBatch is the fewest transfers that gain from io_submit, which needs a second call for its results.
const minBatch = 3

// transfer is one read or write.
type transfer struct {
	socket *socket
	buf    []byte
	// size and errno are the result.
	size  int
	errno unix.Errno
}

// batch reads or writes many sockets in one system call, with Linux's io_submit. Containers allow that, unlike
// io_uring. The sockets never block, so every transfer has ended when the call returns.
type batch struct {
	transfers []transfer
	// context is 0 if the kernel gave none. Each transfer then takes a call of its own.
	context  uintptr
	requests [2 * turnEvents]ioRequest
	pointers [2 * turnEvents]*ioRequest
	results  [2 * turnEvents]ioResult
}

// ioRequest and ioResult are the kernel's struct iocb and struct io_event.
type (
	ioRequest struct {
		index         uint64
		_             uint64
		op, _         uint16
		fd            uint32
		address, size uint64
		_             [3]uint64
	}
	ioResult struct {
		index, _ uint64
		size, _  int64
	}
)

type direction struct {
	op   uint16
	trap uintptr
}

var (
	reading = direction{0, unix.SYS_RECVFROM}
	writing = direction{1, unix.SYS_SENDTO}
)

func newBatch() *batch {
	b := &batch{}
	_, _, _ = unix.Syscall(unix.SYS_IO_SETUP, uintptr(len(b.requests)), uintptr(unsafe.Pointer(&b.context)), 0)
	for i := range b.requests {
		b.pointers[i] = &b.requests[i]
	}
	return b
}

func (b *batch) close() {
	if b.context != 0 {
		_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, b.context, 0, 0)
	}
}

// add takes a buffer that is not empty, and is on the heap, where it does not move.
func (b *batch) add(s *socket, buf []byte) {
	b.transfers = append(b.transfers, transfer{socket: s, buf: buf})
}

// run does the transfers, and calls each with the result of every one.
func (b *batch) run(d direction, each func(*transfer)) {
	submitted := 0
	if b.context != 0 && len(b.transfers) >= minBatch {
		submitted = b.submit(d)
	}
	for i := submitted; i < len(b.transfers); i++ {
		t := &b.transfers[i]
		t.size, t.errno = t.socket.call(d.trap, t.buf)
	}
	for i := range b.transfers {
		each(&b.transfers[i])
	}
	clear(b.transfers)
	b.transfers = b.transfers[:0]
}

// submit returns how many of the first transfers the kernel has done.
func (b *batch) submit(d direction) int {
	for i, t := range b.transfers {
		b.requests[i] = ioRequest{index: uint64(i), op: d.op, fd: uint32(t.socket.fd), address: uint64(uintptr(unsafe.Pointer(&t.buf[0]))), size: uint64(len(t.buf))}
	}
	count, _, errno := unix.RawSyscall(unix.SYS_IO_SUBMIT, b.context, uintptr(len(b.transfers)), uintptr(unsafe.Pointer(&b.pointers[0])))
	if errno != 0 {
		return 0
	}
	for left := count; left > 0; {
		got, _, errno := unix.RawSyscall6(unix.SYS_IO_GETEVENTS, b.context, left, left, uintptr(unsafe.Pointer(&b.results[0])), 0, 0)
		if errno == unix.EINTR {
			continue
		} else if errno != 0 { // to go on without knowing what was written could send a write twice
			panic("proxy: io_getevents: " + errno.Error())
		}
		for _, result := range b.results[:got] {
			t := &b.transfers[result.index]
			t.size, t.errno = int(result.size), unix.Errno(max(-result.size, 0))
		}
		left -= got
	}
	return int(count)
}
