package proxy

import (
	"net"
	"slices"
	"sync"
	"time"

	"picket/internal/proxy/relay"
	"picket/internal/proxy/route"
)

// endpoint is a socket that never makes its connection wait. It reports to its reader, and calls pump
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

// reader takes what an endpoint reads.
type reader interface {
	received(data []byte, now relay.Time)
	// ended says that no more will be read. After a clean end, the other side may still be reading.
	ended(clean bool)
}

// conn is a client, and its links to nodes.
type conn struct {
	proxy  *Proxy
	poller *poller
	origin origin
	// inTurn means that the poller, which alone uses it, holds mu.
	inTurn bool

	mu      sync.Mutex
	session *relay.Session
	client  endpoint
	// direct serves the session until it has a router. From then on, each of the router's lanes has a link.
	direct   link
	router   *route.Router
	lanes    []laneLink
	timer    *time.Timer
	deadline relay.Time
	closed   bool
}

type laneLink struct {
	*link
	lane *route.Lane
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

func (c *conn) adopt(socket net.Conn, r reader) endpoint {
	if e := c.poller.adopt(c, socket, r); e != nil {
		return e
	}
	return newStream(c, socket, r)
}

func (c *conn) received(data []byte, now relay.Time) { c.session.FromClient(data, now) }

func (c *conn) ended(clean bool) {
	if clean {
		c.session.InputEnded(c.proxy.now())
	} else {
		c.close()
	}
}

// pump does what the session wants.
func (c *conn) pump() {
	if c.closed {
		return
	}
	s, l := c.session, &c.direct
	if l.dropIfSpent(); l.node == nil && c.router == nil && s.WantsLink() && (s.NeedsRouter() || c.proxy.directory.Shards() > 0) {
		l.close()
		c.router = route.New(s, c.proxy.directory, c.proxy.limits, c.proxy.now())
	}
	var deadline relay.Time
	if c.router == nil {
		l.send()
		c.reply()
		l.watch()
	} else {
		c.pumpLanes()
		deadline = c.router.Deadline()
	}
	if done, why := s.Done(); done {
		c.finish(why)
		return
	}
	c.client.want(s.WantsRequests(), len(s.ToClient()) > 0)
	if deadline = route.Earlier(deadline, s.Deadline()); deadline != c.deadline {
		c.setTimer(deadline)
	}
}

// reply reports whether the client took anything.
func (c *conn) reply() bool {
	data := c.session.ToClient()
	if len(data) == 0 {
		return false
	}
	n := c.client.write(data)
	c.session.Wrote(n)
	return n > 0
}

func (c *conn) pumpLanes() {
	for _, l := range c.lanes {
		l.dropIfSpent()
	}
	now := c.proxy.now()
	for c.router.Advance(now); c.reply() && c.router.Backlogged(); {
		c.router.Advance(now)
	}
	// The router keeps its lanes in order, and adds new ones at the end.
	c.lanes = slices.DeleteFunc(c.lanes, func(l laneLink) bool {
		if l.lane.Retired() {
			l.close()
		}
		return l.closed
	})
	for _, lane := range c.router.Lanes()[len(c.lanes):] {
		c.lanes = append(c.lanes, laneLink{&link{conn: c, session: lane.Session, shard: lane.Shard}, lane})
	}
	for _, l := range c.lanes {
		l.send()
		l.watch()
	}
}

func (c *conn) setTimer(deadline relay.Time) {
	if c.timer != nil {
		c.timer.Stop()
	}
	if c.deadline, c.timer = deadline, nil; deadline != 0 {
		c.timer = time.AfterFunc(deadline-c.proxy.now(), func() { c.with(c.tick) })
	}
}

func (c *conn) tick() {
	now := c.proxy.now()
	if c.session.Tick(now); c.router != nil {
		c.router.Tick(now)
	}
}

// checkPrimaries is called when any primary may have changed.
func (c *conn) checkPrimaries() {
	c.direct.checkPrimary()
	for _, l := range c.lanes {
		l.checkPrimary()
	}
}

func (c *conn) held() bool { return c.session.Held() || c.router != nil && c.router.Held() }

func (c *conn) reportCounts() {
	if c.proxy.stats.add(c.session.TakeCounts()); c.router != nil {
		c.proxy.stats.add(c.router.TakeCounts())
	}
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
	c.direct.close()
	for _, l := range c.lanes {
		l.close()
	}
	c.setTimer(0)
	c.reportCounts()
	c.proxy.forget(c)
}
