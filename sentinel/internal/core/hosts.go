package core

import (
	"net/netip"
	"strings"
	"time"
)

const (
	resolveRetry   = time.Second
	resolveRefresh = 30 * time.Second
	maxHosts       = 1 << 14
)

// host is a name and its last known IP address, which outlives the DNS entry.
type host struct {
	ip      string
	askedAt Time
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// ipOf returns the IP address of a host, or "" if it is not known yet. It never
// waits: a look-up that is due goes to the shell.
func (c *Core) ipOf(name string) string {
	return c.lookUp(name, resolveRefresh)
}

func (c *Core) lookUp(name string, maxAge time.Duration) string {
	if isIP(name) {
		return name
	}
	if !c.opts.ResolveHostnames {
		return ""
	}
	h := c.hosts[name]
	if h == nil {
		if len(c.hosts) >= maxHosts {
			return ""
		}
		h = &host{askedAt: longAgo}
		c.hosts[name] = h
	}
	if age := c.now - h.askedAt; age >= maxAge || h.ip == "" && age >= resolveRetry {
		h.askedAt = c.now
		c.out.Resolve = append(c.out.Resolve, name)
	}
	return h.ip
}

// Resolved reports a successful look-up. Report nothing on failure.
func (c *Core) Resolved(now Time, name, ip string) {
	c.advance(now)
	h := c.hosts[name]
	if h == nil {
		h = &host{askedAt: now}
		c.hosts[name] = h
	}
	if h.ip == ip {
		return
	}
	h.ip = ip
	for _, g := range c.groups {
		g.discoverReplicas()
		g.tidyDue = true
	}
}

func (c *Core) sameAddr(a, b Addr) bool {
	if a.Port != b.Port {
		return false
	}
	if strings.EqualFold(a.Host, b.Host) {
		return true
	}
	if !c.opts.ResolveHostnames {
		return false
	}
	ip := c.ipOf(a.Host)
	return ip != "" && ip == c.ipOf(b.Host)
}

// announced returns an address as clients and peers are told it.
func (c *Core) announced(a Addr) Addr {
	if !c.opts.ResolveHostnames {
		return a
	}
	if ip := c.ipOf(a.Host); ip != "" && !c.opts.AnnounceHostnames {
		a.Host = ip
	}
	return a
}
