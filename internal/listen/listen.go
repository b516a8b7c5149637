// Package listen opens the sockets that the network directives ask for, incoming and outgoing.
package listen

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/tlsconf"
)

const (
	handshakeTimeout = 10 * time.Second
	maxHandshakes    = 1024 // at once; they do not count as clients yet
	acceptRetry      = 50 * time.Millisecond
)

// Set is a net.Listener over all of a program's TCP, TLS and unix sockets.
// It hands out a *net.TCPConn, a *net.UnixConn, or a *tls.Conn whose handshake is done.
type Set struct {
	log        zerolog.Logger
	certs      *tlsconf.Store
	cfg        atomic.Pointer[config.Common]
	accepted   chan net.Conn
	handshakes chan struct{}
	ctx        context.Context // ends at Close
	cancel     context.CancelFunc
	running    sync.WaitGroup

	descriptorLimit int

	mu      sync.Mutex
	sockets []socket // plain TCP, then TLS, then unix
	// bindPlain, if set, opens the plain TCP sockets, which Accept then does not serve. opened, if set, is told of each.
	bindPlain binder
	opened    func(listener)
}

// Open reads the certificates and binds every address.
func Open(cfg *config.Common, log zerolog.Logger) (*Set, error) { return open(cfg, log, nil) }

func open(cfg *config.Common, log zerolog.Logger, bindPlain binder) (*Set, error) {
	certs, err := tlsconf.New(cfg, log)
	if err != nil {
		return nil, err
	}
	s := &Set{log: log, certs: certs, bindPlain: bindPlain, accepted: make(chan net.Conn), handshakes: make(chan struct{}, maxHandshakes)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.descriptorLimit = fileLimit() - spareFiles
	s.cfg.Store(cfg)
	if err = s.rebindLocked(cfg); err == nil && len(s.sockets) == 0 {
		err = errors.New("nothing to listen on: set port, tls-port or unixsocket, and an address in bind that this machine has")
	}
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

// TLS returns the certificates, for outgoing links.
func (s *Set) TLS() *tlsconf.Store { return s.certs }

// Update follows new settings. Open connections stay. After an error nothing has changed.
// With reloadTLS the certificates are read again even if their directives are the same.
func (s *Set) Update(cfg *config.Common, reloadTLS bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.cfg.Load()
	if reloadTLS || cfg.TLS != old.TLS {
		if err := s.certs.Reload(cfg); err != nil {
			return fmt.Errorf("Unable to update TLS configuration: %w", err)
		}
	}
	if cfg.Port != old.Port || cfg.TLS.Port != old.TLS.Port || !slices.Equal(cfg.Bind, old.Bind) {
		if err := s.rebindLocked(cfg); err != nil {
			return errors.Join(err, s.rebindLocked(old), s.certs.Reload(old))
		}
	}
	for _, sock := range s.sockets {
		if l, ok := sock.listener.(tunable); ok && cfg.TCPKeepalive != old.TCPKeepalive {
			l.tune(cfg)
		}
	}
	s.cfg.Store(cfg)
	return nil
}

// rebindLocked closes unwanted sockets first, since a wildcard and an address cannot share a port.
func (s *Set) rebindLocked(cfg *config.Common) error {
	if s.ctx.Err() != nil {
		return net.ErrClosed
	}
	wanted := endpoints(cfg)
	s.sockets = slices.DeleteFunc(s.sockets, func(old socket) bool {
		keep := old.network == "unix" || slices.Contains(wanted, old.endpoint)
		if !keep {
			_ = old.Close()
		}
		return !keep
	})
	for _, e := range wanted {
		if slices.ContainsFunc(s.sockets, func(open socket) bool { return open.endpoint == e || e.network == "unix" && open.network == "unix" }) {
			continue
		}
		l, err := s.bindLocked(e, cfg)
		if e.mayLack(err) {
			s.log.Debug().Err(err).Msg("Skipping an address that this machine lacks")
			continue
		}
		if err != nil {
			return err
		}
		s.sockets = append(s.sockets, socket{e, l})
	}
	slices.SortStableFunc(s.sockets, func(a, b socket) int { return a.rank() - b.rank() })
	return nil
}

// bindLocked opens a socket, and has it served.
func (s *Set) bindLocked(e endpoint, cfg *config.Common) (listener, error) {
	if s.bindPlain != nil && e.network != "unix" && !e.tls {
		l, err := s.bindPlain(e, cfg)
		if err == nil && s.opened != nil {
			s.opened(l)
		}
		return l, err
	}
	l, err := e.listen(cfg)
	if err == nil {
		s.running.Go(func() { s.serve(l, e.tls) })
	}
	return l, err
}

func (s *Set) serve(sock net.Listener, secure bool) {
	log := s.log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	for {
		conn, err := sock.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // such as too many open files, which passes
			log.Warn().Err(err).Msg("Cannot accept a connection")
			time.Sleep(acceptRetry)
			continue
		}
		if tcp, ok := conn.(*net.TCPConn); ok {
			_ = tcp.SetKeepAliveConfig(keepAlive(s.cfg.Load()))
		}
		if !secure {
			s.deliver(conn)
			continue
		}
		if Descriptor(conn) >= s.descriptorLimit {
			log.Warn().Msg("Dropping a TLS connection for lack of file descriptors")
			_ = conn.Close()
			continue
		}
		select {
		case s.handshakes <- struct{}{}:
			s.running.Go(func() { s.handshake(conn) })
		case <-s.ctx.Done():
			_ = conn.Close()
		}
	}
}

func (s *Set) handshake(conn net.Conn) {
	defer func() { <-s.handshakes }()
	settings := s.certs.Server()
	if settings == nil { // TLS was turned off since the accept
		_ = conn.Close()
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, handshakeTimeout)
	defer cancel()
	secure := tls.Server(conn, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		s.log.Debug().Err(err).Stringer("client", conn.RemoteAddr()).Msg("TLS handshake failed")
		_ = conn.Close()
		return
	}
	s.deliver(secure)
}

func (s *Set) deliver(conn net.Conn) {
	select {
	case s.accepted <- conn:
	case <-s.ctx.Done():
		_ = conn.Close()
	}
}

// Accept returns the next connection. Its only error is net.ErrClosed.
func (s *Set) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Addr returns the first address: plain TCP if there is one, else TLS, else the unix socket.
func (s *Set) Addr() net.Addr {
	if addrs := s.Addrs(); len(addrs) > 0 {
		return addrs[0]
	}
	return &net.TCPAddr{}
}

// Addrs returns every address that is bound.
func (s *Set) Addrs() []net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	addrs := make([]net.Addr, len(s.sockets))
	for i, sock := range s.sockets {
		addrs[i] = sock.Addr()
	}
	return addrs
}

// Close stops listening and removes the unix socket. It may be called again.
func (s *Set) Close() error {
	s.cancel()
	s.mu.Lock()
	for _, sock := range s.sockets {
		_ = sock.Close()
	}
	s.mu.Unlock()
	s.running.Wait()
	return nil
}

// Dial opens a link to another node, from bind-source-addr, with TLS if tls-replication is on.
func (s *Set) Dial(ctx context.Context, address string) (net.Conn, error) {
	cfg := s.cfg.Load()
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{KeepAlive: -1, KeepAliveConfig: keepAlive(cfg)}
	if cfg.BindSourceAddr != "" {
		if dialer.LocalAddr, err = net.ResolveTCPAddr("tcp", net.JoinHostPort(cfg.BindSourceAddr, "0")); err != nil {
			return nil, fmt.Errorf("bind-source-addr: %w", err)
		}
	}
	if settings := s.certs.Client(host); settings != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: settings}).DialContext(ctx, "tcp", address)
	}
	return dialer.DialContext(ctx, "tcp", address)
}

// keepAlive gives up on a silent peer after twice tcp-keepalive, as Redis does.
func keepAlive(cfg *config.Common) net.KeepAliveConfig {
	const probes = 3
	idle := cfg.TCPKeepalive
	return net.KeepAliveConfig{Enable: idle > 0, Idle: idle, Interval: max(idle/probes, time.Second), Count: probes}
}
