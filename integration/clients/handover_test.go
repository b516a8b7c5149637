package clients

import (
	"context"
	"io"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("A switchover", func() {
	var g *procgroup.Group
	var old *procgroup.Process
	var busy, other *testkit.Client

	expectBareClose := func(c *testkit.Client) {
		GinkgoHelper()
		reply, err := c.TryReceive(testkit.Patience)
		Expect(err).To(MatchError(io.EOF), "it got %s", reply)
	}
	// begin returns once the primary has the sentinel's seal, and waits with it.
	begin := func() {
		GinkgoHelper()
		Expect(other.Ask("RPUSH jobs first")).To(Equal(":1"))
		Expect(busy.Ask("BLPOP jobs 0")).To(Equal(`["jobs" "first"]`))
		Expect(g.Sentinels()[0].Do(context.Background(), "SENTINEL", "FAILOVER", g.Name()).Err()).To(Succeed())
		Eventually(func() string { return other.Do("CLIENT", "LIST").Text }).Should(MatchRegexp(`flags=b .* cmd=picket `))
	}

	BeforeEach(func() {
		g = grouptest.Start(procgroup.Options{
			Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1), WriteSafety: "replicated", DownAfter: 4 * time.Second,
		})
		old = grouptest.Settle(g)
		busy, other = testkit.Dial(old.Addr), testkit.Dial(old.Addr)
	})

	It("lets a worker record the job that it has taken, and hands out no more", func() {
		idle := testkit.Dial(old.Addr)
		idle.Tell("BLPOP more 0")
		begin()
		Expect(other.Ask("RPUSH more second")).To(Equal(":1"))
		Expect(busy.Ask("SADD done first")).To(Equal(":1"))
		busy.Tell("BLPOP more 0")

		expectBareClose(busy)
		expectBareClose(idle)
		next := testkit.Dial(grouptest.AwaitFailover(g, old).Addr)
		Expect(next.Ask("SMEMBERS done") + next.Ask("LRANGE more 0 -1")).To(Equal(`["first"]["second"]`))
	})

	It("goes ahead without a worker whose job is long, and closes it before it can be refused", func() {
		begin()
		Eventually(func() string { return other.Ask("SET k v") }).Should(HavePrefix("-READONLY"))
		busy.Tell("SADD done first")
		expectBareClose(busy)
	})
})
