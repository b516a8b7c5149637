package sort_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/servertest"
)

var _ = Describe("SORT", func() {
	var n *servertest.Node
	BeforeEach(func() {
		n = servertest.Start()
		n.Play("RPUSH l 3 10 2\nMSET w3 1 w10 5 w2 1\nHSET h3 name three")
	})

	It("sorts by number, by text and by other keys", func() {
		n.Play(`
			SORT l                                   => ["2" "3" "10"]
			SORT l ALPHA DESC                        => ["3" "2" "10"]
			SORT_RO l BY w* GET # GET h*->name       => ["2" nil "3" "three" "10" nil]
			SORT l BY none DESC LIMIT 1 9223372036854775807 => ["10" "3"]
			SORT l BY h*->name                       => -ERR One or more scores can't be converted into double
			SORT_RO l STORE out                      => -ERR syntax error`)
	})

	It("stores a list, and replicates the result where ties could fall otherwise", func() {
		effects, events := n.Effects(), n.Events()
		n.Play(`
			SORT l GET h*->name STORE out    => :3
			LRANGE out 0 -1                  => ["" "three" ""]
			SORT l BY w* ALPHA STORE out     => :3
			SORT l LIMIT 0 0 STORE out       => :0
			SORT l`)
		Expect(effects()).To(Equal([]string{
			"SORT l GET h*->name STORE out", "MULTI", "DEL out", "RPUSH out 3 2 10", "EXEC", "SORT l LIMIT 0 0 STORE out",
		}))
		Expect(events()).To(Equal([]string{"sortstore out", "sortstore out", "del out"}))
	})

	It("gives an unsorted set an order when it is stored", func() {
		n.Play("SADD s c a b\nSORT s BY none STORE out\nLRANGE out 0 -1 => " + `["a" "b" "c"]`)
	})

	It("keeps patterns from a user who may not read every key", func() {
		n.Play(`
			ACL SETUSER narrow on nopass ~l ~out +@all
			AUTH narrow x
			SORT l BY none STORE out          => :3
			SORT l BY w*                      => -ERR BY option of SORT denied due to insufficient ACL permissions.
			SORT_RO l GET w*                  => -ERR GET option of SORT denied due to insufficient ACL permissions.`)
		Expect(n.Ask("SORT l STORE out STORE w2")).To(HavePrefix("-NOPERM"))
		Expect(n.Do("EVAL", "return redis.pcall('SORT', 'l', 'GET', 'w*')", "0").Text).To(ContainSubstring("GET option of SORT denied"))
	})
})
