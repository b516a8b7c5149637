package transport

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// busyGap is the longest time between the events of a busy loop.
	busyGap = 5 * time.Millisecond
	// hiddenWait is seldom reached, since the scheduler interrupts a goroutine after 10 to 20 ms. It is
	// well beyond the kernel's next tick: an earlier timeout has the timer hardware set and reset for each wait.
	hiddenWait = 50 * time.Millisecond
)

// pace decides how a loop waits. The Go scheduler takes the processor away from a goroutine in a system
// call, and wakes threads to do so. A busy loop waits too often for that, so it hides its brief waits.
type pace struct {
	// mayKeepProcessor is false where the other goroutines would be left without one.
	mayKeepProcessor bool
	busy             bool
	lastEvent        time.Duration
}

// note follows a turn. One without events, as after a signal, does not by itself end a busy time.
func (p *pace) note(now time.Duration, events int) {
	if recent := p.mayKeepProcessor && now-p.lastEvent < busyGap; events > 0 {
		p.busy, p.lastEvent = recent, now
	} else {
		p.busy = p.busy && recent
	}
}

// poll is epoll_wait, with a timeout of 0 or -1. It returns 0 if a signal, as for preemption, ends the wait.
func (p *pace) poll(epoll int, events []unix.EpollEvent, timeout int) int {
	if timeout == 0 || p.busy {
		hidden := uintptr(-timeout) * uintptr(hiddenWait.Milliseconds())
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), hidden, 0, 0)
		if errno != 0 {
			return 0
		}
		if n > 0 || timeout == 0 {
			return int(n)
		}
	}
	n, _ := unix.EpollWait(epoll, events, timeout)
	return max(n, 0)
}
