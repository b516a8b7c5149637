package supervisor

import (
	"context"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/names"
)

// tether joins a link to the core. Its fields are guarded by the supervisor's lock.
type tether struct {
	s     *Supervisor
	spec  core.Link
	close context.CancelFunc
	// conn is the connection that the core believes is up, or nil.
	conn *link.Conn
	// closed means that the core has given the link up and must hear no more of it.
	closed bool
	// deafness is the last reason given for refusing the subscription to hellos.
	deafness string
}

func (s *Supervisor) openLocked(spec core.Link) {
	access := s.access[spec.Group]
	if spec.Group == "" {
		access = link.Access{User: s.globals.User, Password: s.globals.Password}
		if access.Password == "" {
			access = link.Access{Password: s.opts.Config.Requirepass}
		}
	}
	ctx, cancel := context.WithCancel(s.ctx)
	t := &tether{s: s, spec: spec, close: cancel}
	s.links[spec.ID] = t
	s.dialer.Keep(ctx, spec, access, t)
}

func (t *tether) step(input func(c *core.Core, now core.Time)) {
	t.s.step(func(now core.Time) {
		if !t.closed {
			input(t.s.core, now)
		}
	})
}

func (t *tether) Up(conn *link.Conn) {
	t.step(func(c *core.Core, now core.Time) {
		t.conn = conn
		// A node that comes back under its name may have a new address.
		if host := t.spec.Addr.Host; !names.IsIP(host) {
			if ips := t.s.dialer.Resolver.Known(host); len(ips) > 0 {
				c.Resolved(now, host, ips[0].String())
			}
		}
		c.LinkUp(now, t.spec.ID, conn.LocalIP())
	})
}

func (t *tether) Down(cause string, closed bool) {
	t.step(func(c *core.Core, now core.Time) {
		t.conn = nil
		if closed {
			c.LinkRefused(now, t.spec.ID, cause)
		} else {
			c.LinkDown(now, t.spec.ID, cause)
		}
	})
}

func (t *tether) Reply(id core.RequestID, replies []core.Value) {
	t.step(func(c *core.Core, now core.Time) { c.Reply(now, id, replies) })
}

func (t *tether) Hello(payload string) {
	t.step(func(c *core.Core, now core.Time) {
		if !t.s.atlas.Hello(payload) {
			c.Hello(now, payload)
		}
	})
}

func (t *tether) Deaf(cause string) {
	t.step(func(c *core.Core, _ core.Time) {
		if cause != t.deafness {
			t.deafness = cause
			c.Announce(t.spec.Group, "-hello-refused", t.spec.Addr.String()+" "+cause)
		}
	})
}
