package link

import (
	"cmp"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	eventsPerTurn = 128
	readSize      = 32 << 10
	// The answers to a round of PINGs trickle in, and waking for each costs more than reading it.
	// So after longBurst of them, and only while no group is in trouble, the rest get a nap to gather.
	longBurst = 8
	nap       = time.Millisecond
)

// poller reads all plain TCP connections from one goroutine, into one buffer. A goroutine for
// each would cost a stack, a buffer, and a second read for every message, which finds nothing.
// The goroutine waits in Go's own poller.
type poller struct {
	calm atomic.Bool

	mu      sync.Mutex
	epoll   *os.File // nil until the first connection
	fd      int
	sockets map[int32]*polled
	running sync.WaitGroup
}

// adopt takes conn over. What cannot be polled, for want of a descriptor too, becomes a stream.
func (p *poller) adopt(conn net.Conn) wire {
	tcp, plain := conn.(*net.TCPConn)
	if !plain || !p.open() {
		return &stream{conn: conn}
	}
	fd := -1
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(original uintptr) { fd, _ = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	}
	if fd < 0 {
		return &stream{conn: conn}
	}
	_ = conn.Close()
	return &polled{poller: p, fd: fd}
}

func (p *poller) open() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.epoll != nil {
		return true
	}
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return false
	}
	_ = unix.SetNonblock(fd, true) // which has NewFile hand it to Go's poller
	file := os.NewFile(uintptr(fd), "epoll")
	raw, err := file.SyscallConn()
	if err != nil || file.SetDeadline(noDeadline) != nil { // only a file that is polled takes a deadline
		_ = file.Close()
		return false
	}
	p.epoll, p.fd, p.sockets = file, fd, map[int32]*polled{}
	p.running.Go(func() {
		events, buf := make([]unix.EpollEvent, eventsPerTurn), make([]byte, readSize)
		burst, last := 0, time.Now()
		_ = raw.Read(func(uintptr) bool {
			if time.Since(last) > nap {
				burst = 0
			}
			for n := p.turn(events, buf); n > 0; n = p.turn(events, buf) {
				if burst += n; burst >= longBurst && n < len(events) && p.calm.Load() {
					takeNap()
				}
			}
			last = time.Now()
			return false
		})
	})
	return true
}

// close must come after every connection has ended.
func (p *poller) close() {
	if p.epoll != nil {
		_ = p.epoll.Close()
		p.running.Wait()
	}
}

// takeNap keeps the thread. Parked in the runtime, it would be woken by every message all the same.
func takeNap() {
	length := unix.NsecToTimespec(int64(nap))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&length)), 0, 0)
}

// turn serves the sockets that are ready, and counts them. With no time to wait, it is never interrupted.
func (p *poller) turn(events []unix.EpollEvent, buf []byte) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	for _, event := range events[:n] {
		p.mu.Lock()
		s := p.sockets[event.Fd]
		p.mu.Unlock()
		if event.Events&unix.EPOLLOUT != 0 {
			s.write(nil)
		}
		if event.Events&^unix.EPOLLOUT != 0 {
			s.read(buf)
		}
	}
	return int(n)
}

// polled is a wire of the poller. Once it has started, only the poller's goroutine closes fd.
type polled struct {
	poller   *poller
	fd       int
	receiver receiver

	mu sync.Mutex
	// unsent is what the socket had no room for. While there is some, room is watched for.
	unsent  []byte
	watched bool
	// cause is set before fd is closed.
	cause error
}

func (s *polled) start(r receiver) {
	p := s.poller
	p.mu.Lock()
	s.receiver, p.sockets[int32(s.fd)] = r, s
	p.mu.Unlock()

	s.mu.Lock()
	s.watched = true
	err := s.watchLocked(unix.EPOLL_CTL_ADD)
	s.mu.Unlock()
	if err != nil {
		s.end(err)
	}
}

func (s *polled) watchLocked(operation int) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s.fd)}
	if len(s.unsent) > 0 {
		event.Events |= unix.EPOLLOUT
	}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(s.poller.fd, operation, s.fd, &event))
}

func (s *polled) read(buf []byte) {
	n, err := recv(s.fd, buf)
	s.mu.Lock()
	err = cmp.Or(s.cause, err)
	s.mu.Unlock()
	if err == nil {
		err = s.receiver.receive(buf[:n])
	}
	if err != nil && !wouldBlock(err) {
		s.end(err)
	}
}

func (s *polled) end(cause error) {
	p := s.poller
	s.fail(cause)
	p.mu.Lock()
	delete(p.sockets, int32(s.fd))
	p.mu.Unlock()
	// Closing alone would leave it watched while a script that is being started holds a copy.
	_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, s.fd, nil)
	_ = unix.Close(s.fd)
	s.receiver.ended(s.cause)
}

func (s *polled) write(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	waited := len(s.unsent) > 0
	if waited {
		s.unsent = append(s.unsent, data...)
		data = s.unsent
	}
	if s.cause != nil || len(data) == 0 {
		return
	}
	n, err := send(s.fd, data)
	if err != nil && !wouldBlock(err) {
		s.failLocked(err)
		return
	}
	data = data[n:]
	waits := len(data) > 0
	if s.unsent = data; !waited || !waits {
		s.unsent = append([]byte(nil), data...)
	}
	if waits != waited && s.watched {
		if err := s.watchLocked(unix.EPOLL_CTL_MOD); err != nil {
			s.failLocked(err)
		}
	}
}

func (s *polled) fail(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failLocked(cause)
}

// failLocked makes the socket readable, so that the poller comes to end it.
func (s *polled) failLocked(cause error) {
	if s.cause == nil {
		s.cause, s.unsent = cause, nil
		_ = unix.Shutdown(s.fd, unix.SHUT_RDWR)
	}
}
