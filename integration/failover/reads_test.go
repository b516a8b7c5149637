package failover_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("With write-safety replicated, while the last replica is away with a write in flight", func() {
	It("an old key is read, and the key of that write is not", func() {
		g := grouptest.Start(picketGroup(replicated, drill.Cuttable, func(opts *procgroup.Options) { opts.Nodes = opts.Nodes[:2] }))
		primary := grouptest.Settle(g)
		replica := g.Others(primary)[0]
		writer, reader := testkit.Dial(primary.DirectAddr()), testkit.Dial(primary.DirectAddr())
		Expect(writer.Ask("MSET old 1 new 1")).To(Equal("+OK"))

		g.Cut(primary, replica)
		writer.Tell("SET new 2")
		Eventually(func() string { return reader.Info("cmdstat_set") }, testkit.Patience).ShouldNot(BeEmpty())
		replica.Kill()
		Expect(reader.Ask("GET old")).To(Equal(`"1"`))
		Expect(writer.Next()).To(HavePrefix("-UNCERTAIN"))
		Expect(reader.Ask("GET old")).To(Equal(`"1"`))
		Expect(reader.Ask("GET new")).To(HavePrefix("-MASTERDOWN"))
		Expect(reader.Ask("DBSIZE")).To(HavePrefix("-MASTERDOWN"))

		g.Heal()
		Expect(replica.Start(ctx)).To(Succeed())
		Eventually(func() string { return reader.Ask("GET new") }, testkit.Patience).Should(Equal(`"2"`))
	})
})
