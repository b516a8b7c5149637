package proxy

import (
	"context"
	"net"
	"sync"
	"time"

	"picket/internal/proxy/relay"
)

// The pause before another link doubles from minRedial to maxRedial. News of another primary ends it.
const (
	minRedial = 2 * time.Millisecond
	maxRedial = 250 * time.Millisecond
)

// endpoint is a socket that never makes its connection wait. It reports to received and ended, and calls pump
// when it can take more. All calls, in both directions, are under the connection's lock.
type endpoint interface {
	// write returns how many bytes it took. A failure shows when reading ends, after what has already arrived.
	write(data []byte) int
	// want says which news is welcome.
	want(read, write bool)
	closeWrite()
	// close lets what write has taken go out first, if flush is set.
	close(flush bool)
}

// conn is a client, and its link to a node.
type conn struct {
	proxy  *Proxy
	poller *poller
	origin origin

	mu      sync.Mutex
	session *relay.Session
	client  endpoint
	// node is nil without a link. addr is where it leads, or is being dialled.
	node       endpoint
	addr       string
	halfClosed bool
	// stopDialling is not nil while a link is being opened.
	stopDialling context.CancelFunc
	timer        *time.Timer
	deadline     relay.Time
	closed       bool
}

// with runs do under the lock, and then does what the session wants.
func (c *conn) with(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		do()
		c.pump()
	}
}

func (c *conn) adopt(socket net.Conn) endpoint {
	if e := c.poller.adopt(c, socket); e != nil {
		return e
	}
	return newStream(c, socket)
}

func (c *conn) received(from endpoint, data []byte, now relay.Time) {
	if from == c.client {
		c.session.FromClient(data, now)
	} else {
		c.session.FromNode(data, now)
	}
}

// ended says that no more will be read. After a clean end, the other side may still be reading.
func (c *conn) ended(from endpoint, clean bool) {
	switch {
	case from != c.client:
		c.dropLink()
	case clean:
		c.session.InputEnded(c.proxy.now())
	default:
		c.close()
	}
}

// pump does what the session wants.
func (c *conn) pump() {
	if c.closed {
		return
	}
	s := c.session
	if c.node != nil && s.LinkSpent() {
		c.dropLink()
	}
	if c.node != nil {
		if data := s.ToNode(); len(data) > 0 {
			s.Sent(c.node.write(data))
		}
		if !c.halfClosed && s.WantsHalfClose() {
			c.halfClosed = true
			c.node.closeWrite()
		}
	} else if c.stopDialling == nil && s.WantsLink() {
		c.dial()
	}
	if data := s.ToClient(); len(data) > 0 {
		s.Wrote(c.client.write(data))
	}
	if done, why := s.Done(); done {
		c.finish(why)
		return
	}
	c.client.want(s.WantsRequests(), len(s.ToClient()) > 0)
	if c.node != nil {
		c.node.want(s.WantsReplies(), len(s.ToNode()) > 0 && !c.halfClosed)
	}
	if deadline := s.Deadline(); deadline != c.deadline {
		c.setTimer(deadline)
	}
}

func (c *conn) setTimer(deadline relay.Time) {
	if c.timer != nil {
		c.timer.Stop()
	}
	if c.deadline, c.timer = deadline, nil; deadline != 0 {
		c.timer = time.AfterFunc(deadline-c.proxy.now(), func() {
			c.with(func() { c.session.Tick(c.proxy.now()) })
		})
	}
}

func (c *conn) dropLink() {
	c.node.close(false)
	c.node, c.halfClosed = nil, false
	c.session.Lost(c.proxy.now())
}

// checkPrimary is called when the primary may have changed.
func (c *conn) checkPrimary() {
	switch {
	case c.addr == c.proxy.follower.primary():
	case c.node != nil:
		c.session.Moved(c.proxy.now())
	case c.stopDialling != nil:
		c.stopDialling()
	}
}

// dial opens a link in the background. Without a primary it only waits, until checkPrimary stops it.
func (c *conn) dial() {
	p := c.proxy
	ctx, cancel := context.WithCancel(p.ctx)
	addr, failures := p.follower.primary(), c.session.Failures()
	var pause time.Duration
	if addr == c.addr && failures > 0 {
		pause = min(minRedial<<min(failures-1, 10), maxRedial)
	}
	if addr == "" || failures > 0 {
		p.follower.hurry()
	}
	c.addr, c.stopDialling = addr, cancel
	go func() {
		defer cancel()
		var socket net.Conn
		var err error
		if addr == "" {
			<-ctx.Done()
		} else if sleep(ctx, pause) {
			socket, err = p.dial(ctx, addr, c.origin)
		}
		if err != nil && ctx.Err() == nil {
			p.warnings.Warn().Err(err).Str("primary", addr).Msg("Cannot reach the primary")
		}
		c.dialled(socket, err != nil)
	}()
}

func (c *conn) dialled(socket net.Conn, failed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopDialling = nil
	switch {
	case socket != nil && (c.closed || !c.session.WantsLink()):
		_ = socket.Close()
	case socket != nil:
		c.node = c.adopt(socket)
		c.session.Linked(c.proxy.now())
		c.checkPrimary()
	case failed && !c.closed:
		c.session.Lost(c.proxy.now())
	}
	c.pump()
}

func (c *conn) finish(why relay.Reason) {
	if why != "" {
		c.proxy.stats.closed(why)
		c.proxy.warnings.Warn().Str("client", c.origin.remote).Str("reason", string(why)).Msg("Closing a client")
	}
	c.release(true)
}

func (c *conn) close() { c.release(false) }

func (c *conn) release(flush bool) {
	if c.closed {
		return
	}
	c.closed = true
	c.client.close(flush)
	if c.node != nil {
		c.node.close(false)
	}
	if c.stopDialling != nil {
		c.stopDialling()
	}
	c.setTimer(0)
	c.proxy.forget(c)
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
