// Package respconn is a client that sends exactly what it is told, once, and shows exactly what came back.
// MIGRATE, the specs and the benchmarks use it. Tools that want logins, TLS and pools use go-redis.
package respconn

import (
	"bufio"
	"errors"
	"net"
	"strings"
	"time"

	"picket/internal/info"
	"picket/internal/resp"
)

// Conn is one connection.
type Conn struct {
	net.Conn
	// In buffers the replies.
	In *bufio.Reader
	// Timeout bounds each write, and the wait for each reply.
	Timeout time.Duration
}

// New takes over a connection.
func New(conn net.Conn, timeout time.Duration) *Conn {
	return &Conn{Conn: conn, In: bufio.NewReader(conn), Timeout: timeout}
}

// Dial connects over TCP.
func Dial(addr string, timeout time.Duration) (*Conn, error) {
	conn, err := net.DialTimeout("tcp", addr, timeout)
	if err != nil {
		return nil, err
	}
	return New(conn, timeout), nil
}

// Send writes requests that are already encoded.
func (c *Conn) Send(wire []byte) error {
	_ = c.SetWriteDeadline(time.Now().Add(c.Timeout))
	_, err := c.Write(wire)
	return err
}

// Receive reads a reply. An error reply is a value, not an error.
func (c *Conn) Receive() (resp.Value, error) { return c.ReceiveWithin(c.Timeout) }

// ReceiveWithin is Receive with a timeout of its own.
func (c *Conn) ReceiveWithin(timeout time.Duration) (resp.Value, error) {
	_ = c.SetReadDeadline(time.Now().Add(timeout))
	return resp.ReadValue(c.In)
}

// Do sends a command, and reads its reply.
func (c *Conn) Do(args ...string) (resp.Value, error) {
	if err := c.Send(resp.AppendCommand(nil, args...)); err != nil {
		return resp.Value{}, err
	}
	return c.Receive()
}

// Info returns one field of a section of INFO, or "" if there is none.
func (c *Conn) Info(section, field string) (string, error) {
	reply, err := c.Do("INFO", section)
	return info.Parse(reply.Text)[field], err
}

// Probe succeeds once a server at addr answers anything but LOADING.
func Probe(addr string) error {
	c, err := Dial(addr, time.Second)
	if err != nil {
		return err
	}
	defer c.Close()
	reply, err := c.Do("PING")
	if strings.HasPrefix(reply.Text, "LOADING") {
		return errors.New(reply.Text)
	}
	return err
}
