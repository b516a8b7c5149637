package transport

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"picket/internal/listen"
)

const (
	// Multiplexer is what INFO calls the way in which connections are served.
	Multiplexer = "epoll"
	readBuffer  = 64 << 10
	// turnEvents bounds the connections that are read before replies are written.
	turnEvents = 128
	maxLoops   = 4
)

// loops serves plain connections from a few event loops. Against a goroutine
// for each, that saves a failing read and a reschedule for every request.
type loops struct {
	all []*loop
	// next is under the lock.
	next int
}

func (n *Network) startLoops() error {
	return n.runLoops(min(max(min(runtime.GOMAXPROCS(0), runtime.NumCPU())/2, 1), maxLoops))
}

func (n *Network) runLoops(count int) error {
	for range count {
		l, err := newLoop(n)
		if err != nil {
			return fmt.Errorf("starting an event loop: %w", err)
		}
		l.pace.mayKeepProcessor = runtime.GOMAXPROCS(0) > count+1
		n.loops.all = append(n.loops.all, l)
		n.host.Spawn(l.run)
	}
	return nil
}

// loop reads, runs and writes for its connections, in turns.
type loop struct {
	network      *Network
	epoll, alarm int
	// conns is indexed by descriptor.
	conns []*loopConn
	// woken, under the lock, are the connections to look at in this turn.
	woken []*loopConn
	// sleeping is set, under the lock, while only the alarm would bring the loop back.
	sleeping atomic.Bool
	// nested is the scratch space of the turns taken under a long script.
	nested *turn
	napper napper
	pace   pace
	doors  doors
}

// turn is the scratch space of a loop.
type turn struct {
	feeder          Feeder
	events          [turnEvents]unix.EpollEvent
	buf             [readBuffer]byte
	writing, resume []*loopConn
	ahead           ahead
	// skip is the connection whose script is running.
	skip  *loopConn
	began time.Duration
	// handled counts the events of the turn, and napDue says that the loop should nap after it.
	handled int
	napDue  bool
}

// loopConn is a transport. Its fields belong to its loop, except queued and those that claim uses.
type loopConn struct {
	loop *loop
	fd   int
	s    Session
	line *Line
	// queued, under the lock, is true while the connection is in loop.woken.
	queued bool
	// out is held to use the socket for output, and for unsent, watched, bad and a change of fd. It comes after the lock.
	out sync.Mutex
	// chunk, which changes only under the lock, is being written, and so many bytes of it are unsent.
	// last means that the session ends with it.
	chunk  Chunk
	unsent int
	last   bool
	// watched is what epoll reports, or 0 if the descriptor is not in it.
	watched                    uint32
	readEnded, writeEnded, bad bool
	// window is the last in which the napper counted it.
	window uint32
}

func newLoop(n *Network) (l *loop, err error) {
	l = &loop{network: n, doors: doors{byFD: map[int]*listen.Raw{}}}
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if l.alarm, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(l.epoll))
	}
	if err = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, l.alarm, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(l.alarm)}); err != nil {
		return nil, errors.Join(err, unix.Close(l.epoll), unix.Close(l.alarm))
	}
	return l, nil
}

func (c *loopConn) Wake() {
	if !c.queued {
		c.queued = true
		c.loop.woken = append(c.loop.woken, c)
		c.loop.rouse()
	}
}

func (c *loopConn) Drop() { c.Wake() }

func (c *loopConn) Yield() {
	l := c.loop
	if l.nested == nil {
		l.nested = &turn{feeder: l.network.host.NewFeeder()}
	}
	l.nested.skip = c
	l.turn(l.nested, 0)
	l.sleeping.Store(false)
}

// rouse needs the lock.
func (l *loop) rouse() {
	if l.sleeping.Load() {
		l.sleeping.Store(false)
		_, _ = unix.Write(l.alarm, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	}
}

func (l *loop) run() {
	n, t := l.network, &turn{feeder: l.network.host.NewFeeder()}
	context.AfterFunc(n.ctx, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		l.rouse()
	})
	for timeout := 0; n.ctx.Err() == nil; {
		if timeout = l.turn(t, timeout); t.napDue {
			nap()
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	l.sleeping.Store(false)
	for _, c := range append(l.conns, l.woken...) {
		if c != nil {
			l.drop(c)
		}
	}
	l.doors.close()
	_, _ = unix.Close(l.epoll), unix.Close(l.alarm)
}

// turn handles one round of events, and returns how long the next may wait for them.
func (l *loop) turn(t *turn, timeout int) (nextTimeout int) {
	n := l.pace.poll(l.epoll, t.events[:], timeout)
	l.sleeping.Store(false)
	t.writing, t.began, t.handled, t.napDue = t.writing[:0], l.network.elapsed(), n, false
	for _, event := range t.events[:n] {
		if int(event.Fd) == l.alarm {
			_, _ = unix.Read(l.alarm, t.buf[:8])
		} else if event.Fd < 0 {
			l.accept(int(^event.Fd))
		} else if c := l.conns[event.Fd]; c != nil && c != t.skip {
			l.napper.count(c)
			c.handle(t, event.Events)
		}
	}
	l.collect(t)
	t.ahead.send()
	for _, c := range t.writing {
		c.write()
	}
	for _, c := range t.resume {
		t.feeder.Feed(c.s, nil, 0)
	}
	return l.settle(t)
}

// socketCall is recv or send on a socket that never blocks, and so is never interrupted. Going
// around the file layer and the Go scheduler saves about a twentieth of an unpipelined request.
func socketCall(call uintptr, fd int, buf []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}

func (c *loopConn) handle(t *turn, events uint32) {
	if events&unix.EPOLLOUT != 0 || c.readEnded {
		t.writing = append(t.writing, c)
	}
	if events&^unix.EPOLLOUT == 0 || c.readEnded {
		return
	}
	n, errno := c.read(t)
	if n > 0 || errno == unix.EAGAIN {
		return
	}
	mu := c.loop.network.mu
	mu.Lock()
	defer mu.Unlock()
	c.readEnded = true
	c.Wake()
	if errno != 0 || c.writeEnded || !c.s.Owes() {
		c.s.Abort()
	} else {
		c.s.InputEnded()
	}
}

// read feeds the session what has arrived.
func (c *loopConn) read(t *turn) (n int, errno unix.Errno) {
	in := &c.line.Input
	if room := in.room(); room != nil {
		if n, errno = socketCall(unix.SYS_RECVFROM, c.fd, room); n > 0 {
			in.buf = in.buf[:len(in.buf)+n]
			t.feeder.Feed(c.s, nil, n)
		} else {
			in.keep(in.buf)
		}
		return n, errno
	}
	kept := in.prime(t.buf[:])
	if n, errno = socketCall(unix.SYS_RECVFROM, c.fd, t.buf[kept:]); n > 0 {
		t.feeder.Feed(c.s, t.buf[:kept+n], n)
	} else {
		in.keep(t.buf[:kept])
	}
	return n, errno
}

// collect commits the journal and takes the output of the woken connections.
func (l *loop) collect(t *turn) {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.host.Flush()
	t.resume = t.resume[:0]
	firsts := 0
	for i, c := range l.woken {
		l.woken[i], c.queued = nil, false
		switch {
		case c == t.skip: // woken again when its script ends
			continue
		case c.line.dropped:
			l.drop(c)
			continue
		case c.line.TakeResumed():
			t.resume = append(t.resume, c)
		}
		if c.chunk.Text == nil { // or else settle wakes it when that has gone
			c.take()
		}
		t.writing = append(t.writing, c)
		if c.line.First { // replicas first, so that a crash in between loses less
			t.writing[firsts], t.writing[len(t.writing)-1] = c, t.writing[firsts]
			firsts++
		}
	}
	if l.woken = l.woken[:0]; len(t.writing) > firsts {
		t.ahead.gather(n)
	}
}

// watch makes epoll report what the connection is waiting for.
func (c *loopConn) watch() {
	var want uint32
	if !c.readEnded {
		want |= unix.EPOLLIN
	}
	if c.unsent > 0 {
		want |= unix.EPOLLOUT
	}
	if want == c.watched {
		return
	}
	l, op := c.loop, unix.EPOLL_CTL_MOD
	switch {
	case want == 0:
		op = unix.EPOLL_CTL_DEL
	case c.watched == 0:
		op = unix.EPOLL_CTL_ADD
		l.conns = append(l.conns, make([]*loopConn, max(c.fd+1-len(l.conns), 0))...)
		l.conns[c.fd] = c
	}
	c.watched = want
	if unix.EpollCtl(l.epoll, op, c.fd, &unix.EpollEvent{Events: want, Fd: int32(c.fd)}) != nil {
		c.bad = true
	}
}

// settle tells the sessions what has been written.
func (l *loop) settle(t *turn) (nextTimeout int) {
	n := l.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.host.Flush() // for the sessions that resumed
	for i, c := range t.writing {
		t.writing[i] = nil
		c.out.Lock()
		gone, bad := c.noteSent(), c.bad
		if c.out.Unlock(); gone && c.line.woken {
			c.Wake()
		}
		if bad || c.writeEnded && (c.readEnded || !c.s.Lingers()) {
			c.s.Abort()
		}
	}
	now := n.host.EndTurn(n.elapsed() - t.began)
	l.pace.note(t.began, t.handled)
	if len(l.woken) > 0 || n.ctx.Err() != nil {
		return 0
	}
	t.napDue = l.napper.wantsNap(now, t.handled)
	l.sleeping.Store(true)
	return -1
}

func (l *loop) drop(c *loopConn) {
	c.out.Lock()
	defer c.out.Unlock()
	if c.fd < 0 {
		return
	}
	if c.fd < len(l.conns) {
		l.conns[c.fd] = nil
	}
	// A child process that has yet to exec shares the descriptor, so closing alone might leave it in epoll.
	_ = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_DEL, c.fd, nil)
	_ = unix.Close(c.fd)
	c.fd = -1
}
