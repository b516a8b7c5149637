package proxy

import (
	"context"
	"net"
	"time"

	"picket/internal/proxy/relay"
	"picket/internal/proxy/route"
)

// The pause before another dial doubles from minRedial to maxRedial. News of another primary ends it.
const (
	minRedial = 2 * time.Millisecond
	maxRedial = 250 * time.Millisecond
)

// link keeps a session connected to a group's primary. It is under its connection's lock.
type link struct {
	conn    *conn
	session *relay.Session
	shard   *route.Shard
	// node is nil while there is no socket. addr is where it leads, or is being dialled.
	node       endpoint
	addr       string
	halfClosed bool
	// stopDialling is not nil while a socket is being opened.
	stopDialling context.CancelFunc
	closed       bool
}

func (l *link) received(data []byte, now relay.Time) { l.session.FromNode(data, now) }

func (l *link) ended(bool) {
	l.node.close(false)
	l.node, l.halfClosed = nil, false
	l.session.Lost(l.conn.proxy.now())
}

func (l *link) dropIfSpent() {
	if l.node != nil && l.session.LinkSpent() {
		l.ended(false)
	}
}

// send writes what the session has for the node, or dials one.
func (l *link) send() {
	s := l.session
	if l.node == nil {
		if l.stopDialling == nil && s.WantsLink() {
			l.dial()
		}
		return
	}
	if data := s.ToNode(); len(data) > 0 {
		s.Sent(l.node.write(data))
	}
	if !l.halfClosed && s.WantsHalfClose() {
		l.halfClosed = true
		l.node.closeWrite()
	}
}

func (l *link) watch() {
	if l.node != nil {
		l.node.want(l.session.WantsReplies(), len(l.session.ToNode()) > 0 && !l.halfClosed)
	}
}

// checkPrimary is called when the primary may have changed.
func (l *link) checkPrimary() {
	switch {
	case l.addr == l.shard.Primary():
	case l.node != nil:
		l.session.Moved(l.conn.proxy.now())
	case l.stopDialling != nil:
		l.stopDialling()
	}
}

// dial opens a socket in the background. Without a primary it only waits, until checkPrimary stops it.
func (l *link) dial() {
	p := l.conn.proxy
	ctx, cancel := context.WithCancel(p.ctx)
	addr, failures := l.shard.Primary(), l.session.Failures()
	var pause time.Duration
	if addr == l.addr && failures > 0 {
		pause = min(minRedial<<min(failures-1, 10), maxRedial)
	}
	if addr == "" || failures > 0 {
		p.follower.hurry()
	}
	l.addr, l.stopDialling = addr, cancel
	go func() {
		defer cancel()
		var socket net.Conn
		var err error
		if addr == "" {
			<-ctx.Done()
		} else if sleep(ctx, pause) {
			socket, err = p.dial(ctx, addr, l.conn.origin)
		}
		if err != nil && ctx.Err() == nil {
			p.warnings.Warn().Err(err).Str("group", l.shard.Name).Str("primary", addr).Msg("Cannot reach the primary")
		}
		l.dialled(socket, err != nil)
	}()
}

func (l *link) dialled(socket net.Conn, failed bool) {
	c := l.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	l.stopDialling = nil
	switch {
	case socket != nil && (l.closed || !l.session.WantsLink()):
		_ = socket.Close()
	case socket != nil:
		l.node = c.adopt(socket, l)
		l.session.Linked(c.proxy.now())
		l.checkPrimary()
	case failed && !l.closed:
		l.session.Lost(c.proxy.now())
	}
	c.pump()
}

// close is for good.
func (l *link) close() {
	if l.closed = true; l.node != nil {
		l.node.close(false)
		l.node = nil
	}
	if l.stopDialling != nil {
		l.stopDialling()
	}
}

// sleep reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}
