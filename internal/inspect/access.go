// Package inspect examines a running deployment, Picket's or Redis's, through the commands that any client may send.
package inspect

import (
	"context"
	"crypto/tls"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"picket/internal/info"
)

const defaultTimeout = 2 * time.Second

// go-redis prints every failed dial to stderr. Here an unreachable process is a result, which callers report.
func init() { logging.Disable() }

// Login is a user name, which may be empty, and its password.
type Login struct{ User, Password string }

// Access is what it takes to talk to a deployment. The zero value suits one without passwords or TLS.
type Access struct {
	Node     Login
	Sentinel Login
	TLS      *tls.Config
	Timeout  time.Duration // for each dial and each command; 2 s if zero
}

// NodeClient returns a RESP2 client for the data node at addr. It never sends a command twice.
func (a Access) NodeClient(addr string) *redis.Client { return a.client(addr, a.Node) }

// SentinelClient is NodeClient for a sentinel.
func (a Access) SentinelClient(addr string) *redis.Client { return a.client(addr, a.Sentinel) }

func (a Access) timeout() time.Duration {
	if a.Timeout == 0 {
		return defaultTimeout
	}
	return a.Timeout
}

func (a Access) client(addr string, login Login) *redis.Client {
	c := redis.NewClient(&redis.Options{
		Addr:                     addr,
		Username:                 login.User,
		Password:                 login.Password,
		TLSConfig:                a.TLS,
		Protocol:                 2,
		MaxRetries:               -1,
		DialerRetries:            1,
		DialTimeout:              a.timeout(),
		ReadTimeout:              a.timeout(),
		ContextTimeoutEnabled:    true,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
	c.AddHook(discreet{login.Password})
	return c
}

// Fields is an INFO reply, or one entry of a SENTINEL reply.
type Fields = info.Fields

// Info runs INFO.
func Info(ctx context.Context, c *redis.Client, sections ...string) (Fields, error) {
	text, err := c.Info(ctx, sections...).Result()
	if err != nil {
		return nil, err
	}
	return info.Parse(text), nil
}

// Entry runs a command that answers with names and values, such as SENTINEL MASTER.
func Entry(ctx context.Context, c *redis.Client, args ...any) (Fields, error) {
	cmd := redis.NewMapStringStringCmd(ctx, args...)
	_ = c.Process(ctx, cmd)
	return cmd.Result()
}

// Entries runs a command that answers with a list of entries, such as SENTINEL REPLICAS.
func Entries(ctx context.Context, c *redis.Client, args ...any) ([]Fields, error) {
	cmd := redis.NewMapStringStringSliceCmd(ctx, args...)
	if err := c.Process(ctx, cmd); err != nil {
		return nil, err
	}
	entries := make([]Fields, len(cmd.Val()))
	for i, entry := range cmd.Val() {
		entries[i] = entry
	}
	return entries, nil
}
