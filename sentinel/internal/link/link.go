// Package link keeps a sentinel's connections to data nodes and to its peers.
// Each link has goroutines of its own, and no call into it waits for the network.
package link

import (
	"bufio"
	"context"
	"errors"
	"sync"
	"time"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

const (
	// An instance that has just gone is redialled quickly, since a failover may wait for it.
	eagerRedial = 25 * time.Millisecond
	eagerFor    = 10 * time.Second
	calmRedial  = 250 * time.Millisecond
	// refusedRedial keeps a wrong password from flooding the instance's ACL log.
	refusedRedial = time.Second
	// helloSilence is how long a subscription may hear nothing, not even this sentinel's own hello.
	helloSilence = 10 * time.Second
)

// Handler hears what happens on a link. Up, Reply and Down come in order, from
// one goroutine; Hello and Deaf come from another.
type Handler interface {
	Up(conn *Conn)
	Down(cause string)
	Reply(id core.RequestID, replies []core.Value)
	Hello(payload string)
	// Deaf reports that the instance refused the subscription to hellos.
	Deaf(cause string)
}

type link struct {
	dialer  *Dialer
	spec    core.Link
	access  Access
	handler Handler
}

// Keep connects and reconnects until ctx ends. Requests that have not gone out by then never do.
func (d *Dialer) Keep(ctx context.Context, spec core.Link, access Access, handler Handler) {
	l := &link{dialer: d, spec: spec, access: access, handler: handler}
	lastUp := time.Now()
	for {
		began := time.Now()
		wasUp, err := l.session(ctx)
		if ctx.Err() != nil {
			return
		}
		l.handler.Down(describe(err))
		if wasUp {
			lastUp = time.Now()
		}
		sleep(ctx, redialPeriod(err, time.Since(lastUp))-time.Since(began))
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

// session is the life of one command connection.
func (l *link) session(ctx context.Context) (wasUp bool, err error) {
	var listener sync.WaitGroup
	defer listener.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)

	socket, err := l.dialer.open(ctx, l.spec.Addr, l.access, "cmd")
	if err != nil {
		return false, err
	}
	conn := &Conn{socket: socket, access: l.access, fail: cancel}
	if l.spec.Group != "" {
		listener.Go(func() { l.listen(ctx) })
	}
	l.handler.Up(conn)
	return true, conn.serve(ctx, l.handler.Reply)
}

// listen keeps a subscription to hellos for as long as the command connection lives.
func (l *link) listen(ctx context.Context) {
	for ctx.Err() == nil {
		began := time.Now()
		err := l.subscribe(ctx)
		if cause, refused := errors.AsType[refusal](err); refused {
			l.handler.Deaf(string(cause))
		}
		sleep(ctx, redialPeriod(err, 0)-time.Since(began))
	}
}

func (l *link) subscribe(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	socket, err := l.dialer.open(ctx, l.spec.Addr, l.access, "pubsub")
	if err != nil {
		return err
	}
	if _, err := socket.Write(resp.AppendCommand(nil, l.access.rename("SUBSCRIBE"), core.HelloChannel)); err != nil {
		return err
	}
	reader := bufio.NewReaderSize(socket, bufferSize)
	for {
		_ = socket.SetReadDeadline(time.Now().Add(helloSilence))
		socket.refill()
		push, err := resp.ReadValue(reader)
		switch {
		case err != nil:
			return err
		case push.Kind == resp.Error:
			return newRefusal(push.Text)
		case len(push.Items) == 3 && push.Items[0].Text == "message":
			l.handler.Hello(push.Items[2].Text)
		}
	}
}
