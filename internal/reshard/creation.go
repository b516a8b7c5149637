package reshard

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// creation makes a cluster of some groups.
//
// A cluster's id is a random part and a digest of that with the shares. So a run knows the claims of an earlier run of
// the same command from a rival's, and all runs that work on one cluster give out the same table.
type creation struct {
	shares []Share  // by name, which is the order of the claims
	even   bool     // no group was given its slots
	id     slots.ID // a new one, until a group turns out to have an earlier run's
}

// randomDigits is the length of the random part of a cluster's id.
const randomDigits = 24

func newCreation(shares []Share, even bool, random slots.ID) *creation {
	c := &creation{even: even, shares: slices.SortedFunc(slices.Values(shares), func(a, b Share) int { return cmp.Compare(a.Group, b.Group) })}
	c.id = c.sign(random)
	return c
}

func digest(text string) slots.ID {
	sum := sha256.Sum256([]byte(text))
	return slots.ID(hex.EncodeToString(sum[:20]))
}

func (c *creation) sign(random slots.ID) slots.ID {
	text := string(random[:randomDigits])
	for _, s := range c.shares {
		text += fmt.Sprintf(" %q=%s", s.Group, s.Slots)
	}
	return random[:randomDigits] + digest(text)[randomDigits:]
}

func (c *creation) shardID(group string) slots.ID { return digest(string(c.id) + " " + group) }

func (c *creation) table() (t slots.Table) {
	for _, s := range c.shares {
		t = t.Merge(slots.Assign(s.Slots, slots.Entry{Owner: c.shardID(s.Group), Version: 1}))
	}
	return t
}

// groups returns the groups, in the order of the shares, and takes up the id of an earlier run.
func (c *creation) groups(v view) (groups []*inspect.Group, err error) {
	for _, s := range c.shares {
		g, err := v.group(s.Group)
		if err != nil {
			return nil, err
		}
		groups = append(groups, g)
	}
	for _, g := range groups {
		if in := v.clusterOf(g.Name); in != nil && c.sign(in.ID) == in.ID {
			c.id = in.ID
			break
		}
	}
	return groups, nil
}

// madeOtherwise returns the cluster that has just these groups, if their slots were left open. It is then as good as this creation.
func (c *creation) madeOtherwise(v view) *inspect.Cluster {
	in := v.clusterOf(c.shares[0].Group)
	if in == nil || !c.even || in.Unfinished() != "" || len(in.Shards) != len(c.shares) ||
		slices.ContainsFunc(c.shares, func(s Share) bool { return in.Shard(s.Group) == nil }) {
		return nil
	}
	return in
}

// survey returns the groups that have no table yet, once all are ready. Until then, or if there are none, the step says what to do.
func (c *creation) survey(v view) (pending []*inspect.Group, _ step, _ error) {
	groups, err := c.groups(v)
	if err != nil {
		return nil, step{}, err
	}
	if in := c.madeOtherwise(v); in != nil && in.ID != c.id {
		return nil, shown(*in), nil
	}
	cluster, wait := v.cluster(c.id), ""
	for i, g := range groups {
		if err := c.check(v, g, groups[:i]); err != nil {
			return nil, step{}, err
		}
		if s := cluster.Shard(g.Name); s == nil || s.Claimed {
			pending = append(pending, g)
		}
		wait = cmp.Or(wait, unready(g))
	}
	switch {
	case wait != "":
		return nil, waitFor("%s", wait), nil
	case len(pending) == 0:
		return nil, shown(cluster), nil
	}
	return pending, step{}, nil
}

func (c *creation) check(v view, g *inspect.Group, before []*inspect.Group) error {
	if at := slices.IndexFunc(before, func(other *inspect.Group) bool { return other.Primary.Addr == g.Primary.Addr }); at >= 0 {
		return fmt.Errorf("%s and %s are two names for one group", before[at].Name, g.Name)
	}
	in, table := v.clusterOf(g.Name), v.cluster(c.id).Table
	switch {
	case in == nil && len(table) > 0 && table.OwnedBy(c.shardID(g.Name)).IsZero():
		return fmt.Errorf(`the cluster was created, and %s has left it since; "picket cluster add" brings it back`, g.Name)
	case in == nil || in.ID == c.id:
		return checkNodes(g)
	case in.Shard(g.Name).Claimed:
		return fmt.Errorf(`%s is claimed for another cluster, %s, by a creation with other groups or slots; run that again, or release the group with "picket cluster remove"`, g.Name, in.ID)
	}
	return fmt.Errorf(`%s is a shard of another cluster, %s, which was created with other groups or slots; "picket cluster add" and "move" change that one`, g.Name, in.ID)
}

// ready is the goal of having every group fit to be claimed.
func (c *creation) ready(v view) (step, error) {
	_, next, err := c.survey(v)
	return next, err
}

// created is the goal of the whole creation.
func (c *creation) created(v view) (step, error) {
	pending, next, err := c.survey(v)
	if len(pending) == 0 {
		return next, err
	}
	join := func(g *inspect.Group, table slots.Table, what string) (step, error) {
		return joinOrder(g, slots.Join{Cluster: c.id, Shard: c.shardID(g.Name), Name: g.Name, Table: table}, what).alone(), nil
	}
	for _, g := range pending {
		if g.Primary.Report.Shard != c.shardID(g.Name) {
			return join(g, nil, "claim "+g.Name)
		}
	}
	// A group with keys may refuse its table, and the claims can be released only until one has taken it.
	g := slices.MaxFunc(pending, func(a, b *inspect.Group) int {
		return cmp.Compare(min(a.Primary.Report.Keys, 1), min(b.Primary.Report.Keys, 1))
	})
	return join(g, c.table(), fmt.Sprintf("give %s slots %s", g.Name, inspect.Brief(c.slotsOf(g.Name))))
}

func (c *creation) slotsOf(group string) slots.Set {
	return c.shares[slices.IndexFunc(c.shares, func(s Share) bool { return s.Group == group })].Slots
}

// released is the goal of a refused creation: no claims, unless a group already serves its slots.
func (c *creation) released(v view) (step, error) {
	cluster := v.cluster(c.id)
	if len(cluster.Table) > 0 {
		return step{cluster: c.id}, nil
	}
	for _, s := range slices.Backward(cluster.Shards) {
		if s.Claimed {
			return release(cluster, s), nil
		}
	}
	return step{}, nil
}

func release(c inspect.Cluster, s inspect.Shard) step {
	if why := unready(s.Group); why != "" {
		return waitFor("%s", why)
	}
	return leaveOrder(s.Group, c.ID, "release "+s.Name).alone()
}
