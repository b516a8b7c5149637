package inspect

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	probePause = 500 * time.Microsecond
	// recheck is how often a wait asks the sentinel for its whole view.
	recheck = 100 * time.Millisecond
	// idleLimit is how long the sentinel may show no failover, as it does between two tries, before it has given up.
	idleLimit   = 3 * time.Second
	topPriority = 1
)

// Switch is a planned failover that happened.
type Switch struct {
	Group string `json:"group"`
	From  string `json:"from"`
	To    string `json:"to"`
	// PauseMillis is the longest time for which a client that follows the sentinel could not write.
	PauseMillis float64 `json:"pause_ms"`
	TotalMillis float64 `json:"total_ms"`
	// Protected is false if writes that the old primary acknowledged meanwhile may be lost.
	Protected bool `json:"protected"`
}

// Switchover moves the primary of a surveyed group, to the replica at address to unless that is empty.
func Switchover(ctx context.Context, access Access, g Group, to string, progress func(string)) (Switch, error) {
	leader := g.answering()[0]
	s := &switchover{Group: g, to: to, access: access, sentinel: access.SentinelClient(leader.Addr), nodes: map[string]*redis.Client{}}
	defer s.close()
	command := []any{"SENTINEL", "FAILOVER", g.Name}
	if to != "" {
		target, err := g.target(to)
		if err != nil {
			return Switch{}, err
		}
		if leader.view["protected"] != "" {
			command = append(command, "TO", target.entry["ip"], target.entry["port"])
		} else if !g.prefers(target) {
			progress("Redis's sentinel takes no target, so " + target.Addr + " gets replica-priority 1 for the moment; the sentinel needs up to 10 s to see that")
			return s.runPreferring(ctx, command, target)
		}
	}
	return s.run(ctx, command)
}

func (g Group) target(addr string) (Node, error) {
	if addr == g.Primary.Addr {
		return Node{}, fmt.Errorf("%s is already the primary", addr)
	}
	var known []string
	for _, n := range g.Replicas {
		switch {
		case n.Addr != addr:
			known = append(known, n.Addr)
		case n.Obstacle != "":
			return Node{}, fmt.Errorf("%s cannot be promoted: %s", addr, n.Obstacle)
		default:
			return n, nil
		}
	}
	return Node{}, fmt.Errorf("%s is no replica of %s, which has %q", addr, g.Name, known)
}

// rivals reports whether the sentinel might pick another replica over a target of the given priority.
func (g Group) rivals(target Node, priority int64) bool {
	return slices.ContainsFunc(g.Replicas, func(n Node) bool {
		other := n.entry.Int("slave-priority")
		return n.Addr != target.Addr && n.Healthy && other != 0 && other <= priority
	})
}

func (g Group) prefers(target Node) bool {
	priority := target.entry.Int("slave-priority")
	return priority != 0 && !g.rivals(target, priority)
}

type switchover struct {
	Group
	to       string
	access   Access
	sentinel *redis.Client
	nodes    map[string]*redis.Client
	named    atomic.Pointer[string] // the primary's address, as the sentinel last gave it
}

func (s *switchover) close() {
	_ = s.sentinel.Close()
	for _, c := range s.nodes {
		_ = c.Close()
	}
}

// runPreferring steers Redis's sentinel by lending the target the best priority.
func (s *switchover) runPreferring(ctx context.Context, command []any, target Node) (_ Switch, err error) {
	if s.rivals(target, topPriority) {
		return Switch{}, errors.New("another replica has replica-priority 1, so Redis's sentinel cannot be steered past it")
	}
	if err := s.onNode(ctx, target, "CONFIG", "SET", "replica-priority", topPriority); err != nil {
		return Switch{}, fmt.Errorf("setting replica-priority on %s: %w", target.Addr, err)
	}
	defer func() {
		undo := context.WithoutCancel(ctx)
		if failure := s.onNode(undo, target, "CONFIG", "SET", "replica-priority", target.priority()); failure != nil {
			err = errors.Join(err, fmt.Errorf("set replica-priority back to %d on %s by hand: %w", target.priority(), target.Addr, failure))
		}
		// The promotion wrote the borrowed priority to the config file. If this fails, so did that.
		_ = s.onNode(undo, target, "CONFIG", "REWRITE")
	}()
	for {
		replicas, err := Entries(ctx, s.sentinel, "SENTINEL", "REPLICAS", s.Name)
		if err != nil {
			return Switch{}, fmt.Errorf("waiting for the sentinel to see the new priority: %w", err)
		}
		if slices.ContainsFunc(replicas, func(e Fields) bool { return e.Addr() == target.Addr && e.Int("slave-priority") == topPriority }) {
			return s.run(ctx, command)
		}
		sleep(ctx, recheck)
	}
}

// onNode uses a new connection, since a promotion closes the old ones.
func (s *switchover) onNode(ctx context.Context, n Node, args ...any) error {
	c := s.access.NodeClient(n.Addr)
	defer c.Close()
	return c.Do(ctx, args...).Err()
}

func (s *switchover) run(ctx context.Context, command []any) (Switch, error) {
	// Deleting a key that cannot exist passes through everything that a write does, and changes nothing.
	key := "picket:switchover:" + rand.Text()
	if err := s.node(s.Primary.Addr).Del(ctx, key).Err(); err != nil {
		return Switch{}, fmt.Errorf("nothing was done, because the primary does not take a trial write (DEL %s): %w", key, err)
	}
	// The sentinel is dealt with on the side, so that a slow answer from it does not count as a pause in writes.
	ctx, fail := context.WithCancelCause(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer fail(nil)
	s.named.Store(&s.Primary.Addr)
	began := time.Now()
	wg.Go(func() { fail(s.direct(ctx, command)) })

	var pause time.Duration
	for written := began; sleep(ctx, probePause); {
		addr := *s.named.Load()
		if s.node(addr).Del(ctx, key).Err() != nil {
			continue
		}
		now := time.Now()
		pause, written = max(pause, now.Sub(written)), now
		switch {
		case addr == s.Primary.Addr:
		case s.to != "" && addr != s.to:
			return Switch{}, fmt.Errorf("the primary moved, but to %s and not to %s", addr, s.to)
		default:
			return Switch{s.Name, s.Primary.Addr, addr, toMillis(pause), toMillis(now.Sub(began)), s.Protected}, nil
		}
	}
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return Switch{}, cause
	}
	return Switch{}, fmt.Errorf("no new primary has taken a write, and the failover may still be under way: %w", ctx.Err())
}

func (s *switchover) node(addr string) *redis.Client {
	if s.nodes[addr] == nil {
		s.nodes[addr] = s.access.NodeClient(addr)
	}
	return s.nodes[addr]
}

// direct orders the failover, and then keeps s.named current until ctx ends or the sentinel gives up.
func (s *switchover) direct(ctx context.Context, command []any) error {
	if err := s.sentinel.Do(ctx, command...).Err(); err != nil {
		return fmt.Errorf("the sentinel did not accept: %w", err)
	}
	checked, busy := time.Now(), time.Now()
	for sleep(ctx, probePause) {
		if reply, _ := s.sentinel.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", s.Name).StringSlice(); len(reply) == 2 {
			s.named.Store(new(net.JoinHostPort(reply[0], reply[1])))
		}
		if time.Since(checked) < recheck {
			continue
		}
		if checked = time.Now(); !s.idle(ctx) {
			busy = checked
		} else if checked.Sub(busy) > idleLimit {
			return fmt.Errorf("the sentinel gave up, and %s is still the primary; the sentinel's log says why", s.Primary.Addr)
		}
	}
	return ctx.Err()
}

func (s *switchover) idle(ctx context.Context) bool {
	view, err := Entry(ctx, s.sentinel, "SENTINEL", "MASTER", s.Name)
	return err == nil && view.Addr() == s.Primary.Addr && !slices.Contains(view.List("flags"), "failover_in_progress")
}

func toMillis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
