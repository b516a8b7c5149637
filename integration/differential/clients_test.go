package differential

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// A scene is what guests may do in a turn. In a move, (a|b) is a choice.
type scene struct {
	// opening is played first, by guest 0 and then by each next one.
	opening, moves []string
	// blocking moves are for every guest but the first, so that one can always act.
	blocking []string
	// counters are the prefixes of the INFO fields that must agree after each turn.
	counters []string
}

var choice = regexp.MustCompile(`\([^()]*\|[^()]*\)`)

func pick(r *rand.Rand, moves []string) string {
	return choice.ReplaceAllStringFunc(moves[r.IntN(len(moves))], func(options string) string {
		all := strings.Split(strings.Trim(options, "()"), "|")
		return all[r.IntN(len(all))]
	})
}

func (s scene) play() {
	r := rand.New(rand.NewPCG(testkit.Seed(), 0))
	ours, theirs := newParty(testkit.StartPicket()), newParty(testkit.StartRedis())
	var history []string
	for turn := range len(s.opening) + 25*rounds() {
		who, move := r.IntN(guests), pick(r, s.moves)
		switch {
		case turn < len(s.opening):
			who, move = turn%guests, s.opening[turn]
		case theirs.guests[who].blocked:
			who = 0
		case who > 0 && len(s.blocking) > 0 && r.IntN(2) == 0:
			move = pick(r, s.blocking)
		}
		history = append(history, fmt.Sprint(who, ": ", move))
		story := func() string {
			return fmt.Sprintf("TEST_SEED=%d, after\n%s", seed(), strings.Join(history[max(len(history)-25, 0):], "\n"))
		}
		Expect(ours.turn(who, move)).To(Equal(theirs.turn(who, move)), story)
		Expect(ours.counters(s.counters)).To(Equal(theirs.counters(s.counters)), story)
	}
}

var _ = DescribeTable("several connections get what they would from Redis", scene.play,
	Entry("when they block on lists and sorted sets", scene{
		moves: []string{
			"(LPUSH|RPUSH) (a|b|c) (x|y z)", "ZADD (a|b|c) (1 x|2 y 3 z)", "DEL (a|b|c)", "RENAME (a|b|c) (a|b|c)", "COPY (a|b) c REPLACE",
			"MULTI; RPUSH (a|b) x; (LPOP|DEL|LLEN) (a|b); EXEC", "SELECT (0|0|1)", "MOVE (a|b) (0|1)", "FLUSHALL",
			"CLIENT UNBLOCK (@1|@2|@3) (TIMEOUT|ERROR)", `EVAL "return redis.pcall('RPUSH', 'a', 'lua')" 0`, "MULTI; BLPOP a b 0; EXEC",
		},
		blocking: []string{"(BLPOP|BRPOP) (a|b c|c a) 0", "BLMPOP 0 2 a b LEFT COUNT 2", "(BZPOPMIN|BZPOPMAX) (a|b c) 0", "BZMPOP 0 2 b c MAX", "BLMOVE (a|b) d LEFT RIGHT 0"},
		counters: []string{"blocked_clients", "db", "errorstat_"},
	}),
	Entry("when they block on streams", scene{
		moves:    []string{"XADD (a|b) 1-* f v", "XGROUP CREATE (a|b) g $ MKSTREAM", "XGROUP DESTROY (a|b) g", "XPENDING (a|b) g", "CLIENT UNBLOCK (@1|@2|@3)"},
		blocking: []string{"XREAD BLOCK 0 STREAMS (a|b) $", "XREADGROUP GROUP g (c|d) BLOCK 0 (NOACK|COUNT 1) STREAMS (a|b) >"},
		counters: []string{"blocked_clients", "db"},
	}),
	Entry("when they watch each other's keys", scene{
		moves: []string{
			"WATCH (a|b|a b)", "WATCH (a|b)", "UNWATCH", "MULTI; (GET|INCR) (a|b); (EXEC|EXEC|DISCARD)", "MULTI; PING; EXEC", "MULTI; (GET|NOSUCH); EXEC",
			"(SET|SETNX|LPUSH|EXPIRE|APPEND) (a|b) 1000", "(DEL|PERSIST|GET|TOUCH|LPOP) (a|b)", "RENAME (a|b) (a|b)", "SELECT (0|0|1)", "(FLUSHDB|SWAPDB 0 1)",
		},
		counters: []string{"db", "errorstat_", "total_error_replies", "keyspace_", "cmdstat_exec", "cmdstat_get", "cmdstat_incr", "cmdstat_multi", "cmdstat_watch"},
	}),
	Entry("when they publish", scene{
		moves: []string{
			"(SUBSCRIBE|SSUBSCRIBE) (news|sport|news sport)", "PSUBSCRIBE n*", "(UNSUBSCRIBE|SUNSUBSCRIBE|PUNSUBSCRIBE)", "UNSUBSCRIBE news",
			// Redis 7.0 and 7.2 order a message to oneself differently, so a publisher stops listening first.
			"UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; (PUBLISH|SPUBLISH) (news|sport) x", "PUBSUB (NUMPAT|NUMSUB news sport|SHARDNUMSUB news)",
			"UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; MULTI; PUBLISH news 1; SPUBLISH news 2; EXEC",
		},
		counters: []string{"pubsub_channels", "pubsub_patterns", "pubsubshard_", "cmdstat_publish", "cmdstat_subscribe", "errorstat_"},
	}),
	Entry("when they cache", scene{
		opening: []string{"SUBSCRIBE __redis__:invalidate", "CLIENT TRACKING ON NOLOOP", "CLIENT TRACKING ON REDIRECT @0", "CLIENT TRACKING ON BCAST PREFIX a NOLOOP"},
		moves: []string{
			"(GET|EXISTS|TTL|LLEN|TYPE) (a|b|c)", "MGET a b", "(SET|SETNX|LPUSH|EXPIRE) (a|b|c) 1000", "(DEL|PERSIST|INCR) (a|b|c)",
			"MULTI; GET b; GET c; EXEC", `EVAL "return redis.pcall('GET', KEYS[1])" 1 b`, "RENAME (b|c) (a|b)",
		},
		counters: []string{"tracking_"},
	}),
)

var _ = It("shows a monitor what Redis would", func() {
	stamp := regexp.MustCompile(`^\d+\.\d{6} |127\.0\.0\.1:\d+`)
	watch := func(node *testkit.Node) (lines []string) {
		monitor, c := node.Dial(), node.Dial()
		monitor.Ask("MONITOR")
		node.Dial().Tell("BLPOP awaited 0")
		lines = append(lines, stamp.ReplaceAllString(monitor.Receive().Text, ""))
		for _, line := range []string{
			"RPUSH awaited x", `SET k "a\n\"\xff b"`, "select 2", "GET", "NOSUCH x", "LPUSH l x", "INCR l", "BLPOP l 0", "MULTI", "INCR n", "EXEC", "SELECT 99", "MULTI", "INCR n", "DISCARD",
			`EVAL "return redis.call('GET', KEYS[1])" 1 k`, "CONFIG GET timeout", "AUTH user secret", "HELLO 2 AUTH default secret", "CLIENT SETNAME x",
			"SET e v PX 100000", "SPOP s", "PUBLISH c m", "RESET", "ECHO end",
		} {
			c.Ask(line)
		}
		for !strings.HasSuffix(lines[len(lines)-1], `"end"`) {
			lines = append(lines, stamp.ReplaceAllString(monitor.Receive().Text, ""))
		}
		return lines
	}
	Expect(watch(testkit.StartPicket())).To(Equal(watch(testkit.StartRedis())))
})

// absentFields are those of Redis's INFO that describe its build, its allocator or its forks and threads.
var absentFields = regexp.MustCompile(`^(monotonic_clock|atomicvar_api|allocator_rss_.*|rss_overhead_.*|.*_main_thread|reply_buffer_.*|` +
	`current_(fork_perc|save_keys_.*)|expired_(stale_perc|time_cap_reached_count)|slave_expires_tracked_keys|dump_payload_sanitizations)$`)

var _ = Describe("a primary and its replica", func() {
	pair := func(start func(...string) *testkit.Node) (primary, replica *testkit.Client) {
		node := start()
		primary, replica = node.Dial(), start("--replicaof", "127.0.0.1", fmt.Sprint(node.Port)).Dial()
		Eventually(func() string { return replica.Info("master_link_status") }).Should(Equal("up"))
		Eventually(func() string { return primary.Info("slave0") }).Should(ContainSubstring("state=online"))
		return primary, replica
	}

	It("have Redis's fields in INFO, in its sections and forms", func() {
		digits := regexp.MustCompile(`-?\d+`)
		fieldsOf := func(c *testkit.Client) (fields []string) {
			section := ""
			for line := range strings.Lines(c.Do("INFO").Text) {
				name, value, isField := strings.Cut(strings.TrimSpace(line), ":")
				form := digits.ReplaceAllString(value, "0")
				if !slices.Contains([]string{"0", "0.0", "0.0%"}, form) && !strings.Contains(form, "=") || strings.HasPrefix(name, "redis_") {
					form = "text"
				}
				if !isField && name != "" {
					section = name
				} else if isField && !absentFields.MatchString(name) {
					fields = append(fields, section+" "+name+":"+form)
				}
			}
			return fields
		}
		primary, replica := pair(testkit.StartPicket)
		theirPrimary, theirReplica := pair(testkit.StartRedis)
		Expect(fieldsOf(primary)).To(ContainElements(fieldsOf(theirPrimary)))
		Expect(fieldsOf(replica)).To(ContainElements(fieldsOf(theirReplica)))
	})

	It("tell the replica's subscribers, caches and watchers of the primary's writes, as Redis's do", func() {
		observe := func(start func(...string) *testkit.Node) (got []string) {
			primary, replica := pair(start)
			for _, line := range []string{"CONFIG SET notify-keyspace-events KA", "HELLO 3", "CLIENT TRACKING ON"} {
				replica.Ask(line)
			}
			for _, line := range []string{"GET cached", "WATCH l", "SET k v", "WAIT 0 0", "PSUBSCRIBE *"} {
				got = append(got, strings.Fields(replica.Ask(line))[0])
			}
			for _, line := range []string{
				"SET k v EX 1000", "INCRBYFLOAT f 1.5", "RPUSH l a b", "BLMOVE l m LEFT LEFT 0", "SADD s x", "SPOP s", "GETDEL k", "EXPIRE f -1",
				"PUBLISH news x", "FLUSHDB", "PUBLISH news end",
			} {
				primary.Ask(line)
			}
			for !strings.Contains(got[len(got)-1], `"end"`) {
				got = append(got, replica.Next())
			}
			return append(got, replica.Ask("MULTI"), replica.Ask("EXEC"))
		}
		Expect(observe(testkit.StartPicket)).To(Equal(observe(testkit.StartRedis)))
	})
})

var _ = It("counts in INFO what Redis 7.2 added", func() {
	node := testkit.StartPicket()
	c := node.Dial()
	c.Ask("XGROUP CREATE s g $ MKSTREAM")
	c.Ask("WATCH a b")
	node.Dial().Tell("XREADGROUP GROUP g c BLOCK 0 STREAMS s >")
	node.Dial().Tell("BLPOP l 1000")
	Eventually(func() string { return c.Info("total_blocking_keys") }).Should(Equal("2"))
	for field, want := range map[string]string{"total_blocking_keys_on_nokey": "1", "clients_in_timeout_table": "1", "watching_clients": "1", "total_watched_keys": "2"} {
		Expect(c.Info(field)).To(Equal(want), field)
	}
	for _, field := range []string{"eventloop_cycles", "eventloop_duration_sum", "eventloop_duration_cmd_sum", "total_reads_processed", "total_writes_processed"} {
		before := c.Info(field)
		Eventually(func() string { return c.Info(field) }).ShouldNot(Equal(before), field)
	}
})
