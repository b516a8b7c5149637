package link

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

// maxQueued bounds the requests that wait for an instance that has stopped answering.
const maxQueued = 8192

var errBacklog = errors.New("too many requests are waiting for an answer")

// Conn is one connection of a link. It is never redialled, so a request can
// reach only the process that it was meant for.
type Conn struct {
	socket *socket
	access Access
	fail   context.CancelCauseFunc
	wake   chan struct{}
	// probing asks for a PING of our own, to find out whether the socket is dead.
	probing atomic.Bool

	mu    sync.Mutex
	queue []core.Request
}

func newConn(socket *socket, access Access, fail context.CancelCauseFunc) *Conn {
	return &Conn{socket: socket, access: access, fail: fail, wake: make(chan struct{}, 1)}
}

// LocalIP is this end's address.
func (c *Conn) LocalIP() string {
	host, _, _ := net.SplitHostPort(c.socket.LocalAddr().String())
	return host
}

// Send queues a request. On a connection that has broken it is never answered.
func (c *Conn) Send(request core.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) >= maxQueued {
		c.fail(errBacklog)
		return
	}
	c.queue = append(c.queue, request)
	c.signal()
}

func (c *Conn) probe() {
	c.probing.Store(true)
	c.signal()
}

func (c *Conn) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Conn) take() []core.Request {
	c.mu.Lock()
	defer c.mu.Unlock()
	batch := c.queue
	c.queue = nil
	return batch
}

// lent is the socket as go-redis gets it. The link closes the socket itself,
// and learns of a break from the failed command rather than from a pool's health check.
type lent struct{ net.Conn }

func (lent) Close() error { return nil }

// No method of Conn names a go-redis type: every importer would then compile wrappers for its thousands of methods.
func newClient(c *Conn) *redis.Client {
	var taken atomic.Bool
	return redis.NewClient(&redis.Options{
		Addr: c.socket.RemoteAddr().String(),
		Dialer: func(context.Context, string, string) (net.Conn, error) {
			if taken.Swap(true) {
				return nil, net.ErrClosed
			}
			return lent{c.socket}, nil
		},
		Protocol:         2,
		PoolSize:         1,
		PipelinePoolSize: -1,
		MaxRetries:       -1,
		DialerRetries:    1,
		// The core times its requests, and replaces a link that is stuck.
		ReadTimeout:              -1,
		WriteTimeout:             -1,
		ConnMaxIdleTime:          -1,
		ReadBufferSize:           bufferSize,
		WriteBufferSize:          bufferSize,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
}

// serve sends whatever has queued up as one pipeline, again and again.
func (c *Conn) serve(ctx context.Context, reply func(core.RequestID, []core.Value)) error {
	client := newClient(c)
	defer client.Close()
	decoder := bufio.NewReaderSize(nil, bufferSize)
	for {
		select {
		case <-c.wake:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		batch := c.take()
		raw, err := exchange(c, client, batch)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
		decoder.Reset(raw)
		for _, request := range batch {
			replies, err := decode(decoder, len(request.Commands))
			if err != nil {
				return err
			}
			reply(request.ID, replies)
		}
	}
}

// exchange returns the replies as they came, so that an error is an answer like
// any other, and go-redis allocates nothing by a length that a reply declares.
func exchange(c *Conn, client *redis.Client, batch []core.Request) (*bytes.Buffer, error) {
	ctx := context.Background() // closing the socket is what interrupts an exchange
	pipeline := client.Pipeline()
	var raw bytes.Buffer
	add := func(command ...string) {
		args := []any{c.access.rename(command[0])}
		for _, arg := range command[1:] {
			args = append(args, arg)
		}
		_ = pipeline.Process(ctx, redis.NewRawWriteToCmd(ctx, &raw, args...)) // only queues
	}
	for _, request := range batch {
		for _, command := range request.Commands {
			add(command...)
		}
	}
	if c.probing.Swap(false) && len(batch) == 0 {
		add("PING")
	}
	c.socket.refill()
	_, err := pipeline.Exec(ctx)
	return &raw, err
}

func decode(decoder *bufio.Reader, count int) ([]core.Value, error) {
	replies := make([]core.Value, count)
	for i := range replies {
		value, err := resp.ReadValue(decoder)
		if err != nil {
			return nil, err
		}
		replies[i] = convert(value)
	}
	return replies, nil
}

func convert(v resp.Value) core.Value {
	switch v.Kind {
	case resp.Simple:
		return core.Value{Kind: core.Status, Text: v.Text}
	case resp.Error:
		return core.Value{Kind: core.Error, Text: v.Text}
	case resp.Bulk:
		return core.Value{Kind: core.Bulk, Text: v.Text}
	case resp.Int:
		return core.Value{Kind: core.Integer, Int: v.Int}
	case resp.Array:
		elems := make([]core.Value, len(v.Items))
		for i, item := range v.Items {
			elems[i] = convert(item)
		}
		return core.Value{Kind: core.Array, Elems: elems}
	}
	return core.Value{Kind: core.Null}
}
