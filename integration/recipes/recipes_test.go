// Package recipes runs the classic uses of Redis through go-redis, while the primary is killed under them.
package recipes

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func TestRecipes(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Recipes")
}

const workers = 4

// retry repeats an operation until it gets an answer. After a failover nobody knows whether
// the last attempt ran, so every operation here is one that may run twice.
func retry(ctx context.Context, operation func() error) error {
	for {
		err := operation()
		if err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

var _ = Describe("through a failover", Ordered, ContinueOnFailure, func() {
	var group *procgroup.Group
	var client *redis.Client
	var killed *procgroup.Process
	limit := NodeTimeout(4 * testkit.Patience)

	BeforeAll(func() {
		group = grouptest.Start(procgroup.Options{
			Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(3),
			WriteSafety: "replicated", DownAfter: time.Second,
			NodeConfig: []string{"repl-diskless-sync-delay 0"},
		})
		client = redis.NewFailoverClient(group.FailoverOptions())
		DeferCleanup(func() error { return client.Close() })
	})

	BeforeEach(func() {
		if killed != nil {
			Expect(killed.Start(context.Background())).To(Succeed())
			killed = nil
		}
	})

	// share has the workers do jobs 0 to count-1, and kills the primary when a third are done.
	share := func(ctx context.Context, count int, job func(n int) error) {
		GinkgoHelper()
		primary := grouptest.Settle(group)
		var pool errgroup.Group
		pool.SetLimit(workers)
		for n := range count {
			if n == count/3 {
				primary.Kill()
				killed = primary
			}
			pool.Go(func() error { return retry(ctx, func() error { return job(n) }) })
		}
		Expect(pool.Wait()).To(Succeed())
		grouptest.AwaitFailover(group, primary)
		// After many failed dials, a go-redis pool repeats the last error for up to a second. The checks get a new one.
		grouptest.Settle(group)
		Expect(client.Close()).To(Succeed())
		client = redis.NewFailoverClient(group.FailoverOptions())
	}

	It("a SET NX PX lock, released by a script, has one holder at a time", limit, func(ctx context.Context) {
		const turns = 90
		release := redis.NewScript(`if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0`)
		var holders, overlaps atomic.Int32
		share(ctx, turns, func(n int) error {
			token := strconv.Itoa(n)
			holder, err := client.Do(ctx, "SET", "lock", token, "NX", "PX", time.Hour.Milliseconds(), "GET").Text()
			if !errors.Is(err, redis.Nil) && holder != token {
				return errors.Join(err, errors.New("the lock is taken"))
			}
			if holders.Add(1) > 1 {
				overlaps.Add(1)
			}
			// Only the lock keeps this read and write together.
			var count int
			err = retry(ctx, func() (err error) {
				if count, err = client.Get(ctx, "turns").Int(); errors.Is(err, redis.Nil) {
					return nil
				}
				return err
			})
			err = errors.Join(err, retry(ctx, func() error { return client.Set(ctx, "turns", count+1, 0).Err() }))
			holders.Add(-1)
			return errors.Join(err, retry(ctx, func() error { return release.Run(ctx, client, []string{"lock"}, token).Err() }))
		})
		Expect(overlaps.Load()).To(BeZero())
		Expect(client.Get(ctx, "turns").Int()).To(Equal(turns))

		Expect(client.SetNX(ctx, "lock", "theirs", time.Hour).Result()).To(BeTrue())
		Expect(release.Run(ctx, client, []string{"lock"}, "mine").Int()).To(BeZero())
		Expect(client.Get(ctx, "lock").Result()).To(Equal("theirs"))
	})

	buyByWatch := func(ctx context.Context, stock, buyers, buyer string) (won bool, err error) {
		err = client.Watch(ctx, func(tx *redis.Tx) (err error) {
			if won, err = tx.SIsMember(ctx, buyers, buyer).Result(); won || err != nil {
				return err
			}
			if left, err := tx.Get(ctx, stock).Int(); left <= 0 {
				return err
			}
			_, err = tx.TxPipelined(ctx, func(p redis.Pipeliner) error {
				p.Decr(ctx, stock)
				return p.SAdd(ctx, buyers, buyer).Err()
			})
			won = err == nil
			return err
		}, stock)
		return won, err
	}
	sale := redis.NewScript(`
		if redis.call('sismember', KEYS[2], ARGV[1]) == 1 then return 1 end
		if tonumber(redis.call('get', KEYS[1])) <= 0 then return 0 end
		redis.call('decr', KEYS[1])
		return redis.call('sadd', KEYS[2], ARGV[1])`)
	buyByScript := func(ctx context.Context, stock, buyers, buyer string) (won bool, err error) {
		return sale.Run(ctx, client, []string{stock, buyers}, buyer).Bool()
	}

	DescribeTable("a flash sale sells its stock exactly", func(ctx context.Context, sale string, buy func(context.Context, string, string, string) (bool, error)) {
		const items, customers = 100, 180
		stock, buyers := sale+":stock", sale+":buyers"
		Expect(retry(ctx, func() error { return client.Set(ctx, stock, items, 0).Err() })).To(Succeed())
		told := make([]bool, customers)
		share(ctx, customers, func(n int) (err error) {
			told[n], err = buy(ctx, stock, buyers, strconv.Itoa(n))
			return err
		})
		var winners []string
		for n, won := range told {
			if won {
				winners = append(winners, strconv.Itoa(n))
			}
		}
		Expect(winners).To(HaveLen(items))
		Expect(client.SMembers(ctx, buyers).Result()).To(ConsistOf(winners))
		Expect(client.Get(ctx, stock).Int()).To(BeZero())
	},
		Entry("by WATCH", limit, "watch", buyByWatch),
		Entry("by Lua", limit, "lua", buyByScript),
	)

	It("a delayed queue hands over each job once, in order, and none early", limit, func(ctx context.Context) {
		const jobs, horizon = 150, 120
		var want []string
		for n := range jobs {
			job := redis.Z{Score: float64(n), Member: fmt.Sprintf(`{"id":%d}`, n)}
			Expect(retry(ctx, func() error { return client.ZAdd(ctx, "delayed", job).Err() })).To(Succeed())
			if n < horizon {
				want = append(want, "job:"+strconv.Itoa(n))
			}
		}
		promote := redis.NewScript(`
			local due = redis.call('zrangebyscore', KEYS[1], '-inf', ARGV[1])
			for _, job in ipairs(due) do redis.call('rpush', KEYS[2], 'job:' .. cjson.decode(job).id) end
			return #due > 0 and redis.call('zrem', KEYS[1], unpack(due)) or 0`)
		share(ctx, horizon, func(now int) error { return promote.Run(ctx, client, []string{"delayed", "ready"}, now).Err() })
		Expect(client.LRange(ctx, "ready", 0, -1).Result()).To(Equal(want))
		Expect(client.ZCard(ctx, "delayed").Result()).To(BeEquivalentTo(jobs - horizon))
	})

	It("a leaderboard keeps each player's best score", limit, func(ctx context.Context) {
		const players, games = 20, 300
		result := func(game int) redis.Z {
			return redis.Z{Member: "player" + strconv.Itoa(game%players), Score: float64(game * 7919 % 1009)}
		}
		share(ctx, games, func(game int) error { return client.ZAddGT(ctx, "board", result(game)).Err() })
		best := map[any]float64{}
		for game := range games {
			best[result(game).Member] = max(best[result(game).Member], result(game).Score)
		}
		board, err := client.ZRevRangeWithScores(ctx, "board", 0, -1).Result()
		Expect(board, err).To(HaveLen(players))
		for rank, entry := range board {
			Expect(entry.Score).To(And(Equal(best[entry.Member]), BeNumerically("<=", board[max(rank-1, 0)].Score)))
			Expect(client.ZRevRank(ctx, "board", entry.Member.(string)).Result()).To(BeEquivalentTo(rank))
		}
	})

	It("unique visitors are counted exactly by a bitmap, and closely by HyperLogLogs", limit, func(ctx context.Context) {
		const visitors, batch = 5000, 50
		share(ctx, 2*visitors/batch, func(n int) error {
			_, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
				for visit := n * batch; visit < (n+1)*batch; visit++ {
					p.SetBit(ctx, "seen", int64(visit%visitors), 1)
					p.PFAdd(ctx, "day:"+strconv.Itoa(n%3), visit%visitors)
				}
				return nil
			})
			return err
		})
		Expect(client.BitCount(ctx, "seen", nil).Result()).To(BeEquivalentTo(visitors))
		Expect(client.PFCount(ctx, "day:0", "day:1", "day:2").Result()).To(BeNumerically("~", visitors, visitors*0.03))
	})
})
