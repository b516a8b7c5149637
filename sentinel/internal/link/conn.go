package link

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

// maxQueued bounds the requests that wait for an instance that has stopped answering.
const maxQueued = 8192

var (
	errBacklog = errors.New("too many requests are waiting for an answer")
	errUnasked = errors.New("it has sent a reply to no request")
)

// Conn is one connection of a link. It is never redialled, so a request can
// reach only the process that it was meant for.
//
// It speaks RESP itself: a sentinel has hundreds of these, and a client library's
// pool and hooks for each cost several times the CPU and memory.
type Conn struct {
	socket *socket
	access Access
	fail   context.CancelCauseFunc

	mu      sync.Mutex
	unsent  []byte
	writing bool // a goroutine is sending unsent
	awaited []awaited
}

// awaited is a request whose replies have yet to come.
type awaited struct {
	id      core.RequestID
	replies int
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
	if len(c.awaited) >= maxQueued {
		c.fail(errBacklog)
		return
	}
	c.awaited = append(c.awaited, awaited{request.ID, len(request.Commands)})
	for _, command := range request.Commands {
		if name := c.access.rename(command[0]); name != command[0] {
			command = append([]string{name}, command[1:]...)
		}
		c.unsent = resp.AppendCommand(c.unsent, command...)
	}
	if !c.writing {
		c.writing = true
		go c.write() // it ends with the socket at the latest
	}
}

func (c *Conn) write() {
	for batch := c.takeUnsent(); batch != nil; batch = c.takeUnsent() {
		if _, err := c.socket.Write(batch); err != nil {
			c.fail(err)
			return
		}
	}
}

func (c *Conn) takeUnsent() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	batch := c.unsent
	c.unsent, c.writing = nil, batch != nil
	return batch
}

func (c *Conn) takeAwaited() (awaited, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.awaited) == 0 {
		return awaited{}, false
	}
	first := c.awaited[0]
	c.awaited = c.awaited[1:]
	return first, true
}

// serve hands on the replies. It reads even when none is due, and so learns at once of a break.
func (c *Conn) serve(ctx context.Context, reply func(core.RequestID, []core.Value)) error {
	reader := bufio.NewReaderSize(c.socket, bufferSize)
	for {
		id, replies, err := c.read(reader)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
		reply(id, replies)
	}
}

func (c *Conn) read(reader *bufio.Reader) (core.RequestID, []core.Value, error) {
	c.socket.refill()
	if _, err := reader.Peek(1); err != nil {
		return 0, nil, err
	}
	request, ok := c.takeAwaited()
	if !ok {
		return 0, nil, errUnasked
	}
	replies := make([]core.Value, request.replies)
	for i := range replies {
		value, err := resp.ReadValue(reader)
		if err != nil {
			return 0, nil, err
		}
		replies[i] = convert(value)
	}
	return request.id, replies, nil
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
