package procgroup

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"

	"github.com/redis/go-redis/v9"
)

// Client is a place on the group's network from which an application connects. It can be cut off as a process can.
type Client struct {
	group  *Group
	source netip.Addr
}

// NewClient adds a place for an application.
func (g *Group) NewClient() (*Client, error) {
	c := &Client{group: g}
	if g.network == nil {
		return c, nil
	}
	var err error
	c.source, err = g.network.newSource()
	return c, err
}

func (c *Client) sourceAddr() netip.Addr { return c.source }

// Dial connects from this place, with TLS if the group has it. It fits go-redis's Dialer option.
func (c *Client) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	dialer := &net.Dialer{}
	if c.source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(c.source, 0))
	}
	if config := c.group.opts.Access.TLS; config != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, network, addr)
	}
	return dialer.DialContext(ctx, network, addr)
}

// FailoverOptions are go-redis's defaults for the group, for a client in this place.
func (c *Client) FailoverOptions() *redis.FailoverOptions {
	opts := c.group.FailoverOptions()
	opts.Dialer = c.Dial
	return opts
}

// FailoverOptions are go-redis's defaults for the group, for a client that no cut affects.
func (g *Group) FailoverOptions() *redis.FailoverOptions {
	access := g.opts.Access
	return &redis.FailoverOptions{
		MasterName:       g.Name(),
		SentinelAddrs:    g.SentinelAddrs(),
		Username:         access.Node.User,
		Password:         access.Node.Password,
		SentinelUsername: access.Sentinel.User,
		SentinelPassword: access.Sentinel.Password,
		TLSConfig:        access.TLS,
	}
}
