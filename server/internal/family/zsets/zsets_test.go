package zsets_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = DescribeTableSubtree("a sorted set", func(packedEntries, encoding string) {
	var n *servertest.Node
	BeforeEach(func() {
		n = servertest.Start("--zset-max-listpack-entries", packedEntries)
		n.Play(`ZADD z 1 a 2 b 2 c 0.1 d => :4`)
	})

	It("answers by rank, by score and by member", func() {
		n.Play(`
			OBJECT ENCODING z                          => "` + encoding + `"
			ZRANGE z 0 -1                              => ["d" "a" "b" "c"]
			ZRANGE z +inf (0.1 BYSCORE REV LIMIT 1 5   => ["b" "a"]
			ZCOUNT z 1 (2                              => :1
			ZRANK z d WITHSCORE                        => [:0 "0.1"]
			ZREVRANK z b WITHSCORE                     => [:1 "2"]
			ZRANK z x WITHSCORE                        => nil
			ZRANK z d WITHSCORES                       => -ERR syntax error
			ZRANK z d WITHSCORE x                      => -ERR wrong number of arguments for 'zrank' command
			HELLO 3
			ZRANGE z 0 0 WITHSCORES                    => [["d" ,0.1]]
			ZRANK z d WITHSCORE                        => [:0 ,0.1]
			ZPOPMAX z                                  => ["c" ,2]
			ZPOPMAX z 1                                => [["b" ,2]]`)
	})

	It("changes nothing if one score is bad", func() {
		n.Play(`
			ZADD z 5 a nan b  => -ERR value is not a valid float
			ZSCORE z a        => "1"
			ZADD z inf a
			ZINCRBY z -inf a  => -ERR resulting score is not a number (NaN)
			ZSCORE z a        => "inf"`)
	})

	It("announces changes, and only changes", func() {
		events := n.Events()
		n.Play(`
			ZADD z 1 a               => :0
			ZADD z GT CH 0 a         => :0
			ZADD none XX 1 a         => :0
			ZINCRBY z 1 a
			ZUNIONSTORE u 1 z
			ZRANGESTORE u z 0 0
			ZDIFFSTORE u 2 z z       => :0
			ZREM z a
			ZREMRANGEBYSCORE z 0 1
			ZREMRANGEBYRANK z 5 9    => :0
			ZMPOP 1 z MAX COUNT 9`)
		Expect(events()).To(Equal([]string{
			"zincr z", "zunionstore u", "zrangestore u", "del u", "zrem z", "zremrangebyscore z", "zpopmax z", "del z",
		}))
	})

	It("serves blocked clients in turn, and replicates plain pops", func() {
		effects := n.Effects()
		var waiting []*testkit.Client
		for i, request := range []string{"BZPOPMAX other q 0", "BZMPOP 0 1 q MIN COUNT 2", "BZPOPMIN q 0"} {
			waiting = append(waiting, n.Dial())
			waiting[i].Tell(request)
			Eventually(n.Info, testkit.Patience).WithArguments("blocked_clients").Should(Equal(string(rune('1' + i))))
		}
		n.Play("SET q wrong\nDEL q\nZADD q 1 a 2 b 3 c => :3")
		Expect(waiting[0].Next()).To(Equal(`["q" "c" "3"]`))
		Expect(waiting[1].Next()).To(Equal(`["q" [["a" "1"] ["b" "2"]]]`))
		n.Play("ZRANGESTORE q z 0 0")
		Expect(waiting[2].Next()).To(Equal(`["q" "d" "0.1"]`))
		Expect(effects()[2:]).To(Equal([]string{"ZADD q 1 a 2 b 3 c", "ZPOPMAX q", "ZPOPMIN q 2", "ZRANGESTORE q z 0 0", "ZPOPMIN q"}))
	})

	It("stops waiting at the timeout", func() {
		n.Play("BZPOPMIN none 0.01 => nil\nBZMPOP 0.01 1 none MAX => nil")
	})

	It("replicates the outcome of a range by name over unequal scores, which has no defined result", func() {
		effects := n.Effects()
		n.Play("ZRANGESTORE u z - + BYLEX LIMIT 0 1 => :1\nZREMRANGEBYLEX z - + => :4")
		Expect(effects()).To(Equal([]string{"MULTI", "DEL u", "ZADD u 0.1 d", "EXEC", "ZREMRANGEBYRANK z 0 3"}))
	})
},
	Entry("that is packed", "128", "listpack"),
	Entry("that is large", "0", "skiplist"),
)
