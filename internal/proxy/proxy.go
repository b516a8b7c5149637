// Package proxy gives a group one address, for applications that know nothing of Sentinel.
//
// It moves bytes and follows the sentinels. Package relay decides what becomes of each request and reply,
// and package route which shard gets it, if the group is part of a cluster.
package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/inspect"
	"picket/internal/listen"
	"picket/internal/observe"
	"picket/internal/proxy/relay"
	"picket/internal/proxy/route"
)

// Defaults of Options.
const (
	DefaultHold        = time.Minute
	DefaultTimeout     = 2 * time.Second
	DefaultBufferLimit = 1 << 30
	DefaultMaxClients  = 10000
)

const acceptRetry = 50 * time.Millisecond

// Options describe a proxy. Group and Sentinels are required.
type Options struct {
	Group     string
	Sentinels []string
	// Access is for the sentinels, and for asking the primary its role. No client's command runs under these logins.
	// Its Timeout is also how long a former primary gets to answer what it was sent.
	Access inspect.Access
	// Hold is how long commands wait for a primary.
	Hold time.Duration
	// CloseUncertain closes a client in place of each UNCERTAIN.
	CloseUncertain bool
	// BufferLimit is the most bytes kept for one client.
	BufferLimit int
	MaxClients  int
	// HTTPListen is the address for metrics and probes, if any.
	HTTPListen string
	// Dial, if set, opens the TCP connections to sentinels and nodes.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
	Log  zerolog.Logger
}

// Proxy serves the clients of one listener.
type Proxy struct {
	opts      Options
	listener  net.Listener
	web       *observe.Server
	follower  *follower
	directory *route.Directory
	limits    relay.Limits
	pollers   pollers
	stats     stats
	began     time.Time
	// warnings is the log for what every client may run into at once.
	warnings zerolog.Logger

	// ctx ends when the last client has gone.
	ctx     context.Context
	end     context.CancelFunc
	running sync.WaitGroup // the clients

	// mu is taken after a connection's.
	mu    sync.Mutex
	conns map[*conn]struct{}
}

// New returns a proxy for the listener, which Run serves and closes. It may yield connections with TLS.
func New(listener net.Listener, opts Options) (_ *Proxy, err error) {
	opts.Hold = cmp.Or(opts.Hold, DefaultHold)
	opts.Access.Timeout = cmp.Or(opts.Access.Timeout, DefaultTimeout)
	opts.BufferLimit = cmp.Or(opts.BufferLimit, DefaultBufferLimit)
	opts.MaxClients = cmp.Or(opts.MaxClients, DefaultMaxClients)
	if room := max(listen.ClientRoom()/2, 1); opts.MaxClients > room {
		opts.Log.Warn().Msgf("Serving %d clients at most, not %d: raise the limit on open files (ulimit -n) to serve more", room, opts.MaxClients)
		opts.MaxClients = room
	}
	p := &Proxy{opts: opts, listener: listener, began: time.Now(), conns: map[*conn]struct{}{}}
	p.warnings = opts.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second})
	p.follower = newFollower(opts, p.dialOwn, p.moveClients)
	p.directory = p.follower.directory
	p.limits = relay.Limits{Hold: opts.Hold, Grace: opts.Access.Timeout, Buffer: opts.BufferLimit, CloseUncertain: opts.CloseUncertain}
	if err = p.pollers.open(p.now); err != nil {
		return nil, err
	}
	if p.web, err = observe.Listen(opts.HTTPListen, observe.Options{Collect: p.collect, Ready: p.Ready}); err != nil {
		p.pollers.close()
		return nil, err
	}
	p.ctx, p.end = context.WithCancel(context.Background())
	return p, nil
}

// Start runs a proxy on a TCP address, inside this process, until stop is called.
func Start(addr string, opts Options) (_ *Proxy, stop func(), err error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, nil, err
	}
	p, err := New(listener, opts)
	if err != nil {
		return nil, nil, errors.Join(err, listener.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = p.Run(ctx) }) // it fails only to close a listener that there is none of here
	return p, func() { cancel(); running.Wait() }, nil
}

// Addr returns where clients connect.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Ready says why the proxy should get no clients, or nil. It stays ready through a failover, which is what it is for.
func (p *Proxy) Ready() error { return p.follower.ready() }

func (p *Proxy) now() relay.Time { return time.Since(p.began) }

// Run serves until ctx ends. Requests that are with a node then get Access.Timeout to be answered.
func (p *Proxy) Run(ctx context.Context) error {
	var following sync.WaitGroup
	following.Go(func() { p.follower.run(p.ctx) })
	context.AfterFunc(ctx, func() { _ = p.listener.Close() })
	p.opts.Log.Info().Str("address", p.Addr()).Str("group", p.opts.Group).Msg("Ready to accept connections")
	p.accept()

	p.opts.Log.Info().Msg("Shutting down")
	err := p.web.Close()
	p.each(func(c *conn) { c.session.Stop(p.now()) })
	impatience := time.AfterFunc(p.opts.Access.Timeout, func() { p.each((*conn).close) })
	p.running.Wait()
	impatience.Stop()
	p.end()
	following.Wait()
	p.pollers.close()
	return err
}

func (p *Proxy) accept() {
	for {
		socket, err := p.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // such as too many open files, which passes
			p.warnings.Warn().Err(err).Msg("Cannot accept a connection")
			time.Sleep(acceptRetry)
		default:
			p.admit(socket)
		}
	}
}

func (p *Proxy) admit(socket net.Conn) {
	c := &conn{proxy: p, origin: originOf(socket)}
	c.session = relay.New(p.limits)
	c.direct = link{conn: c, session: c.session, shard: p.directory.Named()}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.mu.Lock()
	full := len(p.conns) >= p.opts.MaxClients
	if !full {
		p.conns[c] = struct{}{}
	}
	p.mu.Unlock()
	if full {
		p.stats.rejected.Add(1)
		listen.Refuse(socket, listen.MaxClientsError)
		return
	}
	p.running.Add(1)
	p.stats.connections.Add(1)
	c.poller = p.pollers.pick()
	c.client = c.adopt(socket, c)
}

func (p *Proxy) forget(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.conns, c)
	p.running.Done()
}

// each calls do for every open connection, under its lock.
func (p *Proxy) each(do func(*conn)) {
	p.mu.Lock()
	conns := slices.Collect(maps.Keys(p.conns))
	p.mu.Unlock()
	for _, c := range conns {
		c.with(func() { do(c) })
	}
}

func (p *Proxy) moveClients() { p.each((*conn).checkPrimaries) }

// dialOwn opens a connection of the proxy's own.
func (p *Proxy) dialOwn(ctx context.Context, _, addr string) (net.Conn, error) {
	return p.dial(ctx, addr, origin{local: true})
}

func (p *Proxy) dial(ctx context.Context, addr string, from origin) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, p.opts.Access.Timeout)
	defer cancel()
	open := p.opts.Dial
	if open == nil {
		open = (&net.Dialer{Control: from.control}).DialContext
	}
	socket, err := open(ctx, "tcp", addr)
	if err != nil || p.opts.Access.TLS == nil {
		return socket, err
	}
	settings := p.opts.Access.TLS
	if settings.ServerName == "" {
		settings = settings.Clone()
		settings.ServerName, _, _ = net.SplitHostPort(addr)
	}
	secure := tls.Client(socket, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return secure, nil
}
