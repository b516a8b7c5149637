package failover_test

import (
	"fmt"
	"os"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/onsi/gomega/types"

	"picket/internal/drill"
	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

func redisGroup(shapes ...func(*procgroup.Options)) procgroup.Options {
	opts := procgroup.Options{Nodes: grouptest.RedisServer().Times(3), Sentinels: grouptest.RedisSentinel().Times(3)}
	for _, shape := range shapes {
		shape(&opts)
	}
	return opts
}

func startBriskly(opts procgroup.Options) *procgroup.Group {
	GinkgoHelper()
	g := grouptest.Launch(opts)
	grouptest.Hurry(g.Sentinels()...)
	grouptest.Settle(g)
	return g
}

// against runs a command on a group, through its first sentinel.
func against(g *procgroup.Group, args ...string) *gexec.Session {
	GinkgoHelper()
	return picket(append(args, "--sentinel", g.Sentinels()[0].Addr)...)
}

func status(g *procgroup.Group, flags ...string) inspect.Group {
	GinkgoHelper()
	session := against(g, append([]string{"status", "--json"}, flags...)...)
	Expect(session).To(gexec.Exit(0))
	groups := decode[struct{ Groups []inspect.Group }](session).Groups
	Expect(groups).To(HaveLen(1))
	return groups[0]
}

// doctor polls the doctor's output, led by its exit status.
func doctor(g *procgroup.Group, flags ...string) func() string {
	return func() string {
		session := against(g, append([]string{"doctor", "--sample", "20ms"}, flags...)...)
		return fmt.Sprintf("exit %d\n%s", session.ExitCode(), session.Out.Contents())
	}
}

func finds(exit int, patterns ...string) types.GomegaMatcher {
	all := []types.GomegaMatcher{HavePrefix("exit %d\n", exit)}
	for _, pattern := range patterns {
		all = append(all, MatchRegexp(pattern))
	}
	return And(all...)
}

func must(p *procgroup.Process, args ...any) {
	GinkgoHelper()
	Expect(p.Do(ctx, args...).Err()).To(Succeed())
}

const minimalSentinelACL = "allchannels +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info " +
	"+client|setname +client|kill +script|kill"

// secure turns on passwords, a narrow user for the sentinels, and mutual TLS. It returns the flags that a command then needs.
func secure(opts *procgroup.Options) []string {
	authority := tlstest.NewAuthority()
	own := authority.Issue("localhost")
	tls := []string{"tls-cert-file " + own.CertFile, "tls-key-file " + own.KeyFile, "tls-ca-cert-file " + authority.CertFile, "tls-replication yes"}
	opts.NodeConfig = append([]string{"appendonly yes", "requirepass node-secret", "masterauth node-secret", "user watcher on >watch " + minimalSentinelACL}, tls...)
	opts.SentinelConfig = append([]string{"requirepass sentinel-secret", "sentinel auth-user mymaster watcher", "sentinel auth-pass mymaster watch"}, tls...)
	opts.Access = inspect.Access{Node: inspect.Login{Password: "node-secret"}, Sentinel: inspect.Login{Password: "sentinel-secret"}, TLS: authority.Client(own)}
	return []string{"--password", "node-secret", "--sentinel-password", "sentinel-secret", "--cacert", authority.CertFile, "--cert", own.CertFile, "--key", own.KeyFile}
}

var _ = DescribeTableSubtree("With passwords and mutual TLS on", Ordered, func(options func() procgroup.Options, protected bool) {
	var (
		g                *procgroup.Group
		flags            []string
		primary, replica *procgroup.Process
	)
	BeforeAll(func() {
		opts := options()
		opts.DownAfter = procgroup.DefaultDownAfter
		flags = secure(&opts)
		g = startBriskly(opts)
	})
	BeforeEach(func() {
		primary = grouptest.Settle(g)
		replica = g.Others(primary)[0]
	})

	It("status shows the whole group from one sentinel", func() {
		group := status(g, flags...)
		Expect(group.Primary.Addr).To(Equal(primary.Addr))
		Expect(group.Quorum).To(Equal(2))
		Expect(group.Protected).To(Equal(protected))
		Expect(group.Replicas).To(And(HaveLen(2), HaveEach(And(HaveField("Member", protected), HaveField("LagBytes", Not(BeNil()))))))
		Expect(group.Sentinels).To(And(HaveLen(3), HaveEach(HaveField("Primary", primary.Addr))))
		Expect(against(g, append([]string{"status"}, flags...)...).Out).To(gbytes.Say(`3 of 3 sentinels are up(?s).*primary +%s.* ok`, primary.Addr))
	})

	It("a missing password, missing TLS and an unknown group are named", func() {
		Expect(against(g, append([]string{"status"}, flags[4:]...)...).Err).To(gbytes.Say("needs a password"))
		Expect(against(g, append([]string{"status", "other"}, flags...)...).Err).To(gbytes.Say(`no group called "other".*mymaster`))
		session := against(g, "doctor")
		Expect(session).To(gexec.Exit(3))
		Expect(session.Err).To(gbytes.Say("TLS"))
	})

	It("doctor passes a sound group, and changes nothing", func() {
		before, err := os.ReadFile(replica.ConfigPath())
		Expect(err).NotTo(HaveOccurred())
		Eventually(doctor(g, flags...)).Should(finds(0, "OK: a failover of mymaster would work"))
		Expect(os.ReadFile(replica.ConfigPath())).To(Equal(before))
		Expect(primary.Info(ctx, "persistence")).To(HaveKeyWithValue("rdb_changes_since_last_save", "0"))
	})

	It("doctor finds a permission that a failover needs", func() {
		must(replica, "ACL", "SETUSER", "watcher", "-config|rewrite")
		DeferCleanup(must, replica, "ACL", "SETUSER", "watcher", "+config|rewrite")
		Eventually(doctor(g, flags...)).Should(finds(2, replica.Addr+" would refuse CONFIG REWRITE .*watcher", "ACL SETUSER"))
	})

	It("doctor finds a primary that could not follow its successor", func() {
		must(primary, "CONFIG", "SET", "masterauth", "")
		DeferCleanup(must, primary, "CONFIG", "SET", "masterauth", "node-secret")
		Eventually(doctor(g, flags...)).Should(finds(2, primary.Addr+" has no masterauth"))
	})

	It("doctor finds a primary without persistence", func() {
		must(primary, "CONFIG", "SET", "appendonly", "no")
		DeferCleanup(must, primary, "CONFIG", "SET", "appendonly", "yes")
		Eventually(doctor(g, flags...)).Should(finds(1, "keeps nothing on disk", "appendonly yes"))
	})

	It("doctor finds a backlog that is small for the write rate", func() {
		stop, done := make(chan struct{}), make(chan struct{})
		go func() {
			defer close(done)
			for {
				select {
				case <-stop:
					return
				default:
					primary.Do(ctx, "SET", "big", strings.Repeat("x", 50_000))
				}
			}
		}()
		defer func() { close(stop); <-done }()
		must(replica, "CONFIG", "SET", "repl-backlog-size", "16kb")
		DeferCleanup(must, replica, "CONFIG", "SET", "repl-backlog-size", "1mb")
		Eventually(doctor(g, flags...)).Should(finds(1, `16.0 KB backlog of `+replica.Addr, `repl-backlog-size to at least \d+mb`))
	})

	It("doctor finds sentinels that disagree", func() {
		must(g.Sentinels()[1], "SENTINEL", "SET", g.Name(), "quorum", 3)
		DeferCleanup(must, g.Sentinels()[1], "SENTINEL", "SET", g.Name(), "quorum", 2)
		Eventually(doctor(g, flags...)).Should(finds(1, "quorum is . on sentinel"))
	})

	It("doctor finds that no replica could be promoted", func() {
		for _, node := range g.Others(primary) {
			must(node, "CONFIG", "SET", "replica-priority", 0)
			DeferCleanup(must, node, "CONFIG", "SET", "replica-priority", 100)
		}
		Eventually(doctor(g, flags...)).Should(finds(2, "no replica could be promoted", "replica-priority is 0"))
	})

	It("switchover refuses a target that is no replica", func() {
		session := against(g, append([]string{"switchover", g.Name(), "--to", g.Sentinels()[1].Addr}, flags...)...)
		Expect(session).To(gexec.Exit(1))
		Expect(session.Err).To(gbytes.Say("is no replica of mymaster"))
	})

	It("switchover promotes the target, and reports the pause", func() {
		_, target := byRunID(g.Others(primary)) // the one that a sentinel would pass over
		Eventually(doctor(g, flags...)).Should(finds(0))

		session := against(g, append([]string{"switchover", g.Name(), "--json", "--to", target.Addr}, flags...)...)

		Expect(session).To(gexec.Exit(0))
		Expect(decode[inspect.Switch](session)).To(And(HaveField("From", primary.Addr), HaveField("To", target.Addr),
			HaveField("Protected", protected), HaveField("PauseMillis", BeNumerically(">", 0))))
		Expect(field(target, "role")()).To(Equal("master"))
		Expect(target.Do(ctx, "CONFIG", "GET", "replica-priority").StringSlice()).To(ContainElement("100"))
		Expect(os.ReadFile(target.ConfigPath())).NotTo(MatchRegexp(`(?m)^replica-priority 1$`))
	})
},
	Entry("Picket", func() procgroup.Options { return picketGroup(replicated) }, true),
	Entry("Redis", func() procgroup.Options { return redisGroup() }, false),
)

var _ = DescribeTableSubtree("picket doctor on", func(options func(...func(*procgroup.Options)) procgroup.Options) {
	It("warns of one dead voter, and finds that two end the majority", func() {
		g := startBriskly(options())
		g.Sentinels()[2].Kill()
		Eventually(doctor(g)).Should(finds(1, g.Sentinels()[2].Addr+" is down, and still counts"))
		Expect(status(g).Sentinels).To(ContainElement(And(HaveField("Addr", g.Sentinels()[2].Addr), HaveField("Alive", false))))
		g.Sentinels()[1].Kill()
		Eventually(doctor(g)).Should(finds(2, "CRITICAL: mymaster: 1 of 3 sentinels are up, and a failover needs 2"))
	})

	It("finds an announced address at which nothing answers", func() {
		nowhere := testkit.FreePort()
		g := startBriskly(options(func(opts *procgroup.Options) { opts.Sentinels = opts.Sentinels[:1] }))
		g.Nodes()[2].Kill()
		config, err := os.OpenFile(g.Nodes()[2].ConfigPath(), os.O_APPEND|os.O_WRONLY, 0)
		Expect(err).NotTo(HaveOccurred())
		Expect(fmt.Fprintln(config, "replica-announce-port", nowhere)).Error().NotTo(HaveOccurred())
		Expect(config.Close()).To(Succeed())
		Expect(g.Nodes()[2].Start(ctx)).To(Succeed())
		Eventually(doctor(g)).Should(MatchRegexp(`nothing answers at the address that it announces, 127.0.0.1:%d\n.*replica-announce`, nowhere))
	})
},
	Entry("Picket", func(shapes ...func(*procgroup.Options)) procgroup.Options { return picketGroup(replicated, shapes...) }),
	Entry("Redis", redisGroup),
)

var _ = Describe("picket doctor", func() {
	It("finds sentinels that name different primaries", func() {
		g := grouptest.Start(picketGroup(replicated, drill.Cuttable))
		old := grouptest.Settle(g)
		g.Isolate(old, g.Sentinels()[0])
		grouptest.AwaitFailover(g, old)
		Eventually(doctor(g)).Should(finds(2, fmt.Sprintf("sentinel %s takes %s for the primary", g.Sentinels()[0].Addr, old.Addr)))
	})

	It("says so when it is pointed at a data node", func() {
		session := picket("doctor", "--sentinel", testkit.StartPicket().Addr)
		Expect(session).To(gexec.Exit(3))
		Expect(session.Err).To(gbytes.Say("a data node, not a sentinel"))
	})
})

var _ = Describe("picket switchover", func() {
	It("passes on the sentinel's refusal, and leaves the primary alone", func() {
		g := grouptest.Start(picketGroup(replicated, priorities("100", "0", "0")))
		session := against(g, "switchover", g.Name())
		Expect(session).To(gexec.Exit(1))
		Expect(session.Err).To(gbytes.Say("NOGOODSLAVE"))
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(g.Nodes()[0]))
	})
})
