package proxy

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"picket/internal/listen"
	"picket/internal/proxy/relay"
)

const (
	readBuffer = 64 << 10
	// readStride keeps the starts of the buffers from competing for one place in the cache.
	readStride = readBuffer + 320
	turnEvents = 64
	maxPollers = 4
	// busyMillis bounds a busy loop's wait, which the runtime can end sooner with a signal. It is
	// beyond the kernel's next tick, so that the hardware's timer need not be set for each wait.
	busyMillis = 10
)

// pollers serve plain TCP from a few event loops. Against a goroutine for each socket,
// that saves a failing read and a reschedule for every request and every reply.
type pollers struct {
	all     []*poller
	next    int
	running sync.WaitGroup
}

type poller struct {
	epoll, alarm int
	stopped      atomic.Bool

	// mu is taken after a connection's.
	mu sync.Mutex
	// sockets is indexed by descriptor.
	sockets []*socket
}

func (ps *pollers) open(now func() relay.Time) error {
	procs := runtime.GOMAXPROCS(0)
	for range min(max(min(procs, runtime.NumCPU())/2, 1), maxPollers) {
		p, err := newPoller()
		if err != nil {
			ps.close()
			return fmt.Errorf("starting an event loop: %w", err)
		}
		ps.all = append(ps.all, p)
		ps.running.Go(func() { p.run(now, procs > 2) })
	}
	return nil
}

func newPoller() (p *poller, err error) {
	p = &poller{}
	if p.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if p.alarm, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(p.epoll))
	}
	if err = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, p.alarm, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: -1}); err != nil {
		return nil, errors.Join(err, unix.Close(p.epoll), unix.Close(p.alarm))
	}
	return p, nil
}

// close is for when every socket has been closed.
func (ps *pollers) close() {
	for _, p := range ps.all {
		p.stopped.Store(true)
		_, _ = unix.Write(p.alarm, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	}
	ps.running.Wait()
	for _, p := range ps.all {
		_, _ = unix.Close(p.epoll), unix.Close(p.alarm)
	}
}

func (ps *pollers) pick() *poller {
	ps.next++
	return ps.all[ps.next%len(ps.all)]
}

func (p *poller) run(now func() relay.Time, mayKeepProcessor bool) {
	var (
		events [turnEvents]unix.EpollEvent
		ready  [turnEvents]*socket
	)
	t := turn{batch: newBatch(), buf: make([]byte, turnEvents*readStride)}
	defer t.batch.close()
	for n := 0; !p.stopped.Load(); {
		n = p.wait(events[:], n > 0 && mayKeepProcessor)
		p.mu.Lock()
		for i, event := range events[:n] {
			if event.Fd >= 0 {
				ready[i] = p.sockets[event.Fd]
			}
		}
		p.mu.Unlock()
		t.take(ready[:n], events[:n], now())
		clear(ready[:n])
	}
}

// wait hides a busy loop's wait from the Go scheduler, which would wake threads to take its processor.
func (p *poller) wait(events []unix.EpollEvent, busy bool) int {
	if !busy {
		n, _ := unix.EpollWait(p.epoll, events, -1)
		return max(n, 0)
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), busyMillis, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// adopt takes a plain TCP connection away from Go's poller. For any other, or if it cannot, it returns nil.
func (p *poller) adopt(c *conn, from net.Conn, r reader) endpoint {
	if _, plain := from.(*net.TCPConn); !plain {
		return nil
	}
	fd, err := unix.FcntlInt(uintptr(listen.Descriptor(from)), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	s := &socket{conn: c, reader: r, poller: p, fd: fd, watched: unix.EPOLLIN}
	p.set(fd, s)
	if s.control(unix.EPOLL_CTL_ADD) != nil {
		s.close(false)
		return nil
	}
	_ = from.Close()
	return s
}

func (p *poller) set(fd int, s *socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets = append(p.sockets, make([]*socket, max(fd+1-len(p.sockets), 0))...)
	p.sockets[fd] = s
}

// socket is an endpoint. Its fields are under the connection's lock.
type socket struct {
	conn   *conn
	reader reader
	poller *poller
	// fd is -1 after close.
	fd                int
	watched           uint32
	readEnded, broken bool
}

// call is recv or send. The socket never blocks, so the Go scheduler need not know.
func (s *socket) call(trap uintptr, buf []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(s.fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}

func (s *socket) control(op int) error {
	return unix.EpollCtl(s.poller.epoll, op, s.fd, &unix.EpollEvent{Events: s.watched, Fd: int32(s.fd)})
}

// report passes on the result of a read.
func (s *socket) report(read *transfer, now relay.Time) {
	switch {
	case s.fd < 0:
	case read.size > 0:
		s.reader.received(read.buf[:read.size], now)
	case read.errno != unix.EAGAIN:
		clean := read.errno == 0 && !s.readEnded // after its end, only a hang-up brings a socket here
		s.readEnded = true
		s.reader.ended(clean)
	}
}

func (s *socket) write(data []byte) int {
	n, errno := s.call(unix.SYS_SENDTO, data)
	s.broken = errno != 0 && errno != unix.EAGAIN
	return max(n, 0)
}

func (s *socket) want(read, write bool) {
	var events uint32
	if read && !s.readEnded {
		events |= unix.EPOLLIN
	}
	if write && !s.broken {
		events |= unix.EPOLLOUT
	}
	if events != s.watched {
		s.watched = events
		_ = s.control(unix.EPOLL_CTL_MOD) // it allocates nothing, so it cannot fail
	}
}

func (s *socket) closeWrite() { _ = unix.Shutdown(s.fd, unix.SHUT_WR) }

func (s *socket) close(flush bool) {
	if flush && !s.readEnded {
		listen.Discard(s.fd)
	}
	s.poller.set(s.fd, nil)
	_ = s.control(unix.EPOLL_CTL_DEL) // a child process that has yet to exec may share the descriptor
	_ = unix.Close(s.fd)
	s.fd = -1
}
