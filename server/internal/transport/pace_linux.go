package transport

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// briefWait is epoll's shortest timeout.
const briefWait = time.Millisecond

// pace decides how a loop waits. The Go scheduler takes the processor away from a goroutine in a system
// call, and wakes threads to do so. A busy loop waits too often for that, so it hides its brief waits.
type pace struct {
	// mayKeepProcessor is false where the other goroutines would be left without one.
	mayKeepProcessor bool
	busy             bool
	lastTurn         time.Duration
}

func (p *pace) note(now time.Duration) {
	p.busy, p.lastTurn = p.mayKeepProcessor && now != p.lastTurn && now-p.lastTurn < briefWait, now
}

// poll is epoll_wait, with a timeout of 0 or -1. It returns 0 if a signal, as for preemption, ends the wait.
func (p *pace) poll(epoll int, events []unix.EpollEvent, timeout int) int {
	if timeout == 0 || p.busy {
		hidden := uintptr(-timeout) * uintptr(briefWait.Milliseconds())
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
