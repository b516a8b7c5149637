package family_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("lists", func() {
	for form, limit := range map[string]string{"packed": "-2", "large": "1"} {
		DescribeTable("that are "+form+" answer as Redis does",
			func(transcript string) { servertest.Start("--list-max-listpack-size", limit).Play(transcript) },
			Entry("pushing and popping", `
				LPUSHX l a                  => :0
				LPOP l 1                    => nil
				RPUSH l c d e               => :3
				LPUSH l b a                 => :5
				LPOP l                      => "a"
				LPOP l 0                    => []
				RPOP l 2                    => ["e" "d"]
				LPOP l -1                   => -ERR value is out of range, must be positive
				LMPOP 2 none l LEFT COUNT 9 => ["l" ["b" "c"]]
				EXISTS l                    => :0`),
			Entry("by index and by value", `
				RPUSH l a b a c a
				LINDEX l -2                 => "c"
				LINDEX l 5                  => nil
				LRANGE l -100 1             => ["a" "b"]
				LPOS l a RANK -2 COUNT 0    => [:2 :0]
				LPOS l c MAXLEN 3           => nil
				LSET l 5 x                  => -ERR index out of range
				LSET l 1 longer
				LINSERT l AFTER c d         => :6
				LINSERT l BEFORE z d        => :-1
				LREM l -2 a                 => :2
				LRANGE l 0 -1               => ["a" "longer" "c" "d"]
				LTRIM l 1 -2
				LRANGE l 0 -1               => ["longer" "c"]
				LTRIM l 1 0
				EXISTS l                    => :0`),
			Entry("moving", `
				RPUSH l a b
				EXPIREAT l 4000000000
				SET s text
				LMOVE l s LEFT LEFT         => `+wrongType+`
				RPOPLPUSH l l               => "b"
				LMOVE l m RIGHT RIGHT       => "a"
				LMOVE l l LEFT RIGHT        => "b"
				EXPIRETIME l                => :4000000000
				TTL m                       => :-1`),
		)
	}

	It("convert at the limit, and back at half of it", func() {
		servertest.Start("--list-max-listpack-size", "4").Play(`
			RPUSH l a b c d
			EXPIREAT l 4000000000
			OBJECT ENCODING l   => "listpack"
			RPUSH l e
			LPOP l 2
			OBJECT ENCODING l   => "quicklist"
			LPOP l
			OBJECT ENCODING l   => "listpack"
			LRANGE l 0 -1       => ["d" "e"]
			EXPIRETIME l        => :4000000000`)
	})

	It("announce their changes", func() {
		Expect(eventsOf(`
			RPUSH a 1 2
			LREM a 0 3
			LPOP a
			LMOVE a b RIGHT LEFT`)).To(Equal("rpush a; lpop a; lpush b; rpop a; del a"))
	})

	It("replicate what was popped, and nothing for a command that changed nothing", func() {
		Expect(effectsOf(`
			RPUSH l a b c
			LTRIM l 0 -1
			BRPOP none l 0
			BRPOPLPUSH l m 0
			BLMPOP 0 2 none l LEFT COUNT 9`)).To(Equal("RPUSH l a b c; RPOP l; LMOVE l m RIGHT LEFT; LPOP l 1"))
	})

	Describe("that clients wait for", func() {
		var n *servertest.Node
		BeforeEach(func() { n = startPrimary() })

		It("serve them in order of arrival, after the whole push", func() {
			first, second, third := blocked(n, "BLPOP x l 0"), blocked(n, "BLMPOP 0 1 l RIGHT COUNT 5"), blocked(n, "BRPOP l 0")
			Expect(n.Ask("RPUSH l a b c")).To(Equal(":3"))
			Expect(first.Next()).To(Equal(`["l" "a"]`))
			Expect(second.Next()).To(Equal(`["l" ["c" "b"]]`))
			n.Ask("RPUSH l d")
			Expect(third.Next()).To(Equal(`["l" "d"]`))
		})

		It("pass an element along a chain, on a replica too", func() {
			replica := replicaAt(n.Port)
			last, first := blocked(n, "BRPOPLPUSH b c 0"), blocked(n, "BLMOVE a b LEFT RIGHT 0")
			n.Ask("RPUSH a x y")
			Expect([]string{first.Next(), last.Next()}).To(HaveEach(`"x"`))
			Eventually(replica.Ask, testkit.Patience).WithArguments("LRANGE c 0 -1").Should(Equal(`["x"]`))
			replica.Play(`
				LRANGE a 0 -1   => ["y"]
				EXISTS b        => :0`)
		})

		It("keep the element if the target has become another type", func() {
			waiter := blocked(n, "BLMOVE a b LEFT LEFT 0")
			n.Ask("SET b text")
			n.Ask("RPUSH a x")
			Expect(waiter.Next()).To(Equal(wrongType))
			Expect(n.Ask("LLEN a")).To(Equal(":1"))
		})

		DescribeTable("wake them however the list appears, and not for another type", func(transcript string) {
			waiter := blocked(n, "BLPOP l 0")
			n.Play("SET l text\nDEL l\n" + transcript)
			Expect(waiter.Next()).To(Equal(`["l" "x"]`))
		},
			Entry("RENAME", "RPUSH m x\nRENAME m l"),
			Entry("COPY", "RPUSH m x\nCOPY m l"),
			Entry("MOVE", "SELECT 1\nRPUSH l x\nMOVE l 0"),
			Entry("SWAPDB", "SELECT 1\nRPUSH l x\nSWAPDB 0 1"),
			Entry("a transaction, by its outcome", "MULTI\nRPUSH l y\nDEL l\nRPUSH l x\nEXEC"),
		)

		It("time out, and do not wait in a transaction", func() {
			n.Play(`
				BLPOP l 0.01             => nil
				BLPOP l -1               => -ERR timeout is negative
				MULTI
				BLPOP l 0
				BLMOVE l m LEFT LEFT 0
				EXEC                     => [nil nil]`)
		})
	})
})
