package cluster

import (
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"slices"

	"picket/internal/config"
	"picket/internal/slots"
)

// nodeID stays the same for as long as the node keeps its host, addresses, folder and ports, and needs no file.
func (c *Cluster) nodeID() slots.ID {
	if c.id == "" {
		cfg := c.host.Config()
		host, _ := os.Hostname()
		addrs, _ := net.InterfaceAddrs() // clones of one machine may share its name
		sum := sha1.Sum(fmt.Appendln(nil, host, addrs, cfg.Bind, cfg.Dir, cfg.Port, cfg.TLS.Port))
		c.id = slots.ID(hex.EncodeToString(sum[:]))
	}
	return c.id
}

// self is this node, as it announces itself.
func (c *Cluster) self() slots.Node {
	cfg := c.host.Config()
	plain, tls := cfg.Port, cfg.TLS.Port
	if cfg.TLS.Replication && tls != 0 {
		tls = cmp.Or(cfg.ReplicaAnnouncePort, tls)
	} else if plain != 0 {
		plain = cmp.Or(cfg.ReplicaAnnouncePort, plain)
	}
	return slots.Node{
		ID: c.nodeID(), IP: cfg.Cluster.AnnounceIP, Hostname: cfg.Cluster.AnnounceHostname,
		Port: cmp.Or(cfg.Cluster.AnnouncePort, plain), TLSPort: cmp.Or(cfg.Cluster.AnnounceTLSPort, tls),
	}
}

// ownShard corrects what the sentinels have said of this node's shard by what the node knows first.
func (c *Cluster) ownShard(client Client) *slots.Shard {
	state, me := c.shard.State(), c.self()
	me.Addr.Host = client.LocalHost
	own, nodes := slots.Shard{ID: cmp.Or(state.Shard, me.ID), Name: state.Name}, []slots.Node{me}
	if heard := c.shard.Heard.Shard(state.Shard); heard != nil {
		own, nodes = *heard, append([]slots.Node{heard.Primary}, heard.Replicas...)
		if i := slices.IndexFunc(nodes, func(n slots.Node) bool { return n.ID == me.ID }); i >= 0 {
			me.Addr = nodes[i].Addr
			nodes[i] = me
		} else {
			nodes = append(nodes, me)
		}
	}
	following := c.node.Following()
	primary := slices.IndexFunc(nodes, func(n slots.Node) bool { return n.Addr == following })
	switch {
	case following.IsZero() && c.isSucceeded():
		primary = 0
	case following.IsZero():
		primary = slices.IndexFunc(nodes, func(n slots.Node) bool { return n.ID == me.ID })
	case primary < 0 && nodes[0].ID != me.ID:
		primary = 0
	case primary < 0: // no sentinel has described it yet
		sum := sha1.Sum([]byte(following.String()))
		primary, nodes = len(nodes), append(nodes, slots.Node{ID: slots.ID(hex.EncodeToString(sum[:])), Addr: following, Port: following.Port})
	}
	own.Primary = nodes[primary]
	own.Replicas = slices.Delete(nodes, primary, primary+1)
	return &own
}

// placed is a shard with its slots.
type placed struct {
	*slots.Shard
	ranges []slots.Range
}

// shards returns all that this node knows of, its own among them.
func (c *Cluster) shards(client Client) []placed {
	own, ranges := c.ownShard(client), map[slots.ID][]slots.Range{}
	for _, run := range c.shard.Routes().Table {
		if list := ranges[run.Owner]; len(list) > 0 && list[len(list)-1].Last+1 == run.First {
			list[len(list)-1].Last = run.Last
		} else {
			ranges[run.Owner] = append(list, run.Range)
		}
	}
	all := []placed{{own, ranges[own.ID]}}
	for _, s := range c.shard.Heard.Shards() {
		if s.ID != own.ID && c.shard.Heard.Cluster == c.shard.State().Cluster {
			all = append(all, placed{s, ranges[s.ID]})
		}
	}
	slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

func (p placed) nodes() []slots.Node { return append([]slots.Node{p.Primary}, p.Replicas...) }

func ip(n *slots.Node) string { return cmp.Or(n.IP, n.Addr.Host) }

// port is the one for clients of the same kind, if the node has such a port.
func port(n *slots.Node, client Client) int {
	if client.TLS {
		return cmp.Or(n.TLSPort, n.Port)
	}
	return cmp.Or(n.Port, n.TLSPort)
}

func (c *Cluster) endpoint(n *slots.Node) string {
	switch c.host.Config().Cluster.PreferredEndpointType {
	case config.EndpointHostname:
		return cmp.Or(n.Hostname, "?")
	case config.EndpointUnknown:
		return ""
	}
	return ip(n)
}
