package transport

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// A loop is crowded when it has served crowdSize different connections within crowdWindow.
	crowdSize   = 24
	crowdWindow = 2 * time.Millisecond
	// smallTurn is too few requests to be worth a wake-up of their own.
	smallTurn = 8
	napTime   = 25 * time.Microsecond
)

// napper decides when a loop naps. A loop that outruns many clients would sleep and be woken for
// nearly every request, which costs it and them more than the request does. A nap lets a few gather.
// It is never taken for a few clients, whose pace it would set.
type napper struct {
	// window numbers the present one, which began at since and has seen so many connections.
	window  uint32
	since   time.Duration
	seen    int
	crowded bool
}

func (n *napper) count(c *loopConn) {
	if c.window != n.window {
		c.window = n.window
		n.seen++
	}
}

// wantsNap is asked after each turn, with the number of its events.
func (n *napper) wantsNap(now time.Duration, events int) bool {
	if age := now - n.since; age > crowdWindow {
		n.crowded = n.seen >= crowdSize && age < 2*crowdWindow
		n.window, n.since, n.seen = n.window+1, now, 0
	}
	return n.crowded && events < smallTurn
}

func nap() {
	d := unix.NsecToTimespec(int64(napTime))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&d)), 0, 0) // an interrupted nap is only shorter
}
