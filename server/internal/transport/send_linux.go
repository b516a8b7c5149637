package transport

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// sendPieces bounds the pieces of a chunk that one system call is given.
const sendPieces = 64

// take needs the lock, and no chunk in hand.
func (c *loopConn) take() {
	c.line.woken = false
	c.chunk, c.last = c.s.Take()
	c.unsent = c.chunk.Size()
}

// noteSent tells the session of a chunk that has gone. It needs the lock and out.
func (c *loopConn) noteSent() (gone bool) {
	if gone = c.chunk.Text != nil && c.unsent == 0; gone {
		c.s.Sent(c.chunk)
		c.chunk = Chunk{}
	}
	return gone
}

// claim also waits for a write that is under way, which may carry what the caller's replies depend on.
func (c *loopConn) claim() bool {
	c.out.Lock()
	if c.line.woken && c.fd >= 0 {
		if c.noteSent(); c.chunk.Text == nil {
			c.take()
			c.Wake() // its loop does the rest
		}
	}
	if c.unsent > 0 && c.watched&unix.EPOLLOUT == 0 {
		return true
	}
	c.out.Unlock()
	return false
}

func (c *loopConn) push() {
	c.send()
	c.out.Unlock()
}

// write is the loop's own turn at the chunk.
func (c *loopConn) write() {
	c.out.Lock()
	if c.send(); c.fd >= 0 {
		// Closing with unread input would reset the connection, and could destroy the last replies on their way.
		if c.last && c.unsent == 0 && !c.writeEnded {
			c.writeEnded = true
			_ = unix.Shutdown(c.fd, unix.SHUT_WR)
		}
		c.watch()
	}
	c.out.Unlock()
}

// send makes one attempt. It needs out.
func (c *loopConn) send() {
	var n int
	var errno unix.Errno
	switch text := c.chunk.Text; {
	case c.unsent == 0 || c.fd < 0:
		return
	case len(c.chunk.Loans) == 0:
		n, errno = socketCall(unix.SYS_SENDTO, c.fd, text[len(text)-c.unsent:])
	default:
		n, errno = c.sendPieces()
	}
	c.unsent -= max(n, 0)
	c.bad = errno != 0 && errno != unix.EAGAIN
}

func (c *loopConn) sendPieces() (int, unix.Errno) {
	var pieces [sendPieces]unix.Iovec
	count := 0
	for piece := range c.chunk.Loans.Pieces(c.chunk.Text, c.chunk.Size()-c.unsent) {
		pieces[count].Base = &piece[0]
		pieces[count].SetLen(len(piece))
		if count++; count == len(pieces) {
			break
		}
	}
	message := unix.Msghdr{Iov: &pieces[0]}
	message.SetIovlen(count)
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(c.fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	return int(n), errno
}
