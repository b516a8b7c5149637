package testkit

import (
	"errors"
	"net"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/respconn"
)

// Client is a respconn.Conn whose errors fail the spec.
type Client struct {
	net.Conn
	wire *respconn.Conn
}

// Dial connects over TCP.
func Dial(addr string) *Client {
	GinkgoHelper()
	conn, err := net.DialTimeout("tcp", addr, Patience)
	Expect(err).NotTo(HaveOccurred())
	return NewClient(conn)
}

// NewClient takes over a connection.
func NewClient(conn net.Conn) *Client {
	DeferCleanup(func() { _ = conn.Close() })
	return &Client{Conn: conn, wire: respconn.New(conn, Patience)}
}

// Ask sends a line, split as redis-cli would, and returns the reply as resp.Value's String renders it:
//
//	Expect(c.Ask(`MGET a "b c"`)).To(Equal(`["1" nil]`))
func (c *Client) Ask(line string) string {
	GinkgoHelper()
	c.Tell(line)
	return c.Next()
}

// Tell is Ask without the wait for a reply.
func (c *Client) Tell(line string) {
	GinkgoHelper()
	args, ok := resp.SplitArgs([]byte(line))
	Expect(ok).To(BeTrue(), "unbalanced quotes in %s", line)
	c.SendRaw(string(resp.AppendCommand(nil, args...)))
}

// Next reads a reply and renders it.
func (c *Client) Next() string {
	GinkgoHelper()
	return c.Receive().String()
}

// Do sends a command and returns its reply.
func (c *Client) Do(args ...string) resp.Value {
	GinkgoHelper()
	c.Send(args...)
	return c.Receive()
}

// Send writes a command.
func (c *Client) Send(args ...string) {
	GinkgoHelper()
	c.SendRaw(string(resp.AppendCommand(nil, args...)))
}

// SendRaw writes bytes.
func (c *Client) SendRaw(data string) {
	GinkgoHelper()
	if err := c.wire.Send([]byte(data)); err != nil {
		Expect(err).NotTo(HaveOccurred())
	}
}

// Receive reads a reply.
func (c *Client) Receive() resp.Value {
	GinkgoHelper()
	v, err := c.TryReceive(Patience)
	if err != nil {
		Expect(err).NotTo(HaveOccurred())
	}
	return v
}

// TryReceive reads a reply, or returns why none came in time.
func (c *Client) TryReceive(timeout time.Duration) (resp.Value, error) {
	return c.wire.ReceiveWithin(timeout)
}

// Closed reads and drops replies, and reports whether the server then closed the connection.
func (c *Client) Closed() bool {
	for {
		if _, err := c.TryReceive(Patience); err != nil {
			var netErr net.Error
			return !errors.As(err, &netErr) || !netErr.Timeout()
		}
	}
}

// Info returns one field of INFO, or "" if there is none.
func (c *Client) Info(field string) string {
	GinkgoHelper()
	value, err := c.wire.Info("everything", field)
	Expect(err).NotTo(HaveOccurred())
	return value
}
