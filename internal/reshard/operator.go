// Package reshard creates clusters, and changes their shards and who owns which slots.
//
// It keeps no state. Each operation surveys the deployment, asks a goal for the next step, and carries that out, until
// the goal is reached. The nodes do the moves, and finish them whatever becomes of the operation.
package reshard

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// DefaultPatience is how long an operation waits while nothing advances, unless the Operator has another.
const DefaultPatience = 2 * time.Minute

// ErrUnreachable means that an operation did nothing, because it could not survey the deployment.
var ErrUnreachable = errors.New("cannot reach the deployment")

// Operator works on the groups of some sentinels. Each operation returns once every node that is up shows its result.
type Operator struct {
	Access    inspect.Access
	Sentinels []string
	// Cluster names any shard of the cluster for Add and Rebalance. It may be empty if there is only one.
	Cluster  string
	Patience time.Duration
	Progress func(string) // may be nil
}

// Result is the outcome of an operation.
type Result struct {
	// Changed is false if there was nothing to do.
	Changed bool `json:"changed"`
	// Cluster is nil after the removal of a group that was no shard.
	Cluster *inspect.Cluster `json:"cluster,omitempty"`
	// Plan is set by PlanRebalance.
	Plan []Transfer `json:"plan,omitzero"`
}

// Write prints the cluster, and what was done or would be.
func (r Result) Write(w io.Writer) error {
	if r.Cluster != nil {
		if err := r.Cluster.Write(w); err != nil {
			return err
		}
	}
	var text string
	for _, t := range r.Plan {
		text += "would move slots " + inspect.Printable(t.String()) + "\n"
	}
	switch {
	case r.Changed:
		text = "Done.\n"
	case r.Cluster == nil:
		text = "Nothing to do: the group is in no cluster.\n"
	case text == "":
		text = "Nothing to do.\n"
	}
	_, err := io.WriteString(w, text)
	return err
}

// Create makes a cluster of groups, which ParseShares reads.
func (o Operator) Create(ctx context.Context, groups ...string) (Result, error) {
	shares, err := ParseShares(groups)
	if err != nil {
		return Result{}, err
	}
	even := !slices.ContainsFunc(groups, func(arg string) bool { return strings.Contains(arg, "=") })
	c, r := newCreation(shares, even, slots.NewID()), o.begin()
	result, err := r.create(ctx, c)
	if _, refused := errors.AsType[refusal](err); !refused {
		return result, err
	}
	switch left, failure := r.reach(ctx, c.released); {
	case failure != nil:
		return Result{}, fmt.Errorf("%w; the claims were not all released: %w", err, failure)
	case left.Cluster != nil && left.Cluster.Unfinished() != "":
		return Result{}, fmt.Errorf("%w; the other groups serve their slots already, so mend that and run this again", err)
	}
	return Result{}, err
}

func (r *run) create(ctx context.Context, c *creation) (Result, error) {
	if _, err := r.reach(ctx, c.ready); err != nil {
		return Result{}, err
	}
	pending, _, _ := c.survey(r.view)
	for _, g := range pending {
		if err := r.checkKeys(ctx, g, c.slotsOf(g.Name)); err != nil {
			return Result{}, refusal{err}
		}
	}
	return r.reach(ctx, c.created)
}

// Add makes an empty group a shard without slots.
func (o Operator) Add(ctx context.Context, group string) (Result, error) {
	return o.begin().reach(ctx, added(group, o.Cluster, slots.NewID()))
}

// Remove moves a shard's slots to the others, and takes it out of its cluster. It also releases a group that is only claimed.
func (o Operator) Remove(ctx context.Context, group string) (Result, error) {
	return o.begin().reach(ctx, removed(group))
}

// Move brings slots to a shard, from wherever they are.
func (o Operator) Move(ctx context.Context, set slots.Set, to string) (Result, error) {
	return o.begin().reach(ctx, moved(set, to))
}

// Rebalance gives every shard as many slots.
func (o Operator) Rebalance(ctx context.Context) (Result, error) {
	return o.begin().reach(ctx, balanced(o.Cluster))
}

// PlanRebalance returns the moves that Rebalance would start, and changes nothing.
func (o Operator) PlanRebalance(ctx context.Context) (Result, error) {
	plan := []Transfer{}
	result, err := o.begin().reach(ctx, func(v view) (step, error) {
		c, next, err := v.choose(o.Cluster)
		if c == nil {
			return next, err
		}
		plan = append(plan, level(prospects(c))...)
		_, err = advance(c, plan, func(inspect.Move) bool { return true })
		return step{cluster: c.ID}, err
	})
	result.Plan = plan
	return result, err
}
