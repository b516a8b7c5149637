// Package link keeps a sentinel's connections to data nodes and to its peers.
// No call into it waits for the network. A link has a goroutine only while it dials.
package link

import (
	"context"
	"errors"
	"net"
	"time"

	"picket/sentinel/internal/core"
)

const (
	// An instance that has just gone is redialled quickly, since a failover may wait for it.
	eagerRedial = 25 * time.Millisecond
	eagerFor    = 10 * time.Second
	calmRedial  = 250 * time.Millisecond
	// refusedRedial keeps a wrong password from flooding the instance's ACL log.
	refusedRedial = time.Second
)

// Handler hears what happens on a link. Up, Reply and Down come in order; Hello and Deaf
// may come beside them. Reply and Hello hold up all links, so they must not wait for I/O.
type Handler interface {
	Up(conn *Conn)
	// Down reports a break, or a failed attempt. closed means that the host has said that nothing listens on the port.
	Down(cause string, closed bool)
	Reply(id core.RequestID, replies []core.Value)
	Hello(payload string)
	// Deaf reports that the instance refused the subscription to hellos.
	Deaf(cause string)
}

type link struct {
	ctx     context.Context
	dialer  *Dialer
	spec    core.Link
	access  Access
	handler Handler
}

// Keep connects and reconnects in the background until ctx ends. Requests that have not gone out by then never do.
func (d *Dialer) Keep(ctx context.Context, spec core.Link, access Access, handler Handler) {
	l := &link{ctx: ctx, dialer: d, spec: spec, access: access, handler: handler}
	d.work.Go(func() { l.connect(time.Now()) })
}

// SetCalm says whether a reply may wait a millisecond to be read together with others.
func (d *Dialer) SetCalm(calm bool) { d.poller.calm.Store(calm) }

// Close waits for the links, whose contexts must have ended.
func (d *Dialer) Close() {
	d.work.Wait()
	d.poller.close()
}

// connect returns once there is a command connection, or the link has been given up.
func (l *link) connect(lastUp time.Time) {
	for l.ctx.Err() == nil {
		c := &Conn{}
		local, err := c.open(l.ctx, l, "cmd")
		if err != nil {
			l.rest(c.began, lastUp, err)
			continue
		}
		c.localIP, _, _ = net.SplitHostPort(local.String())
		l.handler.Up(c)
		c.wire.start(c)
		if l.spec.Group != "" {
			l.subscribe(c.ctx)
		}
		return
	}
}

func (l *link) reconnect(dialled time.Time, cause error) {
	lastUp := time.Now()
	l.rest(dialled, lastUp, cause)
	l.connect(lastUp)
}

// rest reports a failure, and waits until the next attempt is due.
func (l *link) rest(dialled, lastUp time.Time, cause error) {
	if l.ctx.Err() == nil {
		_, closed := errors.AsType[closedPort](cause)
		l.handler.Down(describe(cause), closed)
		sleep(l.ctx, redialPeriod(cause, time.Since(lastUp))-time.Since(dialled))
	}
}

func redialPeriod(err error, downFor time.Duration) time.Duration {
	switch _, refused := errors.AsType[refusal](err); {
	case refused:
		return refusedRedial
	case downFor < eagerFor:
		return eagerRedial
	}
	return calmRedial
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}

// session is the life of one connection. From open until finish it counts as work of the dialer.
type session struct {
	link  *link
	began time.Time
	wire  wire
	inbox inbox
	// ctx ends with the connection, and the connection with it.
	ctx    context.Context
	cancel context.CancelFunc
}

// open returns this end's address. After a success the wire must be started.
func (s *session) open(ctx context.Context, l *link, purpose string) (net.Addr, error) {
	s.link, s.began = l, time.Now()
	conn, err := l.dialer.open(ctx, l.spec.Addr, l.access, purpose)
	if err != nil {
		return nil, err
	}
	l.dialer.work.Add(1)
	s.wire = l.dialer.poller.adopt(conn)
	s.ctx, s.cancel = context.WithCancel(ctx)
	context.AfterFunc(s.ctx, func() { s.wire.fail(context.Canceled) })
	return conn.LocalAddr(), nil
}

// finish leaves what comes next, which may wait, to a new goroutine.
func (s *session) finish(next func()) {
	s.cancel()
	s.link.dialer.work.Go(next)
	s.link.dialer.work.Done()
}
