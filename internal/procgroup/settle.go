package procgroup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"picket/internal/inspect"
)

func active(processes []*Process) []*Process {
	return slices.DeleteFunc(processes, func(p *Process) bool { return !p.Active() })
}

// Primary returns the node that the active sentinel with the newest configuration names.
// Without an active sentinel, it is the first active node that calls itself a primary.
func (g *Group) Primary(ctx context.Context) (*Process, error) {
	var newest inspect.Fields
	for _, s := range active(g.Sentinels()) {
		if view, err := s.viewOf(ctx, g.Name()); err == nil && (newest == nil || view.Int("config-epoch") > newest.Int("config-epoch")) {
			newest = view
		}
	}
	if newest != nil {
		if p := g.At(newest.Addr()); p != nil {
			return p, nil
		}
		return nil, fmt.Errorf("the sentinels name %s, which is no node of the group", newest.Addr())
	}
	for _, p := range active(g.Nodes()) {
		if info, err := p.Info(ctx, "replication"); err == nil && info["role"] == "master" {
			return p, nil
		}
	}
	return nil, errors.New("the group has no primary")
}

// Others returns the data nodes other than p.
func (g *Group) Others(p *Process) []*Process {
	return slices.DeleteFunc(g.Nodes(), func(other *Process) bool { return other == p })
}

// AwaitFailover waits until the sentinels name a primary other than old, and returns it.
func (g *Group) AwaitFailover(ctx context.Context, old *Process) (primary *Process, err error) {
	err = Poll(ctx, func() (err error) {
		if primary, err = g.Primary(ctx); err == nil && primary == old {
			return fmt.Errorf("%s is still the primary", old)
		}
		return err
	})
	return primary, err
}

// Settle waits until Settled passes: for a minute, unless ctx has a deadline.
func (g *Group) Settle(ctx context.Context) error {
	if err := Poll(ctx, func() error { return g.Settled(ctx) }); err != nil {
		return fmt.Errorf("the group did not settle: %w", err)
	}
	return nil
}

// Settled returns nil if the group is ready for a fault, or else the first thing amiss. Processes that are dead or
// frozen are left out. Of the rest, all sentinels agree on the primary and see each other and every replica,
// all replicas are in sync, and under Picket's protection all of them are members.
func (g *Group) Settled(ctx context.Context) error {
	primary, err := g.Primary(ctx)
	if err != nil {
		return err
	}
	if !primary.Active() {
		return fmt.Errorf("the primary, %s, is down", primary)
	}
	if err := g.replicasAttached(ctx, primary); err != nil {
		return err
	}
	protected := g.expectsProtection(ctx, primary)
	for _, s := range active(g.Sentinels()) {
		if err := g.sentinelSettled(ctx, s, primary, protected); err != nil {
			return fmt.Errorf("%s: %w", s, err)
		}
	}
	return nil
}

func (g *Group) replicasAttached(ctx context.Context, primary *Process) error {
	info, err := primary.Info(ctx, "replication")
	if err != nil {
		return fmt.Errorf("%s: %w", primary, err)
	}
	if info["role"] != "master" {
		return fmt.Errorf("%s does not act as the primary", primary)
	}
	for _, replica := range active(g.Others(primary)) {
		own, err := replica.Info(ctx, "replication")
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", replica, err)
		case !primary.Is(own.Follows()):
			return fmt.Errorf("%s does not follow %s", replica, primary)
		case own["master_link_status"] != "up" || !listsOnline(info, replica):
			return fmt.Errorf("%s is not in sync with %s", replica, primary)
		}
	}
	return nil
}

func listsOnline(info inspect.Fields, replica *Process) bool {
	for addr, listed := range info.Replicas() {
		if replica.Is(addr) && listed["state"] == "online" {
			return true
		}
	}
	return false
}

// expectsProtection reports whether the sentinels are bound to put the group under Picket's protection.
func (g *Group) expectsProtection(ctx context.Context, primary *Process) bool {
	if slices.ContainsFunc(g.Processes(), func(p *Process) bool { return !p.Program().Picket }) {
		return false
	}
	info, err := primary.Info(ctx)
	return err == nil && info["write_safety"] != "" && g.opts.WriteSafety != "none"
}

func (g *Group) sentinelSettled(ctx context.Context, s, primary *Process, protected bool) error {
	c := s.Client()
	defer c.Close()
	view, err := inspect.Entry(ctx, c, "SENTINEL", "MASTER", g.Name())
	if err != nil {
		return err
	}
	if !primary.Is(view.Addr()) || view["flags"] != "master" || view["runid"] == "" {
		return fmt.Errorf("sees %s as %q, not %s as a healthy primary", view.Addr(), view["flags"], primary)
	}
	if protected && view["protected"] != "yes" {
		return fmt.Errorf("does not protect the group: %s", view["protection-note"])
	}
	// A newcomer gets its vote first, and the dead voter that makes the number even is removed soon after.
	if voters := int(view.Int("voters")); voters > 2 && voters%2 == 0 && voters > len(active(g.Sentinels())) {
		return errors.New("still counts a voter that has been replaced")
	}
	replicas, err := inspect.Entries(ctx, c, "SENTINEL", "REPLICAS", g.Name())
	if err != nil {
		return err
	}
	for _, replica := range active(g.Others(primary)) {
		entry := healthyEntry(replicas, replica)
		if entry == nil || !primary.Is(net.JoinHostPort(entry["master-host"], entry["master-port"])) {
			return fmt.Errorf("does not see %s as a healthy replica", replica)
		}
		if protected && entry["member"] != "yes" {
			return fmt.Errorf("does not see %s as a member", replica)
		}
	}
	peers, err := inspect.Entries(ctx, c, "SENTINEL", "SENTINELS", g.Name())
	if err != nil {
		return err
	}
	for _, peer := range active(g.Sentinels()) {
		switch entry := healthyEntry(peers, peer); {
		case peer == s:
		case entry == nil:
			return fmt.Errorf("does not see %s", peer)
		case protected && entry["voter"] != "yes":
			return fmt.Errorf("does not see %s as a voter", peer)
		}
	}
	return nil
}

func healthyEntry(entries []inspect.Fields, p *Process) inspect.Fields {
	for _, entry := range entries {
		if p.Is(entry.Addr()) && entry.Healthy() {
			return entry
		}
	}
	return nil
}
