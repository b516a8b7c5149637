package transport

import (
	"net"

	"picket/internal/listen"
)

// Peer describes the other end of a connection.
type Peer struct {
	Addr, LocalAddr string
	// Local is true for loopback and unix sockets.
	Local, Unix bool
	FD          int
}

// PeerOf returns a connection's Peer.
func PeerOf(conn net.Conn) Peer {
	p := Peer{Addr: conn.RemoteAddr().String(), LocalAddr: conn.LocalAddr().String(), Local: listen.IsLocal(conn), FD: listen.Descriptor(conn)}
	if _, p.Unix = conn.(*net.UnixConn); p.Unix {
		p.LocalAddr += ":0"
		p.Addr = p.LocalAddr
	}
	return p
}

// Conn carries a session's bytes. Its methods never wait, and but for Yield they need the lock.
type Conn interface {
	// Wake says that the session may have output, or that its input can go on.
	Wake()
	// Drop closes the connection.
	Drop()
	// Yield serves other clients for a moment, while this one's script runs.
	Yield()
}

// Line is a session's handle on its connection. The zero value has none, and only Wake may be called on it.
type Line struct {
	Input
	// First has its output written before the other connections' of a turn.
	First bool

	conn Conn
	// woken is true from a call of Wake until the next Session.Take.
	woken, resumed, dropped bool
}

// Attach gives the line its connection.
func (l *Line) Attach(conn Conn) { l.conn = conn }

// Wake says that Session.Take may have something.
func (l *Line) Wake() {
	if !l.woken && !l.dropped && l.conn != nil {
		l.woken = true
		l.conn.Wake()
	}
}

// Rouse is Wake for a session whose script has ended. The turns under that script passed it over.
func (l *Line) Rouse() { l.conn.Wake() }

// Resume says that the session has stopped waiting, so that its unread input can run.
func (l *Line) Resume() {
	l.resumed = true
	l.Wake()
}

// Resumed reports whether Resume was called since TakeResumed last was.
func (l *Line) Resumed() bool { return l.resumed }

// TakeResumed is Resumed for the one who will feed the session.
func (l *Line) TakeResumed() (resumed bool) {
	resumed, l.resumed = l.resumed, false
	return resumed
}

// Drop closes the connection.
func (l *Line) Drop() {
	l.dropped = true
	l.conn.Drop()
}

// Yield is the Conn's, and is called without the lock.
func (l *Line) Yield() { l.conn.Yield() }
