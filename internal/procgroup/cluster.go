package procgroup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"picket/internal/inspect"
	"picket/internal/reshard"
	"picket/internal/slots"
)

// ClusterOptions describe groups that share their sentinels.
type ClusterOptions struct {
	// Nodes are those of each group, and get cluster-enabled yes ahead of NodeConfig. WriteSafety is replicated if empty.
	// Name has no effect. In Ports, a data node is called as in shard2-node1. Lines for one group's sentinels go in ConfigFor.
	Options
	Shards int
	Spare  int // further groups, which Create leaves out
	// Created means that Dir holds a cluster, which StartCluster then leaves as it is.
	Created bool
}

// Cluster is several groups on one network, under the same sentinels.
//
// The embedded Group has all the processes, for cuts, events and logs. Ask one of Groups about primaries.
type Cluster struct {
	*Group
	groups []*Group
	shards int
}

// ShardName is the name of the group with the given index.
func ShardName(index int) string { return fmt.Sprint("shard", index+1) }

// StartCluster launches groups, and makes a cluster of them. ctx bounds only the start; call Close to end it.
func StartCluster(ctx context.Context, opts ClusterOptions) (*Cluster, error) {
	c, err := PlanCluster(opts)
	if err != nil {
		return nil, err
	}
	steps := []func(context.Context) error{c.Boot, c.Settle}
	if !opts.Created {
		steps = append(steps, c.Create)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			defer c.Close()
			return nil, c.withLogs(err)
		}
	}
	return c, nil
}

// PlanCluster gives every process its address, and starts none.
func PlanCluster(opts ClusterOptions) (*Cluster, error) {
	if opts.Shards < 1 || len(opts.Sentinels) == 0 {
		return nil, errors.New("a cluster needs a shard and a sentinel")
	}
	c := &Cluster{shards: opts.Shards}
	all := opts.Options
	all.Name, all.WriteSafety = ShardName(0), cmp.Or(all.WriteSafety, "replicated")
	all.NodeConfig = append([]string{"cluster-enabled yes"}, all.NodeConfig...)
	all.ConfigFor = func(p *Process) []string {
		if opts.ConfigFor == nil {
			return c.configFor(p)
		}
		return append(c.configFor(p), opts.ConfigFor(p)...)
	}
	var err error
	if c.Group, err = Plan(all); err != nil {
		return nil, err
	}
	// Plan wants data nodes, and each group plans its own.
	for _, p := range c.nodes {
		p.port.Release()
	}
	c.nodes = nil
	for i := range opts.Shards + opts.Spare {
		if err := c.planGroup(ShardName(i)); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

func (c *Cluster) planGroup(name string) error {
	g := &Group{opts: c.opts, network: c.network, sentinels: c.Sentinels()}
	g.opts.Name, g.opts.Dir, g.opts.SentinelConfig = name, filepath.Join(c.opts.Dir, name), nil
	g.opts.Ports = map[string]int{}
	c.groups = append(c.groups, g)
	for i, program := range g.opts.Nodes {
		g.opts.Ports[NodeName(i)] = c.opts.Ports[ShardNodeName(name, i)]
		p, err := g.add(program, false)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		p.Name = ShardNodeName(name, i)
		c.nodes = append(c.nodes, p)
	}
	return nil
}

// ShardNodeName is the name of a group's data node in a cluster.
func ShardNodeName(group string, index int) string { return group + "-" + NodeName(index) }

// configFor has a sentinel monitor the groups after the first, and a node send clients through its proxy.
func (c *Cluster) configFor(p *Process) (lines []string) {
	if !p.Sentinel {
		if c.opts.Cuttable {
			lines = append(lines, "cluster-announce-port "+p.Port())
		}
		return lines
	}
	for _, g := range c.groups[1:] {
		primary, err := g.Primary(context.Background())
		if err != nil {
			primary = g.Nodes()[0]
		}
		lines = append(lines, (&Process{group: g, Addr: p.Addr}).sentinelConfig(primary)...)
	}
	return lines
}

func (c *Cluster) eachGroup(do func(*Group) error) error {
	var tasks errgroup.Group
	for _, g := range c.groups {
		tasks.Go(func() error {
			if err := do(g); err != nil {
				return fmt.Errorf("%s: %w", g.Name(), err)
			}
			return nil
		})
	}
	return tasks.Wait()
}

// Boot starts the data nodes, and then the sentinels.
func (c *Cluster) Boot(ctx context.Context) error {
	if err := c.eachGroup(func(g *Group) error { return (&Group{opts: g.opts, nodes: g.Nodes()}).Boot(ctx) }); err != nil {
		return err
	}
	return each(c.Sentinels(), func(p *Process) error { return p.create(ctx, c.Nodes()[0]) })
}

// Settle waits until every group has settled.
func (c *Cluster) Settle(ctx context.Context) error {
	return c.eachGroup(func(g *Group) error { return g.Settle(ctx) })
}

// Settled returns nil if every group has settled.
func (c *Cluster) Settled(ctx context.Context) error {
	return c.eachGroup(func(g *Group) error { return g.Settled(ctx) })
}

// Create makes a cluster of the groups that are not spare.
func (c *Cluster) Create(ctx context.Context) error {
	var names []string
	for _, g := range c.groups[:c.shards] {
		names = append(names, g.Name())
	}
	_, err := c.Operator().Create(ctx, names...)
	return err
}

// Close kills every process, and removes the folder unless Options named it.
func (c *Cluster) Close() {
	for _, g := range c.groups {
		g.Close()
	}
	c.Group.Close()
}

// Groups returns the shards, and then the spare groups.
func (c *Cluster) Groups() []*Group { return slices.Clone(c.groups) }

// Operator changes the cluster, as picket cluster does.
func (c *Cluster) Operator() reshard.Operator {
	return reshard.Operator{Access: c.opts.Access, Sentinels: c.SentinelAddrs(), Patience: patience}
}

// Owner returns the group that owns a slot now.
func (c *Cluster) Owner(ctx context.Context, slot slots.Slot) (*Group, error) {
	groups, err := inspect.Survey(ctx, c.opts.Access, c.SentinelAddrs())
	if err != nil {
		return nil, err
	}
	for _, cluster := range inspect.Clusters(groups) {
		for _, g := range c.groups {
			if s := cluster.Shard(g.Name()); s != nil && s.Slots.Has(slot) {
				return g, nil
			}
		}
	}
	return nil, fmt.Errorf("no group owns slot %d", slot)
}

// NodeAddrs returns the addresses to give to a client: those of the groups that are not spare.
func (c *Cluster) NodeAddrs() (addrs []string) {
	for _, g := range c.groups[:c.shards] {
		for _, p := range g.Nodes() {
			addrs = append(addrs, p.Addr)
		}
	}
	return addrs
}

// ClientOptions are go-redis's defaults for the cluster.
func (c *Cluster) ClientOptions() *redis.ClusterOptions {
	access := c.opts.Access
	return &redis.ClusterOptions{Addrs: c.NodeAddrs(), Username: access.Node.User, Password: access.Node.Password, TLSConfig: access.TLS}
}
