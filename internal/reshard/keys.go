package reshard

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// checkKeys refuses a group with keys that it could not serve as a shard. The group would refuse its table too, but by
// then others may have taken theirs. If the keys cannot be counted, that later check is the only one.
func (r *run) checkKeys(ctx context.Context, g *inspect.Group, own slots.Set) error {
	c := r.Access.NodeClient(g.Primary.Addr)
	defer c.Close()
	databases, _ := inspect.Info(ctx, c, "keyspace")
	for _, name := range slices.Sorted(maps.Keys(databases)) {
		if name != "db0" {
			return fmt.Errorf("%s has keys in database %s, and a cluster has only database 0; move or delete them", g.Name, name[len("db"):])
		}
	}
	if len(databases) == 0 {
		return nil
	}
	foreign := slices.Collect(slots.All().Without(own).Each())
	counts, err := c.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for _, slot := range foreign {
			pipe.ClusterCountKeysInSlot(ctx, int(slot))
		}
		return nil
	})
	if err != nil {
		return nil
	}
	var keys int64
	var used slots.Set
	for i, count := range counts {
		if n := count.(*redis.IntCmd).Val(); n > 0 {
			keys += n
			used.Add(foreign[i])
		}
	}
	if keys > 0 {
		return fmt.Errorf("%s has keys outside the slots that it would get: %d, in slots %s; create the cluster with this group alone, then add the others and rebalance",
			g.Name, keys, inspect.Brief(used))
	}
	return nil
}
