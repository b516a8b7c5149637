package proxy_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func awaitBlocked(c *testkit.Client, n int) {
	GinkgoHelper()
	Eventually(c.Info).WithArguments("blocked_clients").Should(Equal(fmt.Sprint(n)))
}

var _ = Describe("Behind the proxy", func() {
	DescribeTable("no client notices a switchover, or the primary's shutdown", func(mode string) {
		opts := picketGroup(3, 3)
		opts.WriteSafety, opts.NodeConfig = mode, []string{"user app on >secret ~* &* +@all -@admin"}
		g := grouptest.Start(opts)
		p, other := startProxy(g), startProxy(g)

		settled := p.dial("HELLO 3 AUTH app secret SETNAME mine", "SELECT 3", `EVAL "return 2" 0`)
		queuing := p.dial("MULTI", "INCR queued")
		watching := p.dial("WATCH watched")
		caching := p.dial("HELLO 3", "CLIENT TRACKING ON")
		subscribers := []*testkit.Client{p.dial("SUBSCRIBE news"), p.dial("HELLO 3", "PSUBSCRIBE n*")}
		popping, reading, admin := p.dial(), p.dial(), p.dial()
		popping.Tell("BLPOP jobs 0")
		reading.Tell("XREAD BLOCK 0 STREAMS events $")
		awaitBlocked(admin, 2)
		pushers := []*pusher{
			push(p.dial(), "RPUSH", "single", 1, false), push(p.dial(), "RPUSH", "piped", 20, false), push(p.dial(), "RPUSH", "whole", 5, true),
			push(other.dial(), "PUBLISH", "news", 2, false),
		}

		awaitProgress(pushers...)
		fill(admin, 500)
		Expect(scanAll(admin, func() { switchOver(g) })).To(HaveLen(500))
		awaitProgress(pushers...)
		Expect(grouptest.Settle(g).Stop(ctx)).To(Succeed())
		awaitProgress(pushers...)

		for _, pusher := range pushers[:3] {
			Expect(pusher.audit(admin)).To(BeEmpty())
		}
		pushers[3].stop()
		for _, c := range subscribers {
			for i := range pushers[3].replies {
				message := c.Receive().Texts()
				Expect(message[len(message)-1]).To(Equal(fmt.Sprint(i + 1)))
			}
		}
		Expect(settled.Ask("CLIENT INFO")).To(MatchRegexp("name=mine .* db=3 .* user=app .* resp=3"))
		Expect(settled.Ask("EVALSHA 7f923f79fe76194c868d7e1d0820de36700eb649 0")).To(Equal(":2"))
		Expect(queuing.Ask("EXEC")).To(Equal("[:1]"))
		Expect(admin.Ask("RPUSH jobs one") + admin.Ask("XADD events 1-1 a b")).To(Equal(`:1"1-1"`))
		Expect(popping.Next()).To(Equal(`["jobs" "one"]`))
		Expect(reading.Next()).To(ContainSubstring("1-1"))

		By("failing what cannot be restored")
		Expect(watching.Ask("MULTI") + watching.Ask("SET watched 1") + watching.Ask("EXEC") + watching.Ask("EXISTS watched")).To(Equal("+OK+QUEUEDnil:0"))
		Expect(caching.Closed()).To(BeTrue())
		Expect(p.get("/metrics")).To(And(ContainSubstring("picket_proxy_primary_changes_total 2\n"), ContainSubstring("picket_proxy_uncertain_commands_total 0\n")))
	}, Entry(nil, "replicated"), Entry(nil, "fenced"))

	It("a crash costs only the commands whose outcome is unknown, and subscribers are told", func() {
		opts := picketGroup(3, 3)
		opts.WriteSafety, opts.DownAfter = "replicated", 500*time.Millisecond
		g := grouptest.Start(opts)
		p, primary := startProxy(g), grouptest.Settle(g)
		idle, subscriber, popping, reading := p.dial("SELECT 1", "SET k v"), p.dial("SUBSCRIBE news"), p.dial(), p.dial()
		popping.Tell("BLPOP jobs 0")
		reading.Tell("XREAD BLOCK 0 STREAMS events 0")
		awaitBlocked(idle, 2)
		pushers := []*pusher{push(p.dial(), "RPUSH", "piped", 20, false), push(p.dial(), "RPUSH", "whole", 5, true)}
		awaitProgress(pushers...)

		procgroup.KillAll(primary, g.Sentinels()[0])
		Expect(idle.Ask("GET k")).To(Equal(`"v"`))
		Expect(popping.Next()).To(HavePrefix("-UNCERTAIN"))
		Expect(subscriber.Closed()).To(BeTrue())
		Expect(popping.Ask("XADD events 1-1 a b")).To(Equal(`"1-1"`))
		Expect(reading.Next()).To(ContainSubstring("1-1"))
		awaitProgress(pushers...)
		for _, pusher := range pushers {
			Expect(pusher.audit(popping)).To(Or(BeEmpty(), HaveEach("UNCERTAIN")))
		}
	})

	It("Redis runs no write twice, and what it refuses is sent again", func() {
		g := grouptest.Launch(procgroup.Options{Nodes: grouptest.RedisServer().Times(2), Sentinels: grouptest.RedisSentinel().Times(1)})
		grouptest.Hurry(g.Sentinels()...)
		old := grouptest.Settle(g)
		p := startProxy(g)
		popping, admin := p.dial(), p.dial()
		popping.Tell("BLPOP jobs 0")
		awaitBlocked(admin, 1)
		pushers := []*pusher{push(p.dial(), "RPUSH", "piped", 20, false), push(p.dial(), "RPUSH", "whole", 5, true)}
		awaitProgress(pushers...)

		By("swapping the roles with FAILOVER, which loses nothing, and telling the sentinel")
		Expect(old.Do(ctx, "FAILOVER").Err()).To(Succeed())
		Eventually(func() string { fields, _ := old.Info(ctx); return fields["master_link_status"] }).Should(Equal("up"))
		sentinel, successor := g.Sentinels()[0], g.Others(old)[0]
		Expect(sentinel.Do(ctx, "SENTINEL", "REMOVE", g.Name()).Err()).To(Succeed())
		Expect(sentinel.Do(ctx, "SENTINEL", "MONITOR", g.Name(), successor.Host(), successor.Port(), 1).Err()).To(Succeed())
		awaitProgress(pushers...)
		for _, pusher := range pushers {
			Expect(pusher.audit(admin)).NotTo(ContainElement("READONLY"))
		}
		Expect(p.get("/metrics")).To(MatchRegexp("picket_proxy_resent_commands_total [1-9]"))
	})

	It("a drill's switchover has no refused and no uncertain write", func() {
		session := testkit.Run(testkit.Binary(), "drill", "switchover", "--proxy", "--json").Wait(2 * testkit.Patience)
		Expect(session).To(gexec.Exit(0))
		var report drill.Report
		Expect(json.Unmarshal(session.Out.Contents(), &report)).To(Succeed())
		tally := report.Runs[0].Tally
		Expect(report.Proxy).To(BeTrue())
		Expect(tally.Acknowledged).To(BeNumerically(">", 0))
		Expect(tally.Refused + tally.Uncertain).To(BeZero())
	})

	It("the first address that picket up prints serves a plain client, in a folder from before the proxy too", func() {
		dir := GinkgoT().TempDir()
		var claims []procgroup.Port
		ports := func() map[string]int {
			byName := map[string]int{}
			for _, name := range []string{"node1", "node2", "node3", "sentinel1", "sentinel2", "sentinel3"} {
				port, err := procgroup.ClaimPort(0)
				Expect(err).NotTo(HaveOccurred())
				byName[name], claims = port.Number, append(claims, port)
			}
			return byName
		}
		nodes := ports()
		layout, err := json.Marshal(map[string]any{"format": 1, "ports": nodes, "http_ports": ports()})
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(filepath.Join(dir, "ports.json"), layout, 0o600)).To(Succeed())
		for _, port := range claims { // picket up claims them itself
			port.Release()
		}

		session := testkit.Run(testkit.Binary(), "up", "--dir", dir)
		Eventually(session.Out).Should(gbytes.Say(`Connect: +redis-cli(?s).*node1 +primary +127.0.0.1:%d .*Ready`, nodes["node1"]))
		c := testkit.Dial(string(regexp.MustCompile(`127\.0\.0\.1:\d+`).Find(session.Out.Contents())))
		Expect(c.Ask("INCR n")).To(Equal(":1"))
		Expect(c.Ask("PROXIED")).To(ContainSubstring("through picket proxy"))
		Eventually(session.Interrupt()).Should(gexec.Exit(0))
	})
})
