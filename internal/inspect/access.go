// Package inspect examines a running deployment, Picket's or Redis's, through the commands that any client may send.
package inspect

import (
	"context"
	"crypto/tls"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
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
	return redis.NewClient(&redis.Options{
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
}

// Fields is an INFO reply, or one entry of a SENTINEL reply.
type Fields map[string]string

// Int returns a numeric field, or 0 if it is missing.
func (f Fields) Int(name string) int64 {
	n, _ := strconv.ParseInt(f[name], 10, 64)
	return n
}

// List returns the items of a comma-separated field.
func (f Fields) List(name string) []string {
	return strings.FieldsFunc(f[name], func(r rune) bool { return r == ',' })
}

// Addr returns the address in a SENTINEL entry.
func (f Fields) Addr() string { return net.JoinHostPort(f["ip"], f["port"]) }

// Follows returns the address that a replica's INFO names as its primary, or "" for a primary.
func (f Fields) Follows() string {
	if f["master_host"] == "" {
		return ""
	}
	return net.JoinHostPort(f["master_host"], f["master_port"])
}

// Healthy reports whether a sentinel's entry shows an instance that it is connected to and that answers.
func (f Fields) Healthy() bool {
	return !slices.ContainsFunc(f.List("flags"), func(flag string) bool {
		return flag == "s_down" || flag == "o_down" || flag == "disconnected"
	})
}

// Replicas returns the replicas that a primary's INFO lists, by address.
func (f Fields) Replicas() map[string]Fields {
	replicas := map[string]Fields{}
	for i := 0; f["slave"+strconv.Itoa(i)] != ""; i++ {
		replica := pairs(f.List("slave" + strconv.Itoa(i)))
		replicas[replica.Addr()] = replica
	}
	return replicas
}

// pairs reads items of the form name=value.
func pairs(items []string) Fields {
	fields := Fields{}
	for _, item := range items {
		name, value, _ := strings.Cut(item, "=")
		fields[name] = value
	}
	return fields
}

// Info runs INFO.
func Info(ctx context.Context, c *redis.Client, sections ...string) (Fields, error) {
	text, err := c.Info(ctx, sections...).Result()
	if err != nil {
		return nil, err
	}
	fields := Fields{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimRight(line, "\r\n"), ":"); ok {
			fields[name] = value
		}
	}
	return fields, nil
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
