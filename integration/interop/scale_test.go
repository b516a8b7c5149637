package interop

import (
	"fmt"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("Three sentinels", func() {
	It("watch many groups over shared links, and fail them all over at once", func(ctx SpecContext) {
		groups := 8
		if testkit.Soak() {
			groups = 200
		}
		var config []string
		var primaries, replicas []*testkit.Node
		for i := range groups {
			primary := testkit.StartRedis("--loglevel", "warning")
			replica := testkit.StartRedis("--loglevel", "warning", "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
			primaries, replicas = append(primaries, primary), append(replicas, replica)
			config = append(config,
				fmt.Sprintf("sentinel monitor group%d 127.0.0.1 %d 2", i, primary.Port),
				fmt.Sprintf("sentinel down-after-milliseconds group%d 2000", i),
				fmt.Sprintf("sentinel failover-timeout group%d 5000", i))
		}
		for _, replica := range replicas {
			Eventually(replica.Dial().Info).WithArguments("master_link_status").Should(Equal("up"))
		}
		g := grouptest.Start(procgroup.Options{Nodes: grouptest.RedisServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(3), SentinelConfig: config})

		count := func(s *procgroup.Process, text string, command ...any) func() int {
			return func() int { reply, _ := s.Do(ctx, command...).Text(); return strings.Count(reply, text) }
		}
		for _, s := range g.Sentinels() {
			Eventually(count(s, "slaves=1,sentinels=3", "INFO")).Should(Equal(groups + 1))
			Eventually(count(s, "name=sentinel-", "CLIENT", "LIST")).Should(Equal(2), "one link from each peer")
		}

		for _, primary := range primaries {
			primary.Kill()
		}
		for _, s := range g.Sentinels() {
			c := testkit.Dial(s.Addr)
			for i, replica := range replicas {
				Eventually(c.Ask).WithArguments(fmt.Sprint("SENTINEL get-master-addr-by-name group", i)).
					Should(Equal(fmt.Sprintf(`["127.0.0.1" "%d"]`, replica.Port)))
			}
		}
		for _, replica := range replicas {
			Expect(replica.Dial().Ask("SET key value")).To(Equal("+OK"))
		}
		Expect(g.Primary(ctx)).To(Equal(g.Nodes()[0]), "the healthy group is left alone")
	})
})
