package family_test

import (
	"regexp"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

const fiveEntries = `
	XADD s 1 f a
	XADD s 2 f b
	XADD s 3 f c
	XADD s 4 f d
	XADD s 5 g e`

var _ = Describe("streams", func() {
	DescribeTable("answer as Redis does",
		func(transcript string) { servertest.Start("--stream-node-max-entries", "2").Play(transcript) },
		Entry("choosing IDs", `
			XADD s NOMKSTREAM * f v    => nil
			XADD s 0-0 f v             => -ERR The ID specified in XADD must be greater than 0-0
			XADD s 0-* f v             => "0-1"
			XADD s 5-* f v             => "5-0"
			XADD s 4-* f v             => -ERR The ID specified in XADD is equal or smaller than the target stream top item
			XADD s 9000000000000-18446744073709551615 f v
			XADD s * f v               => "9000000000001-0"
			XSETID s 18446744073709551615-18446744073709551615
			XADD s * f v               => -ERR The stream has exhausted the last possible ID, unable to add more items`),
		Entry("ranges", fiveEntries+`
			XDEL s 3 3 9                  => :1
			XRANGE s (1-0 4               => [["2-0" ["f" "b"]] ["4-0" ["f" "d"]]]
			XREVRANGE s + - COUNT 1       => [["5-0" ["g" "e"]]]
			XRANGE s - (0-0               => -ERR invalid end ID for the interval
			XREAD COUNT 1 STREAMS x s 0 2 => [["s" [["4-0" ["f" "d"]]]]]
			XREAD STREAMS s $             => nil
			HELLO 3
			XREAD STREAMS s 4             => %["s" [["5-0" ["g" "e"]]]]`),
		Entry("trimming", fiveEntries+`
			XTRIM s MAXLEN ~ 4            => :0
			XTRIM s MAXLEN ~ 0 LIMIT 3    => :2
			XTRIM s MINID 4               => :1
			XTRIM s MAXLEN 1 LIMIT 1      => -ERR syntax error, LIMIT cannot be used without the special ~ option
			XADD s MAXLEN 0 6 f v
			XLEN s                        => :0
			EXISTS s                      => :1`),
		Entry("delivering", fiveEntries+`
			XGROUP CREATE s g 0
			XGROUP CREATE s g 0                         => -BUSYGROUP Consumer Group name already exists
			XREADGROUP GROUP g ann COUNT 2 STREAMS s >  => [["s" [["1-0" ["f" "a"]] ["2-0" ["f" "b"]]]]]
			XREADGROUP GROUP g bob COUNT 1 STREAMS s >  => [["s" [["3-0" ["f" "c"]]]]]
			XPENDING s g                                => [:3 "1-0" "3-0" [["ann" "2"] ["bob" "1"]]]
			XINFO GROUPS s => [["name" "g" "consumers" :2 "pending" :3 "last-delivered-id" "3-0" "entries-read" :3 "lag" :2]]
			XDEL s 1 4
			XINFO GROUPS s => [["name" "g" "consumers" :2 "pending" :3 "last-delivered-id" "3-0" "entries-read" :3 "lag" nil]]
			XREADGROUP GROUP g ann STREAMS s 0          => [["s" [["1-0" nil] ["2-0" ["f" "b"]]]]]
			XACK s g 1 bad                              => -ERR Invalid stream ID specified as stream command argument
			XACK s g 1 5                                => :1
			XGROUP DELCONSUMER s g ann                  => :1
			XPENDING s g                                => [:1 "3-0" "3-0" [["bob" "1"]]]`),
		Entry("claiming", fiveEntries+`
			XGROUP CREATE s g 0
			XREADGROUP GROUP g ann COUNT 4 STREAMS s >
			XCLAIM s g bob 1000000 1                    => []
			XCLAIM s g bob 0 1 5 IDLE 2000000           => [["1-0" ["f" "a"]]]
			XCLAIM s g bob 0 5 9 FORCE JUSTID           => ["5-0"]
			XDEL s 2
			XAUTOCLAIM s g cat 1000000 - COUNT 2 JUSTID => ["3-0" ["1-0"] ["2-0"]]
			XAUTOCLAIM s g cat 0 (4                     => ["0-0" [["5-0" ["g" "e"]]] []]
			XPENDING s g                                => [:4 "1-0" "5-0" [["ann" "2"] ["cat" "2"]]]`),
		Entry("finding keys past a group that is named like the keyword", `
			COMMAND GETKEYS XREADGROUP COUNT 1 GROUP streams streams STREAMS a b > > => ["a" "b"]`),
	)

	It("note a consumer that asks in vain, as Redis 7.2 does", func() {
		n := servertest.Start()
		n.Play(`
			XGROUP CREATE s g $ MKSTREAM
			XREADGROUP GROUP g ann STREAMS s >   => nil`)
		Expect(n.Ask("XINFO CONSUMERS s g")).To(MatchRegexp(`^\[\["name" "ann" "pending" :0 "idle" :\d+ "inactive" :-1\]\]$`))
	})

	It("announce their changes", func() {
		Expect(eventsOf(`
			XADD s 1 f v
			XADD s MAXLEN 1 2 f v
			XGROUP CREATE s g 0
			XREADGROUP GROUP g ann STREAMS s >
			XDEL s 2
			XGROUP DESTROY s g`)).To(Equal("xadd s; xadd s; xtrim s; xgroup-create s; xgroup-createconsumer s; xdel s; xgroup-destroy s"))
	})

	It("leave a replica with other node sizes the same, down to counters and delivery times", func() {
		n := startPrimary("--stream-node-max-entries", "2")
		replica := replicaAt(n.Port, "--stream-node-max-entries", "3")
		n.Play(fiveEntries + `
			XGROUP CREATE s g 0
			XREADGROUP GROUP g ann COUNT 4 STREAMS s >
			XREADGROUP GROUP g bob NOACK STREAMS s >
			XADD s MAXLEN ~ 3 * f v
			XCLAIM s g ann 0 4 RETRYCOUNT 9223372036854775807
			XREADGROUP GROUP g ann STREAMS s 0
			XAUTOCLAIM s g cat 0 - COUNT 3
			XCLAIM s g dan 0 5 FORCE IDLE 5000 LASTID 7
			SET done 1`)
		Eventually(replica.Ask, testkit.Patience).WithArguments("EXISTS done").Should(Equal(":1"))
		local := regexp.MustCompile(`"(radix-tree-\w+|seen-time|active-time)" :-?\d+`)
		describe := func(n *servertest.Node) string { return local.ReplaceAllString(n.Ask("XINFO STREAM s FULL"), "") }
		Expect(describe(replica)).To(And(Equal(describe(n)), ContainSubstring(`"length" :4`)))
	})

	It("follow a Redis primary, whose effects no client could send", func() {
		node := testkit.StartRedis("--repl-diskless-sync-delay", "0", "--stream-node-max-entries", "2")
		primary, replica := node.Dial(), replicaAt(node.Port)
		for line := range strings.Lines(strings.TrimSpace(fiveEntries + `
			XGROUP CREATE s g 0
			XREADGROUP GROUP g ann COUNT 4 STREAMS s >
			XREADGROUP GROUP g bob NOACK STREAMS s >
			XADD s MAXLEN ~ 0 LIMIT 2 6 f v
			XAUTOCLAIM s g cat 0 - COUNT 3
			XDEL s 6
			XSETID s 5
			XADD s 5-1 f v
			SET done 1`)) {
			primary.Ask(line)
		}
		Eventually(replica.Ask, testkit.Patience).WithArguments("EXISTS done").Should(Equal(":1"))
		for _, query := range []string{"XRANGE s - +", "XPENDING s g"} {
			Expect(replica.Ask(query)).To(And(Equal(primary.Ask(query)), ContainSubstring("3-0")), query)
		}
	})

	Describe("that clients wait for", func() {
		var n *servertest.Node
		BeforeEach(func() {
			n = servertest.Start()
			n.Play("XADD s 1 f old\nXGROUP CREATE s g $")
		})

		It("give a new entry to every reader, and to the first consumer of a group", func() {
			reader, ahead := blocked(n, "XREAD BLOCK 0 STREAMS x s $ $"), blocked(n, "XREAD BLOCK 0 STREAMS s 2")
			ann, bob := blocked(n, "XREADGROUP GROUP g ann BLOCK 0 STREAMS s >"), blocked(n, "XREADGROUP GROUP g bob BLOCK 0 STREAMS s >")
			n.Ask("XADD s 2 f a")
			n.Ask("XADD s 3 f b")
			Expect([]string{reader.Next(), ann.Next()}).To(HaveEach(`[["s" [["2-0" ["f" "a"]]]]]`))
			Expect([]string{ahead.Next(), bob.Next()}).To(HaveEach(`[["s" [["3-0" ["f" "b"]]]]]`))
		})

		DescribeTable("release a consumer whose group is lost", func(line, want string) {
			ann := blocked(n, "XREADGROUP GROUP g ann BLOCK 0 STREAMS s >")
			n.Ask(line)
			Expect(ann.Next()).To(HavePrefix(want))
		},
			Entry(nil, "XGROUP DESTROY s g", "-NOGROUP"),
			Entry(nil, "DEL s", "-NOGROUP"),
			Entry(nil, "PEXPIRE s 1", "-NOGROUP"),
			Entry(nil, "FLUSHALL", "-NOGROUP"),
			Entry(nil, "SWAPDB 0 1", "-NOGROUP"),
			Entry(nil, "SET s text", "-WRONGTYPE"),
		)

		It("keep a plain reader waiting through a delete, and time it out", func() {
			reader := blocked(n, "XREAD BLOCK 0 STREAMS s $")
			n.Play(`
				DEL s
				XADD s 2 f new
				XREAD BLOCK 10 STREAMS s $   => nil`)
			Expect(reader.Next()).To(Equal(`[["s" [["2-0" ["f" "new"]]]]]`))
		})
	})
})
