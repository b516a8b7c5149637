package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/internal/slots"
)

const (
	movedSlots     = slots.Count / 3
	movingClients  = 8
	movingInterval = time.Millisecond
	// largeKey is in one of the moved slots.
	largeKey = "{b}large"
)

// moveSlots gives a third of the slots to an empty shard, under load. Each shard has a replica. With members, one key is a sorted set of that many.
func moveSlots(t *trial, members int) {
	// Four nodes, a tool and the clients do not divide into a server's core and another.
	t.pinned = false
	check(exec.Command("taskset", "-apc", t.cores(loadCore), strconv.Itoa(os.Getpid())).Run())
	shards, sentinel := t.startShards(true, 2, 1)
	from, to := shards[0], shards[1]
	from.fill(t.keys)
	from.fillSortedSet(largeKey, members)
	from.do("WAIT", "1", "0")
	keys := from.do("DBSIZE").Int

	var took time.Duration
	work := func() {
		began := time.Now()
		if t.isPicket {
			runProgram(t.picket, "cluster", "move", "--slots", fmt.Sprint("0-", movedSlots-1), "--to", to.name, "-s", sentinel.addr())
		} else {
			runProgram("redis-cli", "--cluster", "reshard", from.addr(), "--cluster-from", from.id(), "--cluster-to", to.id(),
				"--cluster-slots", strconv.Itoa(movedSlots), "--cluster-timeout", strconv.Itoa(int(patience.Milliseconds())), "--cluster-yes")
		}
		took = time.Since(began)
		// Picket's source deletes its keys afterwards, and that must not pause it either.
		await("the source to delete its keys", func() bool {
			time.Sleep(20 * time.Millisecond)
			return !t.isPicket || must(slots.Decode[slots.Report](from.do(slots.ShardCommand, "REPORT").Text)).Hidden == 0
		})
	}
	worst := make([]time.Duration, movingClients)
	for i := range worst {
		c, inner := t.newFollower(shards, uint64(i)), work
		work = func() { during(inner, func() { worst[i] = max(worst[i], c.request(i == 0 && members > 0)) }) }
	}
	work()

	moved := to.do("DBSIZE").Int
	if left := from.do("DBSIZE").Int; moved+left != keys || moved < keys/4 || members > 0 && to.do("ZCARD", largeKey).Int != int64(members) {
		check(fmt.Errorf("of %d keys, the move has left %d and brought %d, or the sorted set is not whole", keys, left, moved))
	}
	what := fmt.Sprintf("Moving a third of %gM keys under load", float64(t.keys)/1e6)
	if members > 0 {
		what += fmt.Sprintf(", one a sorted set of %gM members", float64(members)/1e6)
	}
	t.report(what+": ms", milliseconds(took))
	t.report(what+": worst latency, ms", milliseconds(slices.Max(worst)))
}

// follower is a cluster client without pauses of its own, which a library's back-off would add to the measure.
type follower struct {
	keys   int
	rand   *rand.Rand
	nodes  map[string]*client
	owners [slots.Count]*client
}

func (t *trial) newFollower(shards []*shard, seed uint64) *follower {
	f := &follower{keys: t.keys, rand: rand.New(rand.NewPCG(seed, 0)), nodes: map[string]*client{}}
	for _, s := range shards {
		f.nodes[s.addr()] = s.dial()
	}
	for slot := range f.owners {
		f.owners[slot] = f.nodes[shards[0].addr()]
	}
	return f
}

// request reads or overwrites a key, or changes the large one, and returns how long that took with all its redirections.
func (f *follower) request(large bool) time.Duration {
	time.Sleep(movingInterval)
	n := f.rand.IntN(f.keys)
	args := []string{"GET", name("key", n)}
	if large {
		args = []string{"ZINCRBY", largeKey, "1", name("mem", n)}
	} else if f.rand.IntN(2) == 0 {
		args = []string{"SET", name("key", n), value}
	}
	slot, began := slots.Of([]byte(args[1])), time.Now()
	for c := f.owners[slot]; ; {
		reply := c.try(args...)
		if reply.Kind != resp.Error {
			return time.Since(began)
		}
		words := strings.Fields(reply.Text)
		switch c = f.nodes[words[len(words)-1]]; {
		case c == nil:
			check(errors.New(args[0] + " during a move: " + reply.Text))
		case words[0] == "ASK":
			c.do("ASKING")
		default:
			f.owners[slot] = c
		}
	}
}
