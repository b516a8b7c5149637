package resize

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"picket/internal/reshard"
	"picket/internal/slots"
)

// Cluster is one that is to have so many Shards. They are called First, and then First-1, First-2 and so on.
type Cluster struct {
	reshard.Operator
	First  string
	Shards int
}

// Groups returns the shards' names.
func (c Cluster) Groups() []string {
	names := []string{c.First}
	for i := 1; i < c.Shards; i++ {
		names = append(names, fmt.Sprint(c.First, "-", i))
	}
	return names
}

// members returns the shards of the first group's cluster, or none if that has yet to be created.
// It joins what the sentinels say, since one that is behind must not hide a shard.
func (c Cluster) members(ctx context.Context) (names []string, err error) {
	var failures []error
	for _, addr := range c.Sentinels {
		sentinel := c.Access.SentinelClient(addr)
		answer, err := sentinel.Do(ctx, "SENTINEL", "CLUSTER", c.First).Text()
		_ = sentinel.Close()
		handout := &slots.Handout{}
		if err == nil {
			handout, err = slots.Decode[slots.Handout](answer)
		} else if errors.Is(err, redis.Nil) || redis.HasErrorPrefix(err, "unknown subcommand") { // a release without clusters
			err = nil
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("sentinel %s: %w", addr, err))
			continue
		}
		for _, shard := range handout.Shards {
			if !shard.Left && len(handout.Table) > 0 {
				names = append(names, shard.Name)
			}
		}
	}
	if 2*len(failures) >= len(c.Sentinels) {
		return nil, errors.Join(failures...)
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// Shrink empties the shards whose numbers are too high, and takes them out. It leaves those with other names alone.
func (c Cluster) Shrink(ctx context.Context) error {
	members, err := c.members(ctx)
	for _, name := range slices.Backward(members) {
		suffix, ours := strings.CutPrefix(name, c.First+"-")
		if number, _ := strconv.Atoi(suffix); ours && number >= c.Shards && err == nil {
			_, err = c.Remove(ctx, name)
		}
	}
	return err
}

// Grow creates the cluster if there is none, adds the missing shards, and shares the slots out evenly.
// The first group begins with every slot, so it may have keys.
func (c Cluster) Grow(ctx context.Context) error {
	members, err := c.members(ctx)
	if err == nil && len(members) == 0 {
		_, err = c.Create(ctx, c.First)
	}
	c.Cluster = c.First
	for _, name := range c.Groups()[1:] {
		if err == nil {
			_, err = c.Add(ctx, name)
		}
	}
	if err == nil {
		_, err = c.Rebalance(ctx)
	}
	return err
}
