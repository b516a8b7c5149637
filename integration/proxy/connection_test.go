package proxy_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/proxy/relay"
	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

// expectLongPipeline writes more than the proxy's windows and the sockets hold, before it reads.
func expectLongPipeline(c *testkit.Client) {
	GinkgoHelper()
	const count = 300
	value := strings.Repeat("x", 100<<10)
	c.SendRaw(strings.Repeat(string(resp.AppendCommand(nil, "ECHO", value)), count))
	for range count {
		Expect(c.Receive().Text).To(Equal(value))
	}
	large := strings.Repeat(value, 50)
	Expect(c.Do("ECHO", large).Text).To(Equal(large))
}

// transcript sends a script that ends in QUIT, and returns the replies.
func transcript(c *testkit.Client, script string) (replies []string) {
	c.SendRaw(script)
	for {
		reply, err := c.TryReceive(testkit.Patience)
		if err != nil {
			return replies
		}
		replies = append(replies, reply.String())
	}
}

// expectNoPopForNobody closes a client that is blocked.
func expectNoPopForNobody(leaving, staying *testkit.Client) {
	GinkgoHelper()
	leaving.Tell("BLPOP jobs 0")
	awaitBlocked(staying, 1)
	Expect(leaving.Close()).To(Succeed())
	awaitBlocked(staying, 0)
}

var _ = Describe("The proxy", func() {
	Context("in front of one node", Ordered, func() {
		var g *procgroup.Group
		var p *proxy
		BeforeAll(func() {
			opts := picketGroup(1, 1)
			opts.WriteSafety = "none"
			g = grouptest.Start(opts)
			p = startProxy(g)
		})

		It("answers as the node does", func() {
			script := strings.Join([]string{
				"FLUSHALL", "", "SET a 1", "NOSUCH", "GET", "CLIENT REPLY SKIP", "INCR a", "CLIENT REPLY OFF", "INCR a", "CLIENT REPLY ON", "CLIENT REPLY MAYBE",
				"EXEC", "MULTI", "MULTI", "INCR a", "SELECT 1", "EXEC", "GET a", "MULTI", "GET", "EXEC", "WATCH a", "MULTI", "DISCARD", "BLPOP none 0.01", "BLPOP none x",
				"UNSUBSCRIBE", "SUBSCRIBE", "SUBSCRIBE a b a", "PSUBSCRIBE c*", "SSUBSCRIBE d", "PING", "GET a", "UNSUBSCRIBE", "RESET", "GET a",
				"RPUSH l message b c", "LRANGE l 0 -1", `EVAL "return redis.error_reply('READONLY mine')" 0`, "WAIT 0 0", "QUIT", "PING", "",
			}, "\r\n")
			direct := transcript(testkit.Dial(g.Nodes()[0].Addr), script)
			Expect(len(direct)).To(BeNumerically(">", 30))
			Expect(transcript(p.dial(), script)).To(Equal(direct))
		})

		It("sends again no command that the node calls a write", func() {
			checked := 0
			for _, entry := range p.dial().Do("COMMAND").Items {
				if flags := entry.Items[2].Texts(); !slices.Contains(flags, "write") && !slices.Contains(flags, "may_replicate") || entry.Items[0].Text == "pfcount" {
					continue // PFCOUNT only fills a cache
				}
				s := relay.New(relay.Limits{Hold: testkit.Patience, Buffer: 1 << 20})
				s.FromClient(resp.AppendCommand(nil, entry.Items[0].Text, "k"), 0)
				s.Linked(0)
				s.FromNode([]byte("*0\r\n:0\r\n"), 0)
				s.Sent(len(s.ToNode()))
				s.Lost(0)
				Expect(string(s.ToClient())).To(HavePrefix("-UNCERTAIN"), entry.Items[0].Text)
				checked++
			}
			Expect(checked).To(BeNumerically(">", 100))
		})

		It("serves a client that writes a long pipeline before it reads", func() { expectLongPipeline(p.dial()) })

		It("unblocks a client that leaves", func() { expectNoPopForNobody(p.dial(), p.dial()) })

		It("answers a client that has shut its side", func() {
			c := p.dial()
			c.Tell("ECHO last")
			Expect(c.Conn.(*net.TCPConn).CloseWrite()).To(Succeed())
			Expect(c.Next()).To(Equal(`"last"`))
			Expect(c.Closed()).To(BeTrue())
		})

		It("passes MONITOR on", func() {
			monitor := p.dial("MONITOR")
			p.dial("SET seen 1")
			Eventually(monitor.Next).Should(ContainSubstring(`"seen"`))
		})

		It("leaves it to the node's protected mode to turn a remote client away", func() {
			conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", p.addr)
			if err != nil {
				testkit.Unavailable("the address 127.0.0.2")
			}
			remote := testkit.NewClient(conn)
			Expect(remote.Ask("GET a")).To(HavePrefix("-DENIED"))
			Expect(remote.Closed()).To(BeTrue())
		})

		It("keeps to its limits, and stops on SIGTERM", func() {
			small := startProxy(g, "--maxclients", "2", "--client-buffer-mb", "4")
			greedy, idle := small.dial("SETRANGE large 8000000 x"), small.dial("PING")
			Expect(small.dial().Next()).To(Equal("-ERR max number of clients reached"))
			greedy.Tell("GET large")
			Expect(greedy.Closed()).To(BeTrue())
			Expect(small.get("/metrics")).To(ContainSubstring(`picket_proxy_closed_clients_total{reason="buffer_limit"} 1`))
			Eventually(small.Terminate()).Should(gexec.Exit(0))
			Expect(idle.Closed()).To(BeTrue())
		})

		It("says why it is not ready, and fails what it has held for too long", func() {
			lost := launchProxy("other", g.SentinelAddrs()[0], "--hold", "50ms")
			Eventually(lost.get).WithArguments("/readyz").Should(ContainSubstring(`it has no group called "other"`))
			Expect(lost.get("/livez")).To(Equal("ok\n"))
			Expect(lost.dial().Ask("SET a 1")).To(HavePrefix("-ABORTED The proxy found no primary"))
		})
	})

	It("speaks TLS on both sides, and lends no client its own login", func() {
		authority := tlstest.NewAuthority()
		own := authority.Issue("any")
		opts := picketGroup(1, 1)
		secure := []string{"tls-cert-file " + own.CertFile, "tls-key-file " + own.KeyFile, "tls-ca-cert-file " + authority.CertFile, "tls-replication yes"}
		opts.NodeConfig = append([]string{"requirepass secret"}, secure...)
		opts.SentinelConfig = append([]string{"requirepass other", fmt.Sprintf("sentinel auth-pass %s secret", procgroup.DefaultName)}, secure...)
		opts.WriteSafety, opts.Access.TLS, opts.Access.Node.Password, opts.Access.Sentinel.Password = "none", authority.Client(own), "secret", "other"
		p := startProxy(grouptest.Start(opts), append(authority.Flags(own),
			"--cacert", authority.CertFile, "--cert", own.CertFile, "--key", own.KeyFile, "--password", "secret", "--sentinel-password", "other")...)
		dial := func(shown *tlstest.Identity) *testkit.Client {
			conn, err := tls.Dial("tcp", p.addr, authority.Client(shown))
			Expect(err).NotTo(HaveOccurred())
			return testkit.NewClient(conn)
		}

		c, leaving := dial(own), dial(own)
		Expect(c.Ask("GET a")).To(HavePrefix("-NOAUTH"))
		Expect(c.Ask("AUTH wrong")).To(HavePrefix("-WRONGPASS"))
		Expect(c.Ask("AUTH secret") + leaving.Ask("AUTH secret")).To(Equal("+OK+OK"))
		expectLongPipeline(c)
		expectNoPopForNobody(leaving, c)
		Expect(dial(nil).Closed()).To(BeTrue())
		Expect(c.Ask("QUIT")).To(Equal("+OK"))
		Eventually(p.Terminate()).Should(gexec.Exit(0))
	})

	DescribeTable("exits with 2 and names a bad flag", func(reason string, args ...string) {
		session := testkit.Run(testkit.Binary(), append([]string{"proxy", "-s", freeAddr(), "--listen", freeAddr()}, args...)...).Wait(testkit.Patience)
		Expect(session).To(gexec.Exit(2))
		Expect(session.Err).To(gbytes.Say(reason))
	},
		Entry(nil, "name one group"),
		Entry(nil, "--listen takes host:port", "g", "--listen", "6379"),
		Entry(nil, "--sentinel takes host:port", "g", "-s", "somewhere"),
		Entry(nil, "must be above zero", "g", "--hold", "0s"),
		Entry(nil, "need --tls-cert-file", "g", "--tls-key-file", "key.pem"),
	)
})
