package transport

import (
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"picket/internal/listen"
)

const (
	// turnAccepts bounds the connections that one turn takes from one listening socket.
	turnAccepts = 256
	// acceptRetry is how long a listening socket rests after an error, such as too many open files.
	acceptRetry = 50 * time.Millisecond
)

var openListeners = listen.OpenRaw

// doors are the listening sockets in a loop's epoll. Their events carry the complement of their descriptor.
type doors struct {
	// mu is not the Network's, since CONFIG SET adds a socket while it holds that.
	mu   sync.Mutex
	byFD map[int]*listen.Raw
	// closed means that the epoll is.
	closed bool
	// warnedAt belongs to the loop.
	warnedAt time.Time
}

// acceptInLoop has the first loop accept plain TCP connections. That saves a handover between threads for each.
func (n *Network) acceptInLoop() {
	n.Listeners.WatchRaw(func(door *listen.Raw) { n.loops.all[0].watchDoor(door, unix.EPOLL_CTL_ADD) })
}

func (l *loop) watchDoor(door *listen.Raw, op int) {
	d := &l.doors
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return
	}
	err := door.Control(func(fd int) error {
		d.byFD[fd] = door
		return unix.EpollCtl(l.epoll, op, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(^fd)})
	})
	if err != nil && !errors.Is(err, net.ErrClosed) {
		l.network.logger.Error().Err(err).Stringer("address", door.Addr()).Msg("Cannot watch a listening socket")
	}
}

func (d *doors) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
}

func (l *loop) accept(fd int) {
	l.doors.mu.Lock()
	door := l.doors.byFD[fd]
	l.doors.mu.Unlock()
	for range turnAccepts {
		switch a, err := door.Accept(); {
		case err == nil:
			l.network.place(Peer{Addr: a.Remote, LocalAddr: a.Local, Local: a.IsLocal, FD: a.FD})
		case errors.Is(err, unix.EAGAIN), errors.Is(err, net.ErrClosed):
			return
		case !errors.Is(err, unix.ECONNABORTED):
			l.restDoor(door, err)
			return
		}
	}
}

func (l *loop) restDoor(door *listen.Raw, cause error) {
	if time.Since(l.doors.warnedAt) > time.Minute {
		l.doors.warnedAt = time.Now()
		l.network.logger.Warn().Err(cause).Msg("Cannot accept a connection")
	}
	l.watchDoor(door, unix.EPOLL_CTL_DEL)
	time.AfterFunc(acceptRetry, func() { l.watchDoor(door, unix.EPOLL_CTL_ADD) })
}

// adopt moves a unix socket's connection to an event loop. It runs without the lock, on the goroutine that accepts.
func (n *Network) adopt(conn net.Conn, p Peer) bool {
	if listen.Socket(conn) != conn || p.FD < 0 {
		return false
	}
	var err error
	if p.FD, err = unix.FcntlInt(uintptr(p.FD), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		return false
	}
	_ = conn.Close()
	n.place(p)
	return true
}

// place gives a new connection to the next loop, or refuses it. It takes the lock.
func (n *Network) place(p Peer) {
	n.mu.Lock()
	if n.ctx.Err() != nil {
		n.mu.Unlock()
		_ = unix.Close(p.FD)
		return
	}
	n.loops.next = (n.loops.next + 1) % len(n.loops.all)
	c := &loopConn{loop: n.loops.all[n.loops.next], fd: p.FD}
	s, refusal := n.host.Open(c, p)
	if c.s = s; s != nil {
		c.line = s.Line()
		c.Wake() // the loop starts to watch it
	}
	n.mu.Unlock()
	if s == nil { // as listen.Refuse does
		_, _ = socketCall(unix.SYS_SENDTO, p.FD, []byte("-"+refusal+"\r\n"))
		listen.Discard(p.FD)
		_ = unix.Close(p.FD)
	}
}
