package clients

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func freeAddr() string { return "127.0.0.1:" + strconv.Itoa(testkit.FreePort()) }

func writeFile(name, text string) string {
	GinkgoHelper()
	path := filepath.Join(GinkgoT().TempDir(), name)
	Expect(os.WriteFile(path, []byte(text), 0o600)).To(Succeed())
	return path
}

func plainClient(addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, ReadTimeout: time.Second})
	DeferCleanup(client.Close)
	return client
}

var _ = Describe("operators' tools", func() {
	It("the Prometheus exporter scrapes a primary, a replica and a sentinel without error", func(ctx SpecContext) {
		exporter := installed("prometheus-redis-exporter")
		g := startGroup()
		primary := grouptest.Settle(g)
		Expect(primary.Do(ctx, "SET", "k", "v").Err()).To(Succeed())
		for addr, metric := range map[string]string{
			primary.Addr:              `redis_db_keys{db="db0"} 1`,
			g.Others(primary)[0].Addr: `redis_master_link_up{`,
			g.Sentinels()[0].Addr:     `redis_sentinel_master_ok_slaves{`,
		} {
			listen := freeAddr()
			session := testkit.Run(exporter, "-redis.addr", addr, "-web.listen-address", listen)
			Eventually(func() (string, error) {
				response, err := http.Get("http://" + listen + "/metrics")
				if err != nil {
					return "", err
				}
				defer response.Body.Close()
				body, err := io.ReadAll(response.Body)
				return string(body), err
			}).Should(And(ContainSubstring("\nredis_up 1\n"), ContainSubstring(`redis_exporter_last_scrape_error{err=""} 0`), ContainSubstring(metric)))
			for line := range strings.Lines(string(session.Err.Contents())) {
				// Redis's sentinel has no LATENCY either, and the exporter notes that once.
				if !g.At(addr).Sentinel || !strings.Contains(line, "unknown command 'LATENCY'") {
					Expect(line).NotTo(ContainSubstring("level=error"))
				}
			}
		}
	})

	It("an HAProxy role check follows the primary", func() {
		haproxy := installed("haproxy")
		g, front := startGroup(), freeAddr()
		config := `defaults
  mode tcp
  timeout connect 1s
  timeout client 30s
  timeout server 30s
listen primary
  bind ` + front + `
  option tcp-check
  tcp-check send PING\r\n
  tcp-check expect string +PONG
  tcp-check send info\ replication\r\n
  tcp-check expect string role:master
  tcp-check send QUIT\r\n
  tcp-check expect string +OK
`
		for _, node := range g.Nodes() {
			config += fmt.Sprintf("  server %s %s check inter 200ms fall 1 rise 1\n", node.Name, node.Addr)
		}
		testkit.Run(haproxy, "-db", "-f", writeFile("haproxy.cfg", config))
		client := plainClient(front)
		throughFailovers(g, produce(func(ctx context.Context, name string) error { return client.Set(ctx, "k", name, 0).Err() }))
	})

	It("twemproxy spreads keys over three nodes", func(ctx SpecContext) {
		nutcracker, front := installed("nutcracker"), freeAddr()
		config := "pool:\n  listen: " + front + "\n  redis: true\n  distribution: ketama\n  hash: murmur\n  servers:\n"
		var nodes []*testkit.Node
		for i := range 3 {
			nodes = append(nodes, testkit.StartPicket())
			config += fmt.Sprintf("   - %s:1 shard%d\n", nodes[i].Addr, i)
		}
		testkit.Run(nutcracker, "-c", writeFile("nutcracker.yml", config), "-a", "127.0.0.1", "-s", strconv.Itoa(testkit.FreePort()))
		Eventually(func() int {
			return testkit.Run(testkit.Peer("redis-cli"), "-u", "redis://"+front, "PING").Wait().ExitCode()
		}).Should(BeZero())

		client, keys := testkit.Dial(front), []string{}
		for i := range 300 {
			keys = append(keys, strconv.Itoa(i))
			Expect(client.Do("SET", keys[i], keys[i]).Text).To(Equal("OK"))
		}
		Expect(client.Do(append([]string{"MGET"}, keys...)...).Texts()).To(Equal(keys))
		for _, node := range nodes {
			Expect(node.Dial().Do("DBSIZE").Int).To(BeNumerically("~", 100, 60))
		}
	})

	It("the whole default redis-benchmark, and redis-cli --pipe, run without error", func() {
		benchmark, node := testkit.Peer("redis-benchmark"), testkit.StartPicket()
		session := testkit.Run(benchmark, "-p", strconv.Itoa(node.Port), "-n", "500", "-q")
		Eventually(session).Should(gexec.Exit(0))
		Expect(string(session.Out.Contents())).To(ContainSubstring("MSET (10 keys): "))
		Expect(session.Err.Contents()).To(BeEmpty())

		input := writeFile("commands", strings.Repeat("INCR piped\r\n", 20_000))
		Eventually(testkit.Run("sh", "-c", `"$0" -p "$1" --pipe < "$2"`, testkit.Peer("redis-cli"), strconv.Itoa(node.Port), input)).Should(gexec.Exit(0))
		client := node.Dial()
		Expect(client.Ask("GET piped")).To(Equal(`"20000"`))
		Expect(client.Info("total_error_replies")).To(Equal("0"))
	})
})
