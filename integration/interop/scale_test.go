package interop

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
	"picket/server"
)

// embedNode runs a data node inside this process, since hundreds of processes would starve a small machine.
func embedNode(args ...string) *server.Server {
	GinkgoHelper()
	base := testkit.NodeArgs(testkit.FreePort(), GinkgoT().TempDir())
	cfg, err := server.LoadConfig(append(base, args...)...)
	Expect(err).NotTo(HaveOccurred())
	node, err := server.New(cfg, zerolog.Nop())
	Expect(err).NotTo(HaveOccurred())
	go func() { _ = node.Run(context.Background()) }()
	DeferCleanup(node.Close)
	Eventually(node.Ready()).Should(BeClosed())
	return node
}

func portOf(node *server.Server) string { return strconv.Itoa(node.Addr().(*net.TCPAddr).Port) }

var _ = Describe("Three sentinels", func() {
	It("watch many groups over shared links, and fail them all over at once", func(ctx SpecContext) {
		const poll = 250 * time.Millisecond
		groups, patience := 8, time.Second
		if testkit.Soak() {
			groups, patience = 200, 5*time.Second
		}
		var config []string
		var primaries, replicas []*server.Server
		for i := range groups {
			primary := embedNode()
			primaries, replicas = append(primaries, primary), append(replicas, embedNode("--replicaof", "127.0.0.1", portOf(primary)))
			config = append(config,
				fmt.Sprintf("sentinel monitor group%d 127.0.0.1 %s 2", i, portOf(primary)),
				fmt.Sprintf("sentinel down-after-milliseconds group%d %d", i, patience.Milliseconds()))
		}
		g := grouptest.Start(procgroup.Options{
			Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(3),
			SentinelConfig: config, DownAfter: patience,
		})

		for _, s := range g.Sentinels() {
			c := testkit.Dial(s.Addr)
			count := func(command, text string) int { return strings.Count(c.Ask(command), text) }
			Eventually(count).WithArguments("SENTINEL MASTERS", `"members" "2" "voters" "3"`).WithPolling(poll).Should(Equal(groups + 1))
			Eventually(count).WithArguments("CLIENT LIST", "name=sentinel-").Should(Equal(2), "one link from each peer")
		}

		By("stopping every primary")
		var stopping sync.WaitGroup
		for _, primary := range primaries {
			stopping.Go(func() { _ = primary.Close() })
		}
		stopping.Wait()
		for _, s := range g.Sentinels() {
			c := testkit.Dial(s.Addr)
			for i, replica := range replicas {
				Eventually(c.Ask).WithArguments(fmt.Sprint("SENTINEL get-master-addr-by-name group", i)).
					Should(Equal(`["127.0.0.1" "` + portOf(replica) + `"]`))
			}
		}
		for _, replica := range replicas {
			Eventually(testkit.Dial(replica.Addr().String()).Ask).WithArguments("SET key value").Should(Equal("+OK"))
		}
		Expect(g.Primary(ctx)).To(BeIdenticalTo(g.Nodes()[0]), "the healthy group is left alone")
	})
})
