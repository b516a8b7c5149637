// Package names resolves host names in the background, so that a slow or
// failing name server never holds up a failover.
package names

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	lookupTimeout = 10 * time.Second
	// refreshAfter bounds how often one name is looked up while it is in use.
	refreshAfter = time.Second
	// maxNames bounds the cache, since peers choose the names that enter it.
	maxNames = 16384
)

// LookupFunc returns the addresses of a host.
type LookupFunc func(ctx context.Context, host string) ([]netip.Addr, error)

// SystemLookup asks the operating system's resolver.
func SystemLookup(ctx context.Context, host string) ([]netip.Addr, error) {
	return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
}

// Resolver remembers the last good answer for each name. A name that vanishes
// keeps its addresses: a node is judged by whether it answers, not by DNS.
type Resolver struct {
	lookup  LookupFunc
	ctx     context.Context
	cancel  context.CancelFunc
	lookups sync.WaitGroup

	mu      sync.Mutex
	entries map[string]*entry
}

type entry struct {
	addrs   []netip.Addr
	err     error // of the latest look-up
	started time.Time
	done    chan struct{} // closed when the latest look-up has ended
}

// NewResolver returns a resolver that asks lookup.
func NewResolver(lookup LookupFunc) *Resolver {
	ctx, cancel := context.WithCancel(context.Background())
	return &Resolver{lookup: lookup, ctx: ctx, cancel: cancel, entries: map[string]*entry{}}
}

// IsIP reports whether host needs no look-up.
func IsIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// Known returns the addresses last seen for host, IPv4 first, without waiting.
// It starts a look-up if they are stale.
func (r *Resolver) Known(host string) []netip.Addr {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.refreshLocked(host).addrs
}

// Resolve is Known, but waits for the look-up when host has never resolved.
func (r *Resolver) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if addrs := r.Known(host); len(addrs) > 0 {
		return addrs, nil
	}
	r.mu.Lock()
	e := r.refreshLocked(host)
	done := e.done
	r.mu.Unlock()

	select {
	case <-done:
	case <-ctx.Done():
		return nil, fmt.Errorf("resolve %s: %w", host, ctx.Err())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(e.addrs) == 0 {
		return nil, fmt.Errorf("resolve %s: %w", host, e.err)
	}
	return e.addrs, nil
}

// Close abandons the look-ups in progress.
func (r *Resolver) Close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.lookups.Wait()
}

func (r *Resolver) refreshLocked(host string) *entry {
	e := r.entries[host]
	if e == nil {
		r.makeRoomLocked()
		e = &entry{done: make(chan struct{}), err: context.Canceled}
		close(e.done)
		r.entries[host] = e
	}
	if !e.idle() || time.Since(e.started) < refreshAfter || r.ctx.Err() != nil {
		return e
	}
	e.started, e.done = time.Now(), make(chan struct{})
	r.lookups.Go(func() { r.run(host, e) })
	return e
}

func (e *entry) idle() bool {
	select {
	case <-e.done:
		return true
	default:
		return false
	}
}

// makeRoomLocked forgets the name that has gone unused for longest.
func (r *Resolver) makeRoomLocked() {
	if len(r.entries) < maxNames {
		return
	}
	oldest, since := "", time.Now()
	for host, e := range r.entries {
		if e.started.Before(since) {
			oldest, since = host, e.started
		}
	}
	delete(r.entries, oldest)
}

func (r *Resolver) run(host string, e *entry) {
	ctx, cancel := context.WithTimeout(r.ctx, lookupTimeout)
	defer cancel()
	found, err := r.lookup(ctx, host)
	if err == nil && len(found) == 0 {
		err = &net.DNSError{Err: "no addresses", Name: host, IsNotFound: true}
	}
	addrs := make([]netip.Addr, len(found))
	for i, addr := range found {
		addrs[i] = addr.Unmap()
	}
	// A fixed order keeps a name with several addresses from seeming to move.
	slices.SortFunc(addrs, netip.Addr.Compare)

	r.mu.Lock()
	defer r.mu.Unlock()
	if e.err = err; err == nil {
		e.addrs = addrs
	}
	close(e.done)
}
