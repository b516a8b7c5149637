package inspect

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

// greetingWait is how long a server gets to say why it turns a connection away.
const greetingWait = time.Second

// explain words the failure of a command to addr by its likely cause.
func (a Access) explain(ctx context.Context, addr string, err error) string {
	text := err.Error()
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	closed := errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
	if closed || notTLS {
		if refusal := a.greeting(ctx, addr, notTLS); refusal != "" {
			text, closed = refusal, false
		}
	}
	switch {
	case strings.Contains(text, "max number of clients"):
		return "it has reached maxclients"
	case strings.HasPrefix(text, "DENIED"):
		return "it is in protected mode, and turns away clients on other hosts"
	case strings.Contains(text, "NOAUTH"):
		return "it needs a password, and none was given"
	case strings.Contains(text, "unknown command") && strings.Contains(strings.ToLower(text), "sentinel"):
		return "it is a data node, not a sentinel"
	case closed:
		return "it closed the connection (does it expect TLS, or a client certificate?)"
	}
	return text
}

// greeting returns the error that a server sends unasked before it closes a connection.
// go-redis takes that for the reply to its HELLO, and drops it.
func (a Access) greeting(ctx context.Context, addr string, plain bool) string {
	conn, err := (&net.Dialer{Timeout: a.timeout()}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(min(greetingWait, a.timeout())))
	if a.TLS != nil && !plain {
		config := a.TLS.Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(addr)
		}
		conn = tls.Client(conn, config)
	}
	line, _ := bufio.NewReader(conn).ReadSlice('\n')
	if refusal, ok := strings.CutPrefix(string(line), "-"); ok {
		return strings.TrimSpace(refusal)
	}
	return ""
}

// withoutEcho drops the arguments that an "unknown command" error repeats. They may be a password, whole or cut short.
func withoutEcho(text string) string {
	text, _, _ = strings.Cut(text, ", with args beginning with")
	return text
}

// discreet is a go-redis hook that keeps a password out of every error.
type discreet struct{ password string }

// serverError is an error reply, which go-redis knows by its RedisError method.
type serverError string

func (e serverError) Error() string { return string(e) }
func (serverError) RedisError()     {}

func (d discreet) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		err := next(ctx, cmd)
		if reply, ok := errors.AsType[redis.Error](err); ok {
			if text := d.hide(reply.Error()); text != reply.Error() {
				return serverError(text)
			}
		}
		return err
	}
}

// hide leaves alone a password that is only part of a word, as a short one can be by chance.
func (d discreet) hide(text string) string {
	text = withoutEcho(text)
	if d.password == "" {
		return text
	}
	return regexp.MustCompile(`(^|\W)`+regexp.QuoteMeta(strings.ToValidUTF8(d.password, "\uFFFD"))+`($|\W)`).ReplaceAllString(text, "${1}(password)${2}")
}

func (discreet) DialHook(next redis.DialHook) redis.DialHook { return next }

func (discreet) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}
