package reshard

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// A goal looks at the deployment and says what to do next. Its error is a refusal: something that does not pass by itself.
// Goals do no I/O, and go by what the nodes say rather than by what was done before, so any run can finish another's work.
type goal func(view) (step, error)

// step is what a goal wants now. With no order and no wait, the goal is reached.
type step struct {
	orders  []order
	wait    string
	cluster slots.ID // the one that is being worked on, once that is known
}

func waitFor(format string, args ...any) step { return step{wait: fmt.Sprintf(format, args...)} }

func (s step) done() bool { return len(s.orders) == 0 && s.wait == "" }

func (s step) in(cluster slots.ID) step {
	s.cluster = cluster
	return s
}

// order is a subcommand of slots.ShardCommand for a group's primary.
type order struct {
	group *inspect.Group
	words []string
	what  string // "claim a"
}

func (o order) alone() step { return step{orders: []order{o}} }

func joinOrder(g *inspect.Group, join slots.Join, what string) order {
	return order{g, []string{"JOIN", slots.Encode(&join)}, what}
}

func leaveOrder(g *inspect.Group, cluster slots.ID, what string) order {
	return order{g, []string{"LEAVE", string(cluster)}, what}
}

// view is one survey of every group.
type view struct {
	groups   []inspect.Group
	clusters []inspect.Cluster
}

func newView(groups []inspect.Group) view { return view{groups, inspect.Clusters(groups)} }

func (v view) group(name string) (*inspect.Group, error) {
	var known []string
	for i, g := range v.groups {
		if g.Name == name {
			return &v.groups[i], nil
		}
		known = append(known, g.Name)
	}
	return nil, inspect.UnknownGroup(name, known)
}

// cluster returns one without shards for an id that no group has.
func (v view) cluster(id slots.ID) inspect.Cluster {
	if at := slices.IndexFunc(v.clusters, func(c inspect.Cluster) bool { return c.ID == id }); at >= 0 {
		return v.clusters[at]
	}
	return inspect.Cluster{ID: id}
}

// clusterOf returns the cluster that has a group as a shard, or has claimed it, or else nil.
func (v view) clusterOf(name string) *inspect.Cluster {
	if at := slices.IndexFunc(v.clusters, func(c inspect.Cluster) bool { return c.Shard(name) != nil }); at >= 0 {
		return &v.clusters[at]
	}
	return nil
}

// choose returns the cluster of the named group or, without a name, the only one. If it is nil, the step or the error says why.
func (v view) choose(member string) (*inspect.Cluster, step, error) {
	if member != "" {
		g, err := v.group(member)
		if err != nil {
			return nil, step{}, err
		}
		if c := v.clusterOf(member); c != nil {
			return c, step{}, nil
		}
		if err := checkAccess(g); err != nil {
			return nil, step{}, err
		}
		if why := g.Unavailable(); why != "" && !standalone(g.Primary) {
			return nil, waitFor("%s: %s", member, why), nil
		}
		return nil, step{}, fmt.Errorf(`%s is in no cluster; "picket cluster add" makes it a shard`, member)
	}
	switch len(v.clusters) {
	case 0:
		for _, g := range v.groups {
			if err := checkAccess(&g); err != nil {
				return nil, step{}, fmt.Errorf("no cluster was found, and %w", err)
			}
			if why := g.Unavailable(); why != "" && !standalone(g.Primary) {
				return nil, waitFor("%s: %s", g.Name, why), nil
			}
		}
		return nil, step{}, fmt.Errorf(`the sentinels watch no cluster; "picket cluster create" makes one`)
	case 1:
		return &v.clusters[0], step{}, nil
	}
	return nil, step{}, fmt.Errorf("the sentinels watch %d clusters; name any shard of the one that you mean with --cluster", len(v.clusters))
}

func standalone(n inspect.Node) bool { return n.Error == "" && !n.ClusterEnabled }

func mentions(text string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(text, word) })
}

// checkAccess refuses a group whose primary turns this command away.
func checkAccess(g *inspect.Group) error {
	why := cmp.Or(g.Primary.Error, g.Primary.ReportError)
	if mentions(why, "needs a password", "WRONGPASS", "NOPERM", "protected mode", "x509", "unknown command") {
		return fmt.Errorf("%s, the primary of %s, turns this command away: %s", g.Primary.Addr, g.Name, why)
	}
	return nil
}

// checkNodes refuses a group that cannot act as a shard until an operator mends it.
func checkNodes(g *inspect.Group) error {
	for _, n := range g.Nodes() {
		if standalone(n) {
			return fmt.Errorf("%s, a node of %s, is not Picket with cluster-enabled yes; set that, and restart it", n.Addr, g.Name)
		}
	}
	if !g.Protected && mentions(g.ProtectionNote, "write-safety none", "Redis's protocol", "is not Picket", "replicates from") {
		return fmt.Errorf("%s is not protected, as a shard must be: %s", g.Name, g.ProtectionNote)
	}
	return checkAccess(g)
}

// unready says why a group cannot take an order yet, or returns "".
func unready(g *inspect.Group) string {
	switch why := g.Unavailable(); {
	case why != "":
		return g.Name + ": " + why
	case !g.Protected:
		return g.Name + " to be protected: " + g.ProtectionNote
	case g.Primary.Report.Cluster != "" && !g.Primary.Report.Committed:
		return g.Name + " to commit its part of the cluster"
	}
	return ""
}

// checkCreated refuses a cluster whose creation was interrupted.
func checkCreated(c *inspect.Cluster) error {
	if names := c.Unfinished(); names != "" {
		return fmt.Errorf(`the cluster's creation is not finished for %s; run the same "picket cluster create" again`, names)
	}
	return nil
}

// shown waits until every node that is up gives clients the cluster as it is now.
func shown(c inspect.Cluster) step {
	for _, s := range c.Shards {
		for _, n := range s.Listeners() {
			if what := c.Behind(n); what != "" {
				return waitFor("%s of %s to hear %s", n.Addr, s.Name, what).in(c.ID)
			}
			if n.Report.Shard != s.ID || n.Report.Claimed {
				return waitFor("%s to hear from its primary that %s is a shard", n.Addr, s.Name).in(c.ID)
			}
			if n.Report.Primary && n.Report.Waiting != "" {
				return waitFor("%s: %s", s.Name, n.Report.Waiting).in(c.ID)
			}
		}
	}
	return step{cluster: c.ID}
}
