package sets_test

import (
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

var _ = Describe("a set", func() {
	var n *servertest.Node
	BeforeEach(func() { n = servertest.Start("--set-max-intset-entries", "4", "--set-max-listpack-entries", "3") })

	fill := func(key, prefix string, count int) {
		args := []string{"SADD", key}
		for i := range count {
			args = append(args, prefix+strconv.Itoa(i))
		}
		Expect(n.Do(args...).Int).To(BeEquivalentTo(count))
	}

	It("takes the forms of Redis 7.2", func() {
		n.Play(`
			SADD s 3 -70000     => :2
			OBJECT ENCODING s   => "intset"
			SMEMBERS s          => ["-70000" "3"]
			SADD s a
			OBJECT ENCODING s   => "listpack"
			SADD s b
			OBJECT ENCODING s   => "hashtable"
			SADD t 3 b
			SINTERSTORE u s t   => :2
			OBJECT ENCODING u   => "listpack"
			SADD v 1 2 3 4 5
			OBJECT ENCODING v   => "hashtable"`)
	})

	It("announces changes, and only changes", func() {
		events := n.Events()
		n.Play(`
			SADD s a b
			SADD s a          => :0
			SMOVE s t a       => :1
			SMOVE s t x       => :0
			SUNIONSTORE u s t => :2
			SINTERSTORE u s t => :0
			SINTERSTORE u s t => :0
			SPOP s 0          => []
			SPOP s            => "b"
			SPOP t 5          => ["a"]`)
		Expect(events()).To(Equal([]string{"sadd s", "srem s", "sadd t", "sunionstore u", "del u", "spop s", "del s", "spop t", "del t"}))
	})

	It("drops the deadline of a key that a result replaces, even one of its sources", func() {
		n.Play(`
			SADD s a b
			SADD t b
			EXPIRE s 1000
			SDIFFSTORE s s t => :1
			SMEMBERS s       => ["a"]
			TTL s            => :-1`)
	})

	It("subtracts many small sets from a large one", func() {
		fill("all", "m", 100)
		args := []string{"SDIFF", "all"}
		for i := range 98 {
			args = append(args, "one"+strconv.Itoa(i))
			n.Do("SADD", args[len(args)-1], "m"+strconv.Itoa(i))
		}
		Expect(n.Do(args...).Texts()).To(ConsistOf("m98", "m99"))
	})

	It("replicates what SPOP chose", func() {
		fill("s", "m", 2000)
		effects := n.Effects()
		one, many := n.Do("SPOP", "s").Text, n.Do("SPOP", "s", "1500").Texts()
		Expect(n.Do("SPOP", "s", "499").Items).To(HaveLen(499))
		Expect(effects()).To(Equal([]string{
			"SREM s " + one,
			"MULTI", "SREM s " + strings.Join(many[:1024], " "), "SREM s " + strings.Join(many[1024:], " "), "EXEC",
			"DEL s",
		}))
	})

	DescribeTable("picks every member as often as any other", func(prefix string, size int) {
		// The bounds are over six standard deviations out.
		const each, spread = 1000, 200
		fill("s", prefix, size)
		withRepeats, distinct := map[string]int{}, map[string]int{}
		for _, member := range n.Do("SRANDMEMBER", "s", strconv.Itoa(-each*size)).Texts() {
			withRepeats[member]++
		}
		n.SendRaw(strings.Repeat("SRANDMEMBER s 2\r\n", each*size/2))
		for range each * size / 2 {
			pair := n.Receive().Texts()
			Expect(pair[0]).NotTo(Equal(pair[1]))
			distinct[pair[0]]++
			distinct[pair[1]]++
		}
		for _, counts := range []map[string]int{withRepeats, distinct} {
			Expect(counts).To(HaveLen(size))
			Expect(counts).To(HaveEach(BeNumerically("~", each, spread)))
		}
	}, Entry("of integers", "", 4), Entry("of packed strings", "m", 3), Entry("of a table", "m", 10))

	It("refuses a count that would exhaust memory", func() {
		const tooMany = "-ERR value is out of range, a negative count can ask for at most 10000000 elements"
		n.Do("SADD", "s", strings.Repeat("m", 10_000))
		n.Play(`
			HSET h f v
			ZADD z 1 m
			SRANDMEMBER s -9223372036854775807            => ` + tooMany + `
			HRANDFIELD h -10000001                        => ` + tooMany + `
			ZRANDMEMBER z -4611686018427387903 WITHSCORES => ` + tooMany + `
			SRANDMEMBER none -9223372036854775807         => []
			HRANDFIELD h 9223372036854775807              => ["f"]
			CONFIG SET proto-max-bulk-len 1mb
			SRANDMEMBER s -10000000                       => -ERR value is out of range, the reply would be longer than proto-max-bulk-len`)
	})
})
