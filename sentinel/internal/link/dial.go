package link

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"picket/internal/resp"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/names"
)

const (
	connectTimeout   = 2 * time.Second
	handshakeTimeout = 5 * time.Second
	bufferSize       = 2 << 10
	// maxGreeting bounds the replies to the greeting, none of which is longer than an error.
	maxGreeting = 64 << 10
)

// Dialer holds what all of a sentinel's links share.
type Dialer struct {
	Resolver *names.Resolver
	// Dial connects to an IP address and port, from bind-source-addr and with TLS if so configured.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Name starts the client name of each connection: sentinel-<8 characters of the id>.
	Name string

	poller poller
	work   sync.WaitGroup
}

// Access is what it takes to be obeyed by an instance.
type Access struct {
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`
	// Renames maps a command, in upper case, to the name that the instance knows it by.
	Renames map[string]string `json:"renames,omitempty"`
}

func (a Access) rename(command string) string {
	if len(a.Renames) == 0 {
		return command
	}
	if renamed, ok := a.Renames[strings.ToUpper(command)]; ok {
		return renamed
	}
	return command
}

// refusal is an instance's own error, as opposed to a failure of the network.
type refusal string

func (r refusal) Error() string { return string(r) }

// closedPort is an attempt that was turned away without a word: at every address of the host, or by a forwarder.
type closedPort struct{ error }

func (c closedPort) Unwrap() error { return c.error }

// isTurnedAway includes a new connection that is closed at once, which is how a forwarder says that nothing listens behind it.
func isTurnedAway(err error) bool {
	return slices.ContainsFunc([]error{syscall.ECONNREFUSED, syscall.ECONNRESET, syscall.EPIPE, io.EOF}, func(sign error) bool { return errors.Is(err, sign) })
}

var noDeadline time.Time

// open returns a connection that is authenticated and named.
func (d *Dialer) open(ctx context.Context, addr core.Addr, access Access, purpose string) (net.Conn, error) {
	conn, err := d.connect(ctx, addr)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { Abort(conn) })()
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	if err := cmp.Or(greet(conn, access, d.Name+"-"+purpose), conn.SetDeadline(noDeadline)); err != nil {
		Abort(conn)
		return nil, err
	}
	return conn, nil
}

// Abort closes conn at once. Closing a TLS connection the polite way writes to it, and can block.
func Abort(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close()
}

func (d *Dialer) connect(ctx context.Context, addr core.Addr) (net.Conn, error) {
	resolving, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	ips, err := d.Resolver.Resolve(resolving, addr.Host)
	if err != nil {
		return nil, err
	}
	var first error
	closed := len(ips) > 0
	for _, ip := range ips {
		dialling, cancel := context.WithTimeout(ctx, connectTimeout)
		conn, err := d.Dial(dialling, core.Addr{Host: ip.String(), Port: addr.Port}.String())
		cancel()
		if err == nil {
			return conn, nil
		}
		if first == nil {
			first = err
		}
		closed = closed && isTurnedAway(err)
	}
	if closed {
		return nil, closedPort{first}
	}
	return nil, first
}

// greet authenticates. A rejected AUTH is fatal only if the instance then
// refuses to talk, so that sentinels can be given a password before the nodes are.
func greet(conn net.Conn, access Access, name string) error {
	var commands [][]string
	switch {
	case access.User != "":
		commands = append(commands, []string{access.rename("AUTH"), access.User, access.Password})
	case access.Password != "":
		commands = append(commands, []string{access.rename("AUTH"), access.Password})
	}
	if name := cmp.Or(access.Renames["SLAVEOF"], access.Renames["REPLICAOF"]); name != "" {
		// A node that hides both commands shows PICKET only to those who know the secret name.
		commands = append(commands, []string{name, "permission-check", "not-a-port"})
	}
	commands = append(commands, []string{access.rename("CLIENT"), "SETNAME", name}, []string{access.rename("PING")})
	var request []byte
	for _, command := range commands {
		request = resp.AppendCommand(request, command...)
	}
	// An instance that says why it closes may do so before the write, so a failure of that is left to the read.
	_, _ = conn.Write(request)
	reader := bufio.NewReaderSize(io.LimitReader(conn, maxGreeting), bufferSize)
	if _, err := reader.Peek(1); isTurnedAway(err) {
		return closedPort{err}
	} else if err != nil {
		return err
	}
	var reply resp.Value
	var firstError string
	for range commands {
		var err error
		if reply, err = resp.ReadValue(reader); err != nil && firstError == "" {
			return err
		} else if err != nil {
			return newRefusal(firstError) // protected mode and maxclients say why, then close
		}
		if reply.Kind == resp.Error && firstError == "" {
			firstError = reply.Text
		}
	}
	if reply.Kind == resp.Error && strings.HasPrefix(reply.Text, "NOAUTH") {
		return newRefusal(firstError)
	}
	return nil
}

// newRefusal keeps the password out of an error that quotes the command.
func newRefusal(text string) refusal {
	text, _, _ = strings.Cut(text, ", with args beginning with")
	return refusal(text)
}

// describe words an error without the local port, so that one cause reads the same each time.
func describe(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Sprintf("%s: %v", op.Op, op.Err)
	}
	return err.Error()
}
