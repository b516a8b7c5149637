package procgroup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

// network carries every connection of a cuttable group through a proxy before its target.
// Each process and client dials from a loopback address of its own, which tells the proxy who is calling.
type network struct {
	ctx    context.Context // ends at close
	cancel context.CancelFunc
	wg     sync.WaitGroup

	intercept atomic.Pointer[func(link, []byte) bool]

	mu      sync.Mutex
	sources []netip.Addr
	cuts    map[link]chan struct{} // closed when the link heals
}

// link is one direction between two endpoints, whichever of them dialled.
type link struct{ from, to netip.Addr }

func (l link) reverse() link { return link{l.to, l.from} }

func newNetwork() *network {
	n := &network{cuts: map[link]chan struct{}{}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

func (n *network) close() {
	n.cancel()
	n.wg.Wait()
}

func (n *network) newSource() (netip.Addr, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	addr := netip.MustParseAddr(loopback).Next()
	if len(n.sources) > 0 {
		addr = n.sources[len(n.sources)-1].Next()
	}
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err != nil {
		return addr, fmt.Errorf("cutting links needs the loopback address %s (on macOS: sudo ifconfig lo0 alias %[1]s): %w", addr, err)
	}
	n.sources = append(n.sources, addr)
	return addr, probe.Close()
}

func (n *network) cut(l link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cuts[l] == nil && l.from != l.to {
		n.cuts[l] = make(chan struct{})
	}
}

func (n *network) heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, healed := range n.cuts {
		close(healed)
	}
	clear(n.cuts)
}

// healed returns nil if l is whole, or else a channel that is closed once it heals.
func (n *network) healed(l link) <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.cuts[l]
}

// pass waits until l is whole. It returns false if the network closes first.
func (n *network) pass(l link) bool {
	for healed := n.healed(l); healed != nil; healed = n.healed(l) {
		select {
		case <-healed:
		case <-n.ctx.Done():
			return false
		}
	}
	return true
}

// Endpoint is an end of a link: a Process or a Client.
type Endpoint interface{ sourceAddr() netip.Addr }

func (g *Group) mustNetwork() *network {
	if g.network == nil {
		panic(errors.New("procgroup: cutting a link needs Options.Cuttable"))
	}
	return g.network
}

// Cut stops the bytes that travel from one endpoint to another, and leaves the other direction alone.
// As on a real network, nothing is reset: what was sent on an open connection arrives after Heal.
func (g *Group) Cut(from, to Endpoint) {
	g.mustNetwork().cut(link{from.sourceAddr(), to.sourceAddr()})
}

// Partition cuts both directions between each endpoint of one side and each of the other.
func (g *Group) Partition(side, other []Endpoint) {
	for _, a := range side {
		for _, b := range other {
			g.Cut(a, b)
			g.Cut(b, a)
		}
	}
}

// Isolate leaves the endpoints in touch with each other, and with no other process or Client that exists now.
func (g *Group) Isolate(endpoints ...Endpoint) {
	n := g.mustNetwork()
	inside := map[netip.Addr]bool{}
	for _, e := range endpoints {
		inside[e.sourceAddr()] = true
	}
	var outside []Endpoint
	n.mu.Lock()
	for _, source := range n.sources {
		if !inside[source] {
			outside = append(outside, &Client{source: source})
		}
	}
	n.mu.Unlock()
	g.Partition(endpoints, outside)
}

// Intercept shows every piece of data that one process sends to another to decide, before it is delivered.
// That lets a fault strike at an exact step of a protocol. If decide returns false, the data is lost and its
// connection closed. decide may block, and is called from many goroutines.
func (g *Group) Intercept(decide func(from, to *Process, data []byte) bool) {
	bySource := map[netip.Addr]*Process{}
	for _, p := range g.Processes() {
		bySource[p.source] = p
	}
	g.mustNetwork().intercept.Store(new(func(l link, data []byte) bool {
		from, to := bySource[l.from], bySource[l.to]
		return from == nil || to == nil || decide(from, to, data)
	}))
}

// Heal ends every cut.
func (g *Group) Heal() {
	if g.network != nil {
		g.network.heal()
	}
}
