package family_test

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("strings", func() {
	DescribeTable("answer as Redis does", func(transcript string) { servertest.Start().Play(transcript) },
		Entry("SET's conditions", `
			SET k a XX        => nil
			SET k a NX        => +OK
			SET k b NX GET    => "a"
			SET k c XX GET    => "a"
			SET k d NX XX     => -ERR syntax error
			SETNX k e         => :0
			GETSET k ""       => "c"
			GETDEL k          => ""
			GET k             => nil`),
		Entry("deadlines", `
			SET k 1 PXAT 4000000000000
			SET k 9 KEEPTTL
			INCR k
			APPEND k 0
			INCRBYFLOAT k 0.5               => "100.5"
			PEXPIRETIME k                   => :4000000000000
			GETEX k PERSIST                 => "100.5"
			TTL k                           => :-1
			SET k v EX 0                    => -ERR invalid expire time in 'set' command
			SETEX k 9223372036854775 v      => -ERR invalid expire time in 'setex' command
			SET k v EX 10 PX 10             => -ERR syntax error
			GETEX k EXAT 1                  => "100.5"
			EXISTS k                        => :0
			SET k v PXAT 1                  => +OK
			SET k w NX                      => +OK`),
		Entry("other types", `
			RPUSH l a
			GET l            => `+wrongType+`
			SET l v GET      => `+wrongType+`
			MSETNX a 1 l 2   => :0
			MGET a l         => [nil nil]
			MSET a 1 l       => -ERR wrong number of arguments for 'mset' command
			MSET a 1 l 2
			MGET a l         => ["1" "2"]`),
		Entry("counters", `
			DECRBY n 10                     => :-10
			INCR n                          => :-9
			DECRBY n 9223372036854775799    => :-9223372036854775808
			DECR n                          => -ERR increment or decrement would overflow
			DECRBY n -9223372036854775808   => -ERR decrement would overflow
			SET n 01
			INCR n                          => -ERR value is not an integer or out of range
			INCRBYFLOAT f 0.1
			INCRBYFLOAT f 0.2               => "0.3"
			INCRBYFLOAT f inf               => -ERR increment would produce NaN or Infinity`),
		Entry("ranges", `
			SETRANGE k 3 ""           => :0
			EXISTS k                  => :0
			SETRANGE k 2 ab           => :4
			APPEND k cd               => :6
			GETRANGE k 1 -2           => "\x00abc"
			GETRANGE k -1 -2          => ""
			SETRANGE k 536870912 x    => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
			STRLEN k                  => :6`),
		Entry("LCS", `
			MSET a ohmytext b mynewtext
			LCS a b                                  => "mytext"
			LCS a missing LEN                        => :0
			LCS a b IDX                              => ["matches" [[[:4 :7] [:5 :8]] [[:2 :3] [:0 :1]]] "len" :6]
			LCS a b IDX MINMATCHLEN 4 WITHMATCHLEN   => ["matches" [[[:4 :7] [:5 :8] :4]] "len" :6]
			SETRANGE a 20000 x
			LCS a a                                  => -ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len`),
	)

	It("grow by APPEND through every size of record", func() {
		n := servertest.Start()
		var want strings.Builder
		for i := range 300 {
			part := strings.Repeat(string(rune('a'+i%26)), 7*i)
			want.WriteString(part)
			Expect(n.Do("APPEND", "k", part).Int).To(BeEquivalentTo(want.Len()))
		}
		Expect(n.Do("GET", "k").Text).To(Equal(want.String()))
	})

	It("announce their changes", func() {
		Expect(eventsOf(`
			SET k 1 EX 1000
			SETNX k 2
			DECR k
			GETEX k PERSIST
			GETDEL k`)).To(Equal("set k; expire k; incrby k; persist k; del k"))
	})

	It("replicate results, not sums or conditions on time", func() {
		Expect(effectsOf(`
			INCRBYFLOAT k 1e1
			GETEX k
			GETEX k EXAT 4000000000
			GETEX k EXAT 1`)).To(Equal("SET k 10 KEEPTTL; PEXPIREAT k 4000000000000; DEL k"))
	})

	It("give a replica the primary's deadlines", func() {
		n := startPrimary()
		replica := replicaAt(n.Port)
		n.Play(`
			SETEX a 1000 1
			INCRBYFLOAT a 0.1
			SET b 1
			GETEX b PX 1000000
			SET c 1
			EXPIRE c 1000`)
		Eventually(replica.Ask, testkit.Patience).WithArguments("PEXPIRETIME c").Should(Equal(n.Ask("PEXPIRETIME c")))
		for _, query := range []string{"GET a", "PEXPIRETIME a", "PEXPIRETIME b"} {
			Expect(replica.Ask(query)).To(Equal(n.Ask(query)), query)
		}
	})
})
