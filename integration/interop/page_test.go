package interop

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("A sentinel's HTTP listener", func() {
	// watch starts a group, and returns the address of its first sentinel's listener.
	watch := func(opts procgroup.Options) (*procgroup.Group, string) {
		port := testkit.FreePort()
		opts.Nodes, opts.Sentinels = grouptest.PicketServer().Times(3), grouptest.PicketSentinel().Times(3)
		opts.ConfigFor = func(p *procgroup.Process) []string {
			if p.Sentinel && p.Index == 0 {
				return []string{fmt.Sprint("http-listen ", port)}
			}
			return nil
		}
		return start(opts), fmt.Sprintf("http://127.0.0.1:%d/", port)
	}
	get := func(url string) (string, error) {
		response, err := http.Get(url)
		if err != nil {
			return "", err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		return response.Status + "\n" + string(body), err
	}

	It("follows a failover in its metrics and in the page's data", func() {
		g, url := watch(procgroup.Options{WriteSafety: "replicated"})
		old := g.Nodes()[0]
		Expect(get(url + "readyz")).To(Equal("200 OK\nok\n"))
		Eventually(get).WithArguments(url + "metrics").Should(And(
			ContainSubstring(`picket_sentinel_protected{group="mymaster"} 1`),
			ContainSubstring(`picket_sentinel_promotable_replicas{group="mymaster"} 2`),
			ContainSubstring(`picket_sentinel_failovers_total{group="mymaster"} 0`),
			ContainSubstring(`picket_sentinel_replica_lag_bytes{addr="`+g.Nodes()[1].Addr),
		))

		old.Kill()
		promoted := grouptest.AwaitFailover(g, old)
		Eventually(get).WithArguments(url + "metrics").Should(And(
			ContainSubstring(`picket_sentinel_failovers_total{group="mymaster"} 1`),
			ContainSubstring(`picket_sentinel_instance_up{addr="`+promoted.Addr+`",group="mymaster",role="primary"} 1`),
			ContainSubstring(`picket_sentinel_instance_up{addr="`+old.Addr+`",group="mymaster",role="replica"} 0`),
		))
		Expect(get(url + "state.json")).To(ContainSubstring(`"from":"` + old.Addr + `","to":"` + promoted.Addr + `"`))
		Expect(get(url)).To(HavePrefix("200 OK\n<!doctype html>"))
		Expect(http.Post(url+"state.json", "text/plain", nil)).To(HaveHTTPStatus(http.StatusMethodNotAllowed))
	})

	It("shows a failover live in a browser, and names as text", Label("browser"), func(ctx SpecContext) {
		if !testkit.Soak() && os.Getenv("TEST_BROWSER") == "" {
			Skip("set TEST_BROWSER=1, as make test-clients does")
		}
		g, url := watch(procgroup.Options{Name: "orders", WriteSafety: "replicated", DownAfter: 2 * downAfter})
		startWriter(g)
		b := openBrowser(url)
		old, sentinel := grouptest.Settle(g), g.Sentinels()[0]
		Eventually(b.text("#summary")).Should(MatchRegexp(`(?s)^orders\s+Healthy.*replicated.*3 of 3`))
		Expect(b.text(".node.primary")()).To(ContainSubstring(old.Addr))
		b.screenshot("1-healthy")

		By("losing the primary while there is no majority")
		for _, s := range g.Sentinels()[1:] {
			s.Freeze()
		}
		old.Kill()
		Eventually(b.text("#summary")).Should(ContainSubstring("Primary down"))
		Eventually(b.text("#notices")).Should(ContainSubstring("NOQUORUM"))
		Expect(b.text("#failovers")()).To(ContainSubstring("no new primary yet"))
		Expect(b.text(".node.replica")()).To(MatchRegexp(`Lag\s+unknown`))
		b.screenshot("2-down")

		By("failing over")
		for _, s := range g.Sentinels()[1:] {
			s.Resume()
		}
		promoted := grouptest.AwaitFailover(g, old)
		Eventually(b.text(".node.primary")).Should(ContainSubstring(promoted.Addr))
		Eventually(b.text("#failovers")).Should(ContainSubstring(old.Addr + " → " + promoted.Addr))
		Expect(b.text("#sentinels")()).To(ContainSubstring("epoch"))
		b.screenshot("3-failed-over")

		By("switching over, on a narrow, dark screen")
		Expect(old.Start(ctx)).To(Succeed())
		grouptest.Settle(g)
		must(sentinel, "SENTINEL", "FAILOVER", g.Name())
		Eventually(func() int { return strings.Count(b.text("#failovers")(), "→") }).Should(BeNumerically(">=", 2))
		grouptest.Settle(g)
		b.call("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": "dark"}}})
		b.resize(390, 1700)
		Expect(b.evaluate("document.documentElement.scrollWidth")).To(Equal("390"))
		b.screenshot("4-narrow")
		b.resize(1280, 1080)

		By("showing a name that looks like markup")
		const name = `<b/id="markup">&amp;#?</b>`
		must(sentinel, "SENTINEL", "MONITOR", name, "127.0.0.1", testkit.FreePort(), 1)
		Eventually(b.text("#groups")).Should(ContainSubstring(name))
		b.screenshot("5-groups")
		b.evaluate(`document.querySelector("#groups a:not([aria-current])").click()`)
		Eventually(b.text("h1")).Should(Equal(name))
		Expect(b.text("#events")()).To(ContainSubstring(name))
		Expect(b.evaluate(`document.getElementById("markup")`)).To(Equal("null"))

		By("losing the sentinel")
		sentinel.Kill()
		Eventually(b.text("#connection")).Should(Equal("Sentinel not answering"))
		b.screenshot("6-lost")
		Expect(b.errors).To(BeEmpty())
	})
})
