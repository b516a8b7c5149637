package moves

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/slots"
)

// The ballast is keys that nobody writes to, and that make a move take many parts.
const (
	ballastStrings = 2000
	ballastMembers = 10_000
)

func ballastKey(i int) string   { return "drill:" + tagIn(moving, 2) + ":" + strconv.Itoa(i) }
func ballastValue(i int) string { return fmt.Sprintf("%0100d", i) }

var ballastSet = "drill:" + tagIn(moving, 3) + ":set"

// onPrimary runs do with a client that bypasses the forwarders.
func onPrimary(ctx context.Context, g *procgroup.Group, do func(*redis.Client) error) error {
	primary, err := g.Primary(ctx)
	if err != nil {
		return err
	}
	client := primary.Client()
	defer client.Close()
	if err := do(client); err != nil {
		return fmt.Errorf("%s: %w", primary, err)
	}
	return nil
}

func ballast() (keys, values []string, members []redis.Z) {
	for i := range ballastStrings {
		keys, values = append(keys, ballastKey(i)), append(values, ballastValue(i))
	}
	for i := range ballastMembers {
		members = append(members, redis.Z{Score: float64(i), Member: fmt.Sprintf("%024d", i)})
	}
	return keys, values, members
}

func (d *run) loadBallast(ctx context.Context) error {
	keys, values, members := ballast()
	var pairs []string
	for i := range keys {
		pairs = append(pairs, keys[i], values[i])
	}
	return procgroup.Poll(ctx, func() error {
		return onPrimary(ctx, d.source, func(c *redis.Client) error {
			return errors.Join(c.MSet(ctx, pairs).Err(), c.ZAdd(ctx, ballastSet, members...).Err())
		})
	})
}

// checkBallast returns what is wrong with it, if it can be read.
func checkBallast(ctx context.Context, c *redis.Client) (wrong string, err error) {
	keys, values, members := ballast()
	held, err := c.MGet(ctx, keys...).Result()
	if err != nil {
		return "", err
	}
	for i := range keys {
		if held[i] != values[i] {
			return keys[i] + " is missing or has changed", nil
		}
	}
	set, err := c.ZRangeWithScores(ctx, ballastSet, 0, -1).Result()
	if err == nil && !slices.Equal(set, members) {
		return ballastSet + " is missing or has changed", nil
	}
	return "", err
}

// owners returns the slots that each group is to have after the move.
func (p *play) owners() map[*procgroup.Group]slots.Set {
	groups, moved := p.cluster.Groups(), slots.SetOf(moving)
	low := slots.SetOf(slots.Range{First: 0, Last: slots.Count/2 - 1})
	owners := map[*procgroup.Group]slots.Set{groups[0]: low.Without(moved), groups[1]: slots.All().Without(low)}
	owners[p.target] = owners[p.target].Or(moved)
	return owners
}

// awaitOrder asks every node, replicas too.
func (p *play) awaitOrder(ctx context.Context) error {
	return procgroup.Poll(ctx, func() error {
		for g, want := range p.owners() {
			for _, node := range g.Nodes() {
				client := node.Client()
				r, err := inspect.ShardReport(ctx, client)
				switch _ = client.Close(); {
				case err != nil:
					return fmt.Errorf("%s: %w", node, err)
				case r.Table.OwnedBy(r.Shard) != want:
					return fmt.Errorf("%s has slots %q, and should have %q", node, r.Table.OwnedBy(r.Shard), want)
				case len(r.Moves) > 0:
					return fmt.Errorf("%s still has a move that is %s", node, r.Moves[0].Phase)
				case r.Hidden > 0:
					return fmt.Errorf("%s still has %d keys of slots that are not its own", node, r.Hidden)
				}
			}
		}
		return p.cluster.Settled(ctx)
	})
}

// audit stops the clients, reads back all that they and the drill have written, and deletes the round's lists.
func (p *play) audit(ctx context.Context, result *Result) error {
	p.load.stop()
	for g, own := range p.owners() {
		for _, l := range p.load.lists {
			if !own.Has(slots.Of([]byte(l.key))) {
				continue
			}
			var held []string
			err := p.persist(ctx, g, func(c *redis.Client) (err error) { held, err = c.LRange(ctx, l.key, 0, -1).Result(); return err })
			if err == nil {
				err = p.persist(ctx, g, func(c *redis.Client) error { return c.Del(ctx, l.key).Err() })
			}
			if err != nil {
				return err
			}
			var history []operation
			for _, c := range l.clients {
				history = append(history, c.history...)
			}
			judge(result, history, held)
		}
	}
	var wrong string
	err := p.persist(ctx, p.target, func(c *redis.Client) (err error) { wrong, err = checkBallast(ctx, c); return err })
	if wrong != "" {
		return errors.New(wrong)
	}
	return err
}

// persist is onPrimary until that succeeds. A busy machine can cause a failover at any time.
func (p *play) persist(ctx context.Context, g *procgroup.Group, do func(*redis.Client) error) error {
	return procgroup.Poll(ctx, func() error { return onPrimary(ctx, g, do) })
}
