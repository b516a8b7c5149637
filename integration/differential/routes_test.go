package differential

import (
	"slices"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// workload runs the mixed family on one Picket.
type workload struct {
	*generator
	*side
	family   *family
	commands catalog
}

func startWorkload(args ...string) *workload {
	f := mixed(true)
	// Settings are not replicated, and this one shows in a key's bytes.
	at := slices.Index(f.Config, "hll-sparse-max-bytes")
	f.Config = slices.Delete(f.Config, at, at+2)
	s := newSide(testkit.StartPicket(append(args, "--repl-diskless-sync-delay", "0")...), f, 2)
	s.reset()
	return &workload{newGenerator(uint64(seed()), 0), s, f, readCatalog(s.admin.Do("COMMAND"))}
}

// advance runs one round, and returns the data that it leaves.
func (w *workload) advance(round int) dataset {
	w.configure([][]string{w.defaults, w.family.Config}[round%2])
	for left := 4 * stepsPerRound; left > 0; {
		left -= len(w.do(w.family.nextCalls(w.generator, w.commands, left)...))
	}
	return readDataset(w.admin)
}

var _ = Describe("one workload leaves the same data", func() {
	DescribeTable("on a replica, by a full sync and then by the stream", func(start func(...string) *testkit.Node) {
		w := startWorkload()
		w.advance(0)
		replica := start("--replicaof", "127.0.0.1", strconv.Itoa(w.node.Port)).Dial()
		Eventually(replica.Info, testkit.Patience).WithArguments("master_link_status").Should(Equal("up"))
		for round := range rounds() {
			want := w.advance(round)
			offset := func(c *testkit.Client) int {
				n, _ := strconv.Atoi(c.Info("master_repl_offset"))
				return n
			}
			Eventually(offset, testkit.Patience).WithArguments(replica).Should(BeNumerically(">=", offset(w.admin)))
			failOn(readDataset(replica).differences(want, 0))
		}
		Expect(w.admin.Info("sync_full")).To(Equal("1"))
	},
		Entry("that is Picket", testkit.StartPicket),
		Entry("that is Redis", testkit.StartRedis),
	)

	DescribeTable("after a restart", func(stop string, args ...string) {
		w := startWorkload(args...)
		for round := range max(rounds()/2, 1) {
			want := w.advance(round)
			w.admin.Tell(stop)
			Eventually(w.node.Exited, testkit.Patience).Should(BeClosed())
			w.node.Start(args...)
			w.client, w.admin = w.node.Dial(), w.node.Dial()
			failOn(readDataset(w.admin).differences(want, 0))
		}
	},
		Entry("from the RDB file", "SHUTDOWN SAVE"),
		Entry("from the AOF", "SHUTDOWN NOSAVE", "--appendonly", "yes"),
	)
})
