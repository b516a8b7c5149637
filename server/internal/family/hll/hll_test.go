package hll_test

import (
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("the commands", func() {
	It("count, merge, and refuse what is no sketch", func() {
		servertest.Start().Play(`
			PFADD a 1 2 3 => :1
			PFADD a 3 => :0
			PFADD b 3 4
			PFCOUNT a b missing => :4
			PFMERGE a b
			PFCOUNT a => :4
			PFDEBUG TODENSE a => :1
			PFCOUNT a b => :4
			APPEND b x
			PFCOUNT b => -INVALIDOBJ Corrupted HLL object detected
			SET text HYLL
			PFADD text x => -WRONGTYPE Key is not a valid HyperLogLog string value.
			PFSELFTEST => +OK`)
	})

	It("give Redis's bytes and estimates, from sparse to dense", func() {
		ours, theirs := servertest.Start(), testkit.StartRedis().Dial()
		for size, next := 1, 0; size < 100000; size += size/2 + 1 {
			add := []string{"PFADD", "k"}
			for ; next < size; next++ {
				add = append(add, "visitor:"+strconv.Itoa(next))
			}
			for _, args := range [][]string{add, {"GET", "k"}, {"PFCOUNT", "k"}, {"PFMERGE", "copy", "k"}, {"MGET", "k", "copy"}} {
				Expect(ours.Do(args...)).To(Equal(theirs.Do(args...)), "%s at %d elements", args[0], size)
			}
		}
		Expect(ours.Ask("PFDEBUG ENCODING k")).To(Equal("+dense"))
	})
})
