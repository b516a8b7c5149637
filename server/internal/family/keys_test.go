package family_test

import (
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// fillEveryType makes a small and a large key of each type, and returns the command that reads each key.
func fillEveryType(c *servertest.Node) (readers map[string]string) {
	readers = map[string]string{}
	for _, size := range []int{3, 300} {
		n := strconv.Itoa(size)
		var script strings.Builder
		for i := range size {
			id := strconv.Itoa(i + 1)
			word := strings.Repeat("x", i%60) + id
			script.WriteString(strings.NewReplacer("#", n, "$id", id, "$word", word).Replace("APPEND string# $word\r\nRPUSH list# $word\r\n" +
				"SADD set# $word\r\nZADD zset# $id $word\r\nHSET hash# $id $word\r\nXADD stream# $id-$id f $word\r\n"))
		}
		c.SendRaw(script.String())
		for range strings.Count(script.String(), "\n") {
			c.Receive()
		}
		c.Play(strings.ReplaceAll(`
			XGROUP CREATE stream# g 0
			XREADGROUP GROUP g c COUNT 200 STREAMS stream# >
			XDEL stream# 2-2`, "#", n))
		readers["string"+n], readers["list"+n], readers["set"+n] = "GET @", "LRANGE @ 0 -1", "SORT @ ALPHA"
		readers["zset"+n], readers["hash"+n] = "ZRANGE @ 0 -1 WITHSCORES", "HMGET @ 1 2 3 150 300"
		readers["stream"+n] = "XRANGE @ - +"
	}
	return readers
}

func read(c *testkit.Client, reader, key string) string {
	return c.Ask(strings.Replace(reader, "@", key, 1))
}

var _ = Describe("keys", func() {
	DescribeTable("answer as Redis does", func(transcript string) { servertest.Start().Play(transcript) },
		Entry("counting and deleting", `
			RANDOMKEY         => nil
			MSET a 1 b 2
			SET gone 1 PXAT 1
			EXISTS a a gone   => :2
			TYPE gone         => +none
			KEYS [a]          => ["a"]
			DEL a a gone      => :1
			SET gone 1 PXAT 1
			KEYS *            => ["b"]
			RANDOMKEY         => "b"`),
		Entry("conditions on deadlines", `
			SET k v
			EXPIREAT k 4000000000 GT        => :0
			EXPIREAT k 4000000000 XX LT     => :0
			EXPIREAT k 4000000000 LT        => :1
			EXPIREAT k 4000000001 NX        => :0
			PEXPIREAT k 4000000000500 GT    => :1
			EXPIRETIME k                    => :4000000001
			EXPIRE k 1 NX GT                => -ERR NX and XX, GT or LT options at the same time are not compatible
			PEXPIRE k 9223372036854775807   => -ERR invalid expire time in 'pexpire' command
			PEXPIREAT k 9223372036854775807 => :1
			EXPIRETIME k                    => :9223372036854776
			PERSIST k                       => :1
			PERSIST k                       => :0
			PEXPIREAT k 0                   => :1
			TTL k                           => :-2`),
		Entry("renaming and moving, with the deadline", `
			RENAME a b        => -ERR no such key
			SET a 1 EXAT 4000000000
			RPUSH b x
			RENAMENX a b      => :0
			RENAME a a        => +OK
			RENAME a b        => +OK
			MOVE b 0          => -ERR source and destination objects are the same
			MOVE b 16         => -ERR DB index is out of range
			COPY b c DB 1     => :1
			MOVE b 1          => :1
			DBSIZE            => :0
			SELECT 1
			COPY b c          => :0
			MGET b c          => ["1" "1"]
			EXPIRETIME b      => :4000000000
			EXPIRETIME c      => :4000000000`),
		Entry("OBJECT", `
			MSET n 12 s text
			SETRANGE long 44 x
			SADD ints 1
			OBJECT ENCODING n      => "int"
			OBJECT ENCODING s      => "embstr"
			OBJECT ENCODING long   => "raw"
			OBJECT ENCODING ints   => "intset"
			OBJECT ENCODING none   => nil`),
	)

	It("announce their changes", func() {
		Expect(eventsOf(`
			SET a 1
			RENAME a b
			COPY b c
			MOVE c 1
			EXPIRE b 1000
			EXPIRE b -1`)).To(Equal("set a; rename_from a; rename_to b; copy_to c; move_from c; expire b; del b"))
	})

	It("are all found by SCAN, which filters by pattern and type", func() {
		n := servertest.Start()
		pairs := []string{"MSET"}
		for i := range 3000 {
			pairs = append(pairs, "k"+strconv.Itoa(i), "v")
		}
		n.Do(pairs...)
		n.Ask("RPUSH k-list v")
		scan := func(options ...string) map[string]bool {
			found := map[string]bool{}
			for cursor := "0"; ; {
				reply := n.Do(append([]string{"SCAN", cursor, "COUNT", "100"}, options...)...)
				for _, key := range reply.Items[1].Texts() {
					found[key] = true
				}
				if cursor = reply.Items[0].Text; cursor == "0" {
					return found
				}
			}
		}
		Expect(scan()).To(HaveLen(3001))
		Expect(scan("MATCH", "k1?")).To(HaveLen(10))
		Expect(scan("TYPE", "LIST")).To(Equal(map[string]bool{"k-list": true}))
	})

	It("are copied independently of their originals", func() {
		n := servertest.Start()
		readers := fillEveryType(n)
		want := map[string]string{}
		for key, reader := range readers {
			want[key] = read(n.Client, reader, key)
			Expect(n.Do("COPY", key, "copy-"+key).Int).To(BeEquivalentTo(1))
		}
		n.Play(`
			SETRANGE string300 0 changed
			LSET list300 0 y1
			SREM set300 1
			ZREM zset300 1
			HSET hash300 1 changed
			XDEL stream300 5-5
			XACK stream300 g 1-1            => :1
			XACK copy-stream300 g 1-1       => :1`)
		for key, reader := range readers {
			Expect(read(n.Client, reader, "copy-"+key)).To(Equal(want[key]), key)
		}
	})

	DescribeTable("travel by DUMP and RESTORE", func(start func() *testkit.Client) {
		n := servertest.Start()
		here, there := n.Client, start()
		for key, reader := range fillEveryType(n) {
			Expect(there.Do("RESTORE", key, "0", here.Do("DUMP", key).Text).String()).To(Equal("+OK"), key)
			Expect(here.Do("RESTORE", "back-"+key, "0", there.Do("DUMP", key).Text).String()).To(Equal("+OK"), key)
			want := read(here, reader, key)
			Expect(read(there, reader, key) == want && read(here, reader, "back-"+key) == want).To(BeTrue(), key)
			Expect(here.Ask("OBJECT ENCODING back-" + key)).To(Equal(here.Ask("OBJECT ENCODING " + key)))
		}
		for _, query := range []string{"XINFO GROUPS @", "XPENDING @ g"} {
			Expect(read(there, query, "stream300")).To(Equal(read(here, query, "stream300")))
			Expect(read(here, query, "back-stream300")).To(Equal(read(here, query, "stream300")))
		}
	},
		Entry("to Picket and back", func() *testkit.Client { return servertest.Start().Client }),
		Entry("to Redis and back", func() *testkit.Client { return testkit.StartRedis().Dial() }),
	)

	It("are left alone by a RESTORE that fails", func() {
		n := servertest.Start()
		n.Ask("SET k old")
		payload := n.Do("DUMP", "k").Text
		restore := func(args ...string) string { return n.Do(append([]string{"RESTORE", "k"}, args...)...).String() }
		Expect(restore("0", payload)).To(HavePrefix("-BUSYKEY"))
		Expect(restore("0", "x"+payload, "REPLACE")).To(Equal("-ERR DUMP payload version or checksum are wrong"))
		Expect(restore("-1", payload, "REPLACE")).To(Equal("-ERR Invalid TTL value, must be >= 0"))
		Expect(restore("9223372036854775807", payload, "REPLACE")).To(Equal("-ERR invalid expire time in 'restore' command"))
		Expect(n.Ask("GET k")).To(Equal(`"old"`))

		Expect(restore("0", payload, "REPLACE", "IDLETIME", "5000")).To(Equal("+OK"))
		Expect(n.Do("OBJECT", "IDLETIME", "k").Int).To(BeNumerically("~", 5000, 60))
	})
})
