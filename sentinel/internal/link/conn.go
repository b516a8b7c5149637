package link

import (
	"errors"
	"sync"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
)

const (
	// maxQueued bounds the requests that wait for an instance that has stopped answering.
	maxQueued  = 8192
	keptBuffer = 2 << 10
)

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
	session
	localIP string
	// answering is the request whose replies are being received.
	answering awaited

	mu     sync.Mutex
	queued []byte
	// awaited[answered:] are the requests whose replies have yet to begin.
	awaited  []awaited
	answered int
}

type awaited struct {
	id      core.RequestID
	replies int
}

// LocalIP is this end's address.
func (c *Conn) LocalIP() string { return c.localIP }

// Send queues a request, and reports whether it is the first since Flush, which must then follow.
// On a connection that has broken it is never answered.
func (c *Conn) Send(request core.Request) (first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.awaited)-c.answered >= maxQueued {
		c.wire.fail(errBacklog)
		return false
	}
	first = len(c.queued) == 0
	c.awaited = append(c.awaited, awaited{request.ID, len(request.Commands)})
	for _, command := range request.Commands {
		if name := c.link.access.rename(command[0]); name != command[0] {
			command = append([]string{name}, command[1:]...)
		}
		c.queued = resp.AppendCommand(c.queued, command...)
	}
	return first
}

// Flush writes the queued requests in one piece.
func (c *Conn) Flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wire.write(c.queued)
	// A peer's link carries a request for every group at once. A node's has a large one only rarely.
	if c.queued = c.queued[:0]; cap(c.queued) > keptBuffer && c.link.spec.Group != "" {
		c.queued = nil
	}
}

func (c *Conn) receive(data []byte) error { return c.inbox.feed(data, c) }

func (c *Conn) expect() (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.answered == len(c.awaited) {
		return 0, errUnasked
	}
	c.answering = c.awaited[c.answered]
	if c.answered++; 2*c.answered >= len(c.awaited) {
		c.awaited, c.answered = append(c.awaited[:0], c.awaited[c.answered:]...), 0
	}
	return c.answering.replies, nil
}

func (c *Conn) take(run []byte) error {
	replies := make([]core.Value, c.answering.replies)
	_, err := decode(string(run), replies, 0)
	if err == nil {
		c.link.handler.Reply(c.answering.id, replies)
	}
	return err
}

func (c *Conn) ended(cause error) { c.finish(func() { c.link.reconnect(c.began, cause) }) }
