package engine

import (
	"bytes"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("While replies wait for replicas, a read", func() {
	var e *Engine
	// send runs commands, which are separated by semicolons, and reports whether a reply is held.
	send := func(s *session, commands string) (held bool) {
		GinkgoHelper()
		wire := []byte(strings.ReplaceAll(commands, "; ", "\r\n") + "\r\n")
		new(worker).Feed(s, wire, len(wire))
		Expect(bytes.Contains(s.Out.Buf, []byte("-ERR"))).To(BeFalse(), "%s: %s", commands, s.Out.Buf)
		return s.Held() > 0
	}
	waits := func(commands string) bool { GinkgoHelper(); return send(connect(e), commands) }
	confirm := func() { e.gate.SetConfirmed(e.journal.Offset()) }
	const library = `FUNCTION LOAD REPLACE "#!lua name=l\nredis.register_function('f', function(k) return redis.call('GET', k[1]) end)"`

	BeforeEach(func() {
		e = unplugged()
		e.journal.SetGated(true)
		waits("MSET old 1 k 1 weight_1 1; RPUSH list 1; SADD set 1; HSET hash a 1 b 1; XADD stream 1 f v; " +
			"XGROUP CREATE stream g 0; XREADGROUP GROUP g c STREAMS stream >; " + library)
		confirm()
	})

	DescribeTable("waits for a change to what it shows, until that is confirmed, and a read of another key does not", func(change, read string) {
		Expect(waits(change)).To(BeTrue())
		reader := connect(e)
		Expect(send(reader, read)).To(BeTrue())
		Expect(waits("GET old; EXISTS missing")).To(BeFalse())
		end := e.journal.Offset()
		waits("SET later 1")
		e.gate.SetConfirmed(end - 1)
		Expect(reader.Held()).NotTo(BeZero())
		confirm()
		Expect(reader.Held()).To(BeZero())
	},
		Entry(nil, "SET k 2", "GET k"),
		Entry(nil, "SET k 2", "MGET old k"),
		Entry(nil, "SET new 2", "SETNX new 3"),
		Entry(nil, "DEL k", "EXISTS k"),
		Entry(nil, "DEL k", "DEL k"),
		Entry(nil, "DEL k", "SINTERSTORE k missing"),
		Entry(nil, "EXPIRE k 100", "TTL k"),
		Entry(nil, "APPEND k x", "STRLEN k"),
		Entry(nil, "RENAME k other", "GET k"),
		Entry(nil, "RENAME k other", "GET other"),
		Entry(nil, "MOVE k 1", "GET k"),
		Entry(nil, "MOVE k 1", "SELECT 1; GET k"),
		Entry(nil, "COPY k old DB 2", "SELECT 2; GET old"),
		Entry(nil, "SORT list STORE sorted", "LLEN sorted"),
		Entry(nil, "XACK stream g 1-0", "XPENDING stream g"),
		Entry(nil, "XGROUP SETID stream g 0", "XINFO GROUPS stream"),
		Entry(nil, "XCLAIM stream g d 0 1-0", "XINFO CONSUMERS stream g"),
		Entry(nil, "SET weight_1 2", "SORT_RO list BY weight_*"),
		Entry(nil, "SET weight_1 2", "SORT list GET weight_*"),
		Entry(nil, "HSET hash_1 a 2", "SORT list GET hash_*->a"),
		Entry(nil, "MULTI; SET a 1; SET k 2; EXEC", "GET k"),
		Entry(nil, `EVAL "redis.call('SET', 'k', 2) redis.call('PUBLISH', 'c', 'm')" 0`, "GET k"),
		Entry(nil, "SET k 2", `EVAL_RO "return redis.call('GET', 'k')" 1 old`),
		Entry(nil, "SET k 2", "FCALL f 1 k"),
		Entry(nil, "SET k 2", "MULTI; GET k; GET old; EXEC"),
		Entry(nil, "SET k 2", "WATCH k; MULTI; GET old; EXEC"),
		Entry(nil, "SET k 2", "DBSIZE"),
		Entry(nil, "SET k 2", "KEYS o*"),
		Entry(nil, "SET k 2", "SCAN 0"),
		Entry(nil, "SET k 2", "RANDOMKEY"),
		Entry(nil, "SET k 2", "MULTI; GET old; INFO keyspace; EXEC"),
		Entry(nil, "SET k 2", `EVAL "redis.call('GET', 'old') return redis.call('DBSIZE')" 0`),
	)

	DescribeTable("does not wait for a change to another key", func(read string) {
		waits("SET k 2")
		Expect(waits(read)).To(BeFalse())
	},
		Entry(nil, "MGET old missing"),
		Entry(nil, "SET old 2 NX"),
		Entry(nil, "LRANGE old 0 1"),
		Entry(nil, "SELECT 1; GET k"),
		Entry(nil, "SORT list BY weight_* GET weight_*"),
		Entry(nil, "XREAD STREAMS stream 0"),
		Entry(nil, "MULTI; GET old; HGETALL hash; EXEC"),
		Entry(nil, `EVAL "return redis.call('GET', 'old')" 0`),
		Entry(nil, "FCALL f 1 old"),
	)

	DescribeTable("of any key waits for", func(change string) {
		waits("MULTI; SET k 2; " + change + "; EXEC")
		Expect(waits("FCALL f 1 old")).To(BeTrue())
		confirm()
		waits("SET k 3")
		Expect(waits("GET old")).To(BeFalse())
	}, Entry(nil, "FLUSHALL"), Entry(nil, "FLUSHDB"), Entry(nil, "SWAPDB 0 1"), Entry(nil, library), Entry(nil, `EVAL "return redis.call('FLUSHDB')" 1 k`))

	DescribeTable("waits for what the node removes of its own accord, and only then", func(prepare, read string, remove func()) {
		waits(prepare + "; DEBUG SLEEP 0.003")
		confirm()
		e.withLock(remove)
		Expect(waits(read)).To(BeTrue())
		Expect(waits("GET old")).To(BeFalse())
	},
		Entry("a key that has expired", "PEXPIRE k 1", "GET k", func() { e.reclaimer.SweepAll() }),
		Entry("a field that has expired", "HPEXPIRE hash 1 FIELDS 1 a", "HLEN hash", func() { e.reclaimer.Sweeper()() }),
		Entry("a key that is evicted", "PING", "GET k", func() { (*reclaimHost)(e).Evict(0, []byte("k")) }),
	)

	It("stays behind its own client's writes, answered or not", func() {
		for _, write := range []string{"SET k 2", "CLIENT REPLY SKIP; SET k 3"} {
			s := connect(e)
			send(s, write+"; GET old")
			Expect(e.gate.Take(&s.Outbox)).To(BeEmpty())
			confirm()
			Expect(e.gate.Take(&s.Outbox)).To(HaveSuffix("$1\r\n1\r\n"))
		}
	})

	It("that times out does not show that an unconfirmed write has emptied its list", func() {
		waits("LPOP list")
		waiter := connect(e)
		send(waiter, "BLPOP list 0")
		waits("CLIENT REPLY OFF; GET old")
		e.withLock(func() { e.timeOut(waiter) })
		Expect(waiter.Held()).To(Equal(1))
	})

	It("waits for the AOF, whatever its keys", func() {
		e.journal.Commit()
		e.gate.SetStored(e.journal.LastChange().Mark)
		waits("SET k 2")
		Expect(waits("GET old")).To(BeTrue())
	})
})
