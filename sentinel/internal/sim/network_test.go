package sim

import (
	"slices"
	"time"

	"picket/sentinel/internal/core"
)

const redialEvery = 50 * ms

type route struct{ from, to *process }

// network carries messages as TCP does: in order, held up by a cut until it
// heals, and lost only together with their connection.
type network struct {
	cuts map[route]bool
	// rejects are firewalls that answer with a reset, and tell the other end nothing.
	rejects map[route]bool
	latency time.Duration
	// lagOneIn and repeatOneIn are the odds of a long delay and of a request
	// that arrives again later. Zero is never.
	lagOneIn, repeatOneIn int
	blocked               []*conn
	// spare holds the arrays of reports that have been read, for later ones.
	spare      [][]core.Value
	spareCalls []*call
}

func (n *network) spareArray() []core.Value {
	last := len(n.spare) - 1
	if last < 0 {
		return nil
	}
	array := n.spare[last]
	n.spare = n.spare[:last]
	return array[:0]
}

// conn is one end of a connection.
type conn struct {
	owner   *process
	peer    *conn
	closed  bool
	onClose func()
	inbox   []packet
	blocked bool
	// rejected means that a firewall's reset is on its way here.
	rejected bool
	// stalled keeps the inbox unread while its owner waits for a disk.
	stalled bool
	wake    func() // pump, bound once
}

type packet struct {
	at      time.Duration
	deliver func()
}

// connect returns the dialler's end, or nil if the other cannot be reached.
func (w *world) connect(from, to *process) *conn {
	if to == nil || !to.alive || w.cuts[route{from, to}] || w.cuts[route{to, from}] || w.rejects[route{from, to}] || w.rejects[route{to, from}] {
		return nil
	}
	a, b := &conn{owner: from, onClose: func() {}}, &conn{owner: to, onClose: func() {}}
	a.peer, b.peer, a.wake, b.wake = b, a, a.pump, b.pump
	// A sentinel may dial its former self, so from and to can be the same.
	from.conns = append(from.conns, a)
	to.conns = append(to.conns, b)
	return a
}

// refuses reports whether a dial that fails is turned away, and not met with silence.
func (w *world) refuses(from, to *process) bool {
	return to != nil && (w.rejects[route{from, to}] || !to.alive && !to.dark && !w.cuts[route{from, to}] && !w.cuts[route{to, from}])
}

// send has deliver run at the other end.
func (c *conn) send(deliver func()) {
	switch w := c.owner.w; {
	case c.closed || c.rejected:
	case len(w.rejects) > 0 && w.rejects[route{c.owner, c.peer.owner}]:
		c.rejected = true
		c.enqueue(c.reset)
	default:
		c.peer.enqueue(deliver)
	}
}

func (c *conn) enqueue(deliver func()) {
	w := c.owner.w
	delay := w.latency/10 + w.upTo(w.latency)
	if w.lagOneIn > 0 && w.oneIn(w.lagOneIn) {
		delay += w.upTo(w.downAfter)
	}
	c.inbox = append(c.inbox, packet{at: w.now + delay, deliver: deliver})
	w.after(delay, c.wake)
}

func (c *conn) pump() {
	w := c.owner.w
	for len(c.inbox) > 0 && c.inbox[0].at <= w.now && !c.stalled {
		if c.owner.paused || len(w.cuts) > 0 && w.cuts[route{c.peer.owner, c.owner}] {
			if !c.blocked {
				c.blocked, w.blocked = true, append(w.blocked, c)
			}
			return
		}
		deliver := c.inbox[0].deliver
		c.inbox = slices.Delete(c.inbox, 0, 1)
		if !c.closed {
			deliver()
		} else if c.owner.alive && !c.peer.closed && !w.rejects[route{c.owner, c.peer.owner}] {
			c.peer.enqueue(c.peer.reset)
		}
	}
}

// stall stops reading until the function that it returns is called, which runs then first.
func (c *conn) stall(then func()) (resume func()) {
	c.stalled = true
	return func() {
		if c.stalled = false; !c.closed {
			then()
		}
		c.owner.w.after(0, c.wake)
	}
}

// close ends the connection from this side. What was sent still arrives.
func (c *conn) close() {
	if !c.closed {
		c.peer.enqueue(c.peer.reset)
		c.forget()
	}
}

// reset is this end learning that the connection is gone.
func (c *conn) reset() {
	if !c.closed {
		c.forget()
		c.onClose()
	}
}

func (c *conn) forget() {
	c.closed = true
	c.owner.conns = slices.DeleteFunc(c.owner.conns, func(o *conn) bool { return o == c })
}

// sever breaks the connection and loses what is in flight.
func (c *conn) sever() {
	for _, end := range []*conn{c, c.peer} {
		end.inbox = nil
		end.enqueue(end.reset)
	}
}

// flush retries the connections that a cut or a pause held up.
func (w *world) flush() {
	for _, c := range w.blocked {
		c.blocked = false
		w.after(w.upTo(5*w.latency), c.wake)
	}
	w.blocked = nil
}

// cut drops what from sends to each of to.
func (w *world) cut(from *process, to ...*process) {
	for _, p := range to {
		w.cuts[route{from, p}] = true
	}
}

// reject puts a firewall in the way of what each of from sends to p and, if both is set, of what p sends to them.
func (w *world) reject(p *process, both bool, from ...*process) (routes []route) {
	for _, o := range from {
		if o == p {
			continue
		}
		w.logf("== %s rejects %s (both ways: %v)", p.name, o.name, both)
		if routes = append(routes, route{o, p}); both {
			routes = append(routes, route{p, o})
		}
	}
	for _, r := range routes {
		w.rejects[r] = true
	}
	return routes
}

// isolate separates side from everyone else.
func (w *world) isolate(side ...*process) {
	for _, p := range side {
		w.logf("== %s is on the far side of a partition", p.name)
		for _, o := range w.processes() {
			if !slices.Contains(side, o) {
				w.cut(p, o)
				w.cut(o, p)
			}
		}
	}
}

func (w *world) heal() {
	w.logf("== the network heals")
	clear(w.cuts)
	clear(w.rejects)
	w.flush()
}
