package shards_test

import (
	"bytes"
	"crypto/sha1"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
	"picket/internal/resp"
	"picket/internal/testkit"
)

// fillScript makes a small and a large value of each type, in slot b. The large ones are sent in pieces.
const fillScript = `
for _, n in ipairs({3, 9000}) do
	local function key(name) return '{b}' .. name .. n end
	for i = 1, n do
		local item = string.rep('x', 30) .. i
		redis.call('APPEND', key'string', item)
		redis.call('RPUSH', key'list', item)
		redis.call('SADD', key'set', item)
		redis.call('ZADD', key'zset', i / 3, item)
		redis.call('HSET', key'hash', item, i)
		redis.call('XADD', key'stream', i .. '-1', 'f', item)
	end
	redis.call('ZADD', key'zset', 'inf', 'top', '-inf', 'bottom')
	redis.call('HPEXPIREAT', key'hash', 4000000000000, 'FIELDS', 1, string.rep('x', 30) .. 2)
	redis.call('XGROUP', 'CREATE', key'stream', 'g', 0)
	redis.call('XREADGROUP', 'GROUP', 'g', 'c', 'COUNT', 2, 'STREAMS', key'stream', '>')
	redis.call('XDEL', key'stream', '1-1', n .. '-1')
	for _, name in ipairs{'string', 'list', 'zset'} do redis.call('PEXPIREAT', key(name), 4000000000000 + n) end
end
redis.call('BF.ADD', '{b}bloom', 'x')
return redis.call('SET', '{b}', '')`

// contents returns a digest of each answer about what fillScript made.
func contents(c *testkit.Client) map[string]string {
	lines := []string{"BF.EXISTS {b}bloom x", "GET {b}"}
	for _, n := range []int{3, 9000} {
		for _, format := range []string{
			"GET {b}string%d", "LRANGE {b}list%d 0 -1", "SORT_RO {b}set%d ALPHA", "ZRANGE {b}zset%d 0 -1 WITHSCORES", "HGETALL {b}hash%d",
			"HPEXPIRETIME {b}hash%d FIELDS 1 xxxxxxxxxxxxxxxxxxxxxxxxxxxxxx2", "XINFO STREAM {b}stream%d FULL COUNT 0",
			"PEXPIRETIME {b}string%d", "PEXPIRETIME {b}list%d", "PEXPIRETIME {b}zset%d", "PEXPIRETIME {b}set%d",
		} {
			lines = append(lines, fmt.Sprintf(format, n))
		}
	}
	digests := map[string]string{}
	for _, line := range lines {
		c.Tell(line)
		reply := c.Receive()
		Expect(reply.String()).NotTo(Or(HavePrefix("-"), Equal("nil"), Equal("[]"), Equal(":-2")), line)
		if strings.HasPrefix(line, "HGETALL") {
			slices.SortFunc(reply.Items, func(a, b resp.Value) int { return strings.Compare(a.Text, b.Text) })
		}
		digests[line] = fmt.Sprintf("%x", sha1.Sum([]byte(reply.String())))
	}
	return digests
}

var _ = Describe("A move", Ordered, ContinueOnFailure, func() {
	var p pair
	var first, second *testkit.Client
	BeforeAll(func() { p = startPair(func(o *procgroup.Options) { o.Cuttable = true }) })
	BeforeEach(func() {
		p.Intercept(func(_, _ *procgroup.Process, _ []byte) bool { return true })
		first, second = dial(p.primary(0)), dial(p.primary(1))
		for _, c := range []*testkit.Client{first, second} {
			Eventually(asking(c, "FLUSHALL")).Should(Equal("+OK"))
			Expect(c.Ask("FUNCTION FLUSH")).To(Equal("+OK"))
		}
		p.move(slotB, 0)
	})

	// stall keeps what one primary sends the other from arriving, from the first piece that has a word, until release.
	stall := func(from int, word string) (reached *atomic.Bool, release func()) {
		sender, receiver, reached, gate := p.primary(from), p.primary(1-from), new(atomic.Bool), make(chan struct{})
		p.Intercept(func(from, to *procgroup.Process, data []byte) bool {
			if from == sender && to == receiver && bytes.Contains(data, []byte(word)) {
				reached.Store(true)
				<-gate
			}
			return true
		})
		release = sync.OnceFunc(func() { close(gate) })
		DeferCleanup(release)
		return reached, release
	}
	moveInBackground := func() <-chan error {
		done := make(chan error, 1)
		go func() { done <- p.tryMove(slotB, 1) }()
		return done
	}

	It("carries every kind of value, large and small, to the target and its replica, and leaves the rest", func() {
		Expect(first.Do("EVAL", fillScript, "1", "{b}").String()).To(Equal("+OK"))
		Expect(first.Ask("SET {f} stays")).To(Equal("+OK"))
		Expect(first.Do("FUNCTION", "LOAD", library(1)).Text).To(Equal("lib"))
		want := contents(first)

		p.move(slotB, 1)
		Expect(contents(second)).To(Equal(want))
		Expect(contents(reader(p.replica(1)))).To(Equal(want))
		Expect(second.Ask("FCALL f 1 {b}")).To(Equal(":1"))
		Expect(first.Ask("GET {b}")).To(Equal(moved(slotB, p.primary(1))))
		Expect(first.Ask("KEYS *")).To(Equal(`["{f}"]`))
		Eventually(hidden(first)).Should(BeZero())
		Eventually(hidden(dial(p.replica(0)))).Should(BeZero())
	})

	It("runs each write once, there and back", func() {
		client := redis.NewClusterClient(p.ClientOptions())
		DeferCleanup(client.Close)
		var count atomic.Int64
		var stop atomic.Bool
		var wg sync.WaitGroup
		finish := func() { stop.Store(true); wg.Wait() }
		defer finish()
		for range 4 {
			wg.Go(func() {
				defer GinkgoRecover()
				for !stop.Load() {
					Expect(client.TxPipelined(ctx, func(tx redis.Pipeliner) error {
						tx.Incr(ctx, "{b}count")
						tx.RPush(ctx, "{b}list", "x")
						return tx.Expire(ctx, "{b}list", 1e12).Err()
					})).Error().NotTo(HaveOccurred())
					count.Add(1)
				}
			})
		}
		for _, to := range []int{1, 0, 1} {
			Eventually(count.Load).Should(BeNumerically(">", count.Load()+50))
			p.move(slotB, to)
		}
		finish()
		n := strconv.FormatInt(count.Load(), 10)
		Expect(second.Ask("GET {b}count")).To(Equal(`"` + n + `"`))
		Expect(second.Ask("LLEN {b}list")).To(Equal(":" + n))
	})

	It("keeps arriving keys from view, and serves again if the target is not ready in time", func() {
		Expect(first.Ask("MSET {b}1 x {b}2 y")).To(Equal("+OK"))
		var listeners []*testkit.Client
		for _, node := range p.Groups()[1].Nodes() {
			listeners = append(listeners, dial(node))
			Expect(listeners[len(listeners)-1].Ask("PSUBSCRIBE __keyspace@0__:*")).To(ContainSubstring("psubscribe"))
		}
		reached, release := stall(0, "\r\nEND\r\n")
		done := moveInBackground()
		Eventually(reached.Load).Should(BeTrue())

		for _, c := range []*testkit.Client{second, reader(p.replica(1))} {
			Expect(report(c).Hidden).To(Equal(2))
			for line, want := range map[string]string{
				"DBSIZE": ":0", "KEYS *": "[]", "SCAN 0": `["0" []]`, "RANDOMKEY": "nil", "GET {b}1": moved(slotB, p.primary(0)),
				"CLUSTER COUNTKEYSINSLOT 3300": ":0", "CLUSTER GETKEYSINSLOT 3300 9": "[]",
			} {
				Expect(c.Ask(line)).To(Equal(want), line)
			}
			Expect(c.Do("EVAL_RO", "return redis.call('GET', '{b}1')", "0").Text).To(ContainSubstring("non local key"))
		}
		Expect(first.Ask("SET {b}1 later")).To(Equal("+OK"))
		Expect(report(first).Failed).To(HaveField("Error", ContainSubstring("not ready")))

		release()
		Eventually(done).Should(Receive(Succeed()))
		Expect(second.Ask("MGET {b}1 {b}2")).To(Equal(`["later" "y"]`))
		Expect(second.Ask("SET {a} seen")).To(Equal("+OK"))
		for _, l := range listeners {
			Expect(l.Next()).To(ContainSubstring("__keyspace@0__:{a}"))
		}
	})

	It("does not bring back keys that were flushed meanwhile", func() {
		Expect(first.Ask("SET {b}1 x")).To(Equal("+OK"))
		reached, release := stall(0, "MSET")
		done := moveInBackground()
		Eventually(reached.Load).Should(BeTrue())
		Expect(first.Ask("FLUSHALL")).To(Equal("+OK"))
		release()
		Eventually(done).Should(Receive(Succeed()))
		Expect(second.Ask("GET {b}1")).To(Equal("nil"))
	})

	It("sends on the clients that wait for, watch, cache or listen to the slot, and no others", func() {
		blocked, other, watcher, cache, listener := dial(p.primary(0)), dial(p.primary(0)), dial(p.primary(0)), dial(p.primary(0)), dial(p.primary(0))
		blocked.Tell("BLPOP {b}queue 0")
		other.Tell("BLPOP {f}queue 0")
		Expect(watcher.Ask("WATCH {b}key")).To(Equal("+OK"))
		Expect(cache.Ask("HELLO 3")).To(ContainSubstring(`"mode" "cluster"`))
		Expect(cache.Ask("CLIENT TRACKING on")).To(Equal("+OK"))
		Expect(cache.Ask("GET {b}key")).To(Equal("nil"))
		Expect(listener.Ask("SSUBSCRIBE {b}")).To(HaveSuffix(":1]"))
		Expect(listener.Ask("SSUBSCRIBE {f}")).To(HaveSuffix(":2]"))
		Eventually(first.Info).WithArguments("blocked_clients").Should(Equal("2"))

		p.move(slotB, 1)
		Expect(blocked.Next()).To(Equal(moved(slotB, p.primary(1))))
		Expect(cache.Next()).To(Equal(`>["invalidate" nil]`))
		Expect(listener.Next()).To(Equal(`["sunsubscribe" "{b}" :1]`))
		Expect([]string{watcher.Ask("MULTI"), watcher.Ask("SET {f} x"), watcher.Ask("EXEC")}).To(HaveExactElements("+OK", "+QUEUED", "nil"))
		Expect(first.Ask("RPUSH {f}queue job")).To(Equal(":1"))
		Expect(other.Next()).To(Equal(`["{f}queue" "job"]`))
	})

	It("answers EXEC with MOVED if the slot has left since the commands were queued", func() {
		Expect([]string{first.Ask("MULTI"), first.Ask("SET {b} x")}).To(HaveExactElements("+OK", "+QUEUED"))
		p.move(slotB, 1)
		Expect(first.Ask("EXEC")).To(Equal(moved(slotB, p.primary(1))))
		Expect(first.Ask("EXEC")).To(Equal("-ERR EXEC without MULTI"))
	})

	It("is refused beforehand if functions clash, or the target lacks the memory", func() {
		Expect(first.Ask("SETRANGE {b} 9000000 x")).To(Equal(":9000001"))
		Expect(first.Do("FUNCTION", "LOAD", library(1)).Text).To(Equal("lib"))
		Expect(second.Do("FUNCTION", "LOAD", library(2)).Text).To(Equal("lib"))
		Expect(p.tryMove(slotB, 1)).To(MatchError(ContainSubstring("functions clash")))

		Expect(second.Ask("FUNCTION FLUSH")).To(Equal("+OK"))
		Expect(second.Ask("SET {a} mine")).To(Equal("+OK"))
		Expect(second.Ask("CONFIG SET maxmemory 5mb maxmemory-policy allkeys-lru")).To(Equal("+OK"))
		defer second.Ask("CONFIG SET maxmemory 0")
		Expect(p.tryMove(slotB, 1)).To(MatchError(ContainSubstring("lacks the memory")))
		Expect(second.Ask("GET {a}")).To(Equal(`"mine"`))
		Expect(first.Ask("STRLEN {b}")).To(Equal(":9000001"))
	})
})

func library(result int) string {
	return fmt.Sprintf("#!lua name=lib\nredis.register_function('f', function() return %d end)", result)
}
