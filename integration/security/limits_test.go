package security_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

const megabyte = 1 << 20

// peak is the most memory that the process has had resident.
func (p process) peak() int {
	GinkgoHelper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Command.Process.Pid))
	if err != nil {
		Skip("this system does not tell a process's peak memory")
	}
	return found(`VmHWM:\s*(\d+)`, string(status)) << 10
}

func found(pattern, text string) int {
	GinkgoHelper()
	Expect(text).To(MatchRegexp(pattern))
	n, err := strconv.Atoi(regexp.MustCompile(pattern).FindStringSubmatch(text)[1])
	Expect(err).NotTo(HaveOccurred())
	return n
}

func infoNumber(c *testkit.Client, field string) int {
	GinkgoHelper()
	return found(`(\d+)`, c.Info(field))
}

// numbered is a command followed by count distinct words, each after lead if that is set.
func numbered(command string, count int, lead ...string) []string {
	args := strings.Fields(command)
	for i := range count {
		args = append(append(args, lead...), fmt.Sprintf("name:%07d", i))
	}
	return args
}

// offer sends what the other side will take soon, and reads nothing.
func offer(c *testkit.Client, data []byte) {
	_ = c.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
	_, _ = c.Write(data) // it may be closed or held back
}

var _ = DescribeTable("a client that has not logged in and never reads costs little", func(program, line string) {
	p := start(program, "--requirepass", "sesame")
	admin, before := p.dial("AUTH sesame"), p.peak()
	guest := p.dial()
	offer(guest, []byte(strings.Repeat(line, 8*megabyte/len(line))))
	Expect(admin.Ask("PING")).To(Equal("+PONG"))
	Expect(guest.Next()).To(HavePrefix("-"))
	Expect(p.peak()-before).To(BeNumerically("<", 32*megabyte), "the collector may let half of that gather")
}, Entry(nil, "server", "PING\r\n"), Entry(nil, "server", "x\n"), Entry(nil, "sentinel", "PING\r\n"))

var _ = Describe("a reply that outgrows a limit", func() {
	value := strings.Repeat("v", megabyte)

	DescribeTable("is given up while it is being built", func(limit, counter string, send func(c *testkit.Client)) {
		p := start("server", strings.Fields(limit)...)
		admin, c := p.dial(), p.dial()
		admin.Do("SET", "big", value)
		admin.Do("SADD", "set", value[:1000])
		before := p.peak()
		send(c)
		Expect(c.Closed()).To(BeTrue())
		Expect(admin.Info(counter)).To(Equal("1"))
		Expect(p.peak() - before).To(BeNumerically("<", 40*megabyte))
	},
		Entry("MGET", hardLimit, overflows, func(c *testkit.Client) { c.Tell("MGET" + strings.Repeat(" big", 300)) }),
		Entry("MGET under maxmemory-clients", "--maxmemory-clients 8mb", "evicted_clients", func(c *testkit.Client) { c.Tell("MGET" + strings.Repeat(" big", 300)) }),
		Entry("SRANDMEMBER", hardLimit, overflows, func(c *testkit.Client) { c.Tell("SRANDMEMBER set -300000") }),
		Entry("EXEC", hardLimit, overflows, func(c *testkit.Client) { c.SendRaw("MULTI\r\n" + strings.Repeat("GET big\r\n", 300) + "EXEC\r\n") }),
		Entry("a script's table that holds itself twice at each level", hardLimit, overflows, func(c *testkit.Client) {
			c.Send("EVAL", "local t = {1} for i = 1, 60 do t = {t, t} end return t", "0")
		}),
		Entry("a script", hardLimit, overflows, func(c *testkit.Client) {
			c.Send("EVAL", "local v, t = redis.call('GET', 'big'), {} for i = 1, 300 do t[i] = v end return t", "0")
		}),
	)

	DescribeTable("is never sent in part", func(fill []string, read string) {
		p := start("server", "--client-output-buffer-limit", "normal 64kb 0 0")
		c := p.dial()
		c.Do(fill...)
		c.Tell(read)
		Expect(io.ReadAll(c.Conn)).To(BeEmpty())
	},
		Entry("LRANGE", numbered("RPUSH k", 10_000), "LRANGE k 0 -1"), Entry("HGETALL", numbered("HSET k", 10_000), "HGETALL k"),
		Entry("KEYS", numbered("MSET", 10_000), "KEYS *"), Entry("SSCAN", numbered("SADD k", 10_000), "SSCAN k 0 COUNT 100000"),
	)

	It("does not stop its transaction halfway, nor close a client that had muted it", func() {
		p := start("server", strings.Fields(hardLimit)...)
		admin, c, huge := p.dial(), p.dial(), "MGET"+strings.Repeat(" big", 20)
		admin.Do("SET", "big", value)
		c.SendRaw("CLIENT REPLY SKIP\r\n" + huge + "\r\n")
		Expect(c.Do("MGET", "big", "big").Texts()).To(Equal([]string{value, value}))
		c.SendRaw("MULTI\r\n" + huge + "\r\nSET after 1\r\nEXEC\r\n")
		Expect(c.Closed()).To(BeTrue())
		Expect(admin.Ask("GET after")).To(Equal(`"1"`))
	})
})

const (
	hardLimit = "--client-output-buffer-limit normal 8mb 0 0"
	overflows = "client_output_buffer_limit_disconnections"
)

var _ = DescribeTable("a client's memory includes", func(first string, args []string) {
	p := start("server")
	admin, c := p.dial(), p.dial("CLIENT SETNAME hog")
	if first != "" {
		c.Ask(first)
	}
	size := func() int { return found(`name=hog .* tot-mem=(\d+)`, admin.Do("CLIENT", "LIST").Text) }
	c.Send(args...)
	Eventually(func() string { return admin.Do("CLIENT", "LIST").Text }).Should(MatchRegexp(`name=hog .* qbuf=0 .* omem=0 .* cmd=(?i:` + args[0] + `)(\|tracking)? `))
	Expect(size()).To(BeNumerically(">", 70_000))
	Expect(admin.Ask("CONFIG SET maxmemory-clients 64kb")).To(Equal(ok))
	Expect(c.Closed()).To(BeTrue())
	Expect(admin.Info("evicted_clients")).To(Equal("1"))
},
	Entry("watched keys", "", numbered("WATCH", 1000)),
	Entry("channels", "", numbered("SUBSCRIBE", 1000)),
	Entry("patterns", "", numbered("PSUBSCRIBE", 1000)),
	Entry("tracking prefixes", "", numbered("CLIENT TRACKING ON BCAST", 1000, "PREFIX")),
	Entry("queued commands", "MULTI", numbered("DEL", 3000)),
	Entry("the keys that it waits for", "", append(numbered("BLPOP", 1000), "0")),
)

var _ = Describe("memory", func() {
	It("is checked while one command subscribes", func() {
		p := start("server", "--maxmemory-clients", "8mb")
		c, before := p.dial(), p.peak()
		offer(c, resp.AppendCommand(nil, numbered("SUBSCRIBE", 300_000)...))
		Expect(c.Closed()).To(BeTrue())
		Expect(p.peak() - before).To(BeNumerically("<", 80*megabyte))
	})

	It("in use includes what waits for a replica, which evicts nothing", func() {
		p := start("server", "--maxmemory", "10mb", "--maxmemory-policy", "allkeys-lru")
		c, frozen := p.dial("SET kept 1"), p.dial()
		frozen.Send("PSYNC", c.Info("master_replid"), strconv.Itoa(infoNumber(c, "master_repl_offset")+1))
		Eventually(func() string { return c.Info("slave0") }).Should(ContainSubstring("state=online"))
		for range 40 {
			Expect(c.Do("SET", "k", strings.Repeat("v", megabyte)).Text).To(Equal("OK"))
		}
		Expect(infoNumber(c, "used_memory")).To(BeNumerically(">", 25*megabyte))
		Expect(infoNumber(c, "used_memory") - infoNumber(c, "mem_not_counted_for_evict")).To(BeNumerically("<", 5*megabyte))
		Expect(c.Info("evicted_keys")).To(Equal("0"))
	})

	It("in use includes scripts and tracked keys", func() {
		c := start("server").dial("CLIENT TRACKING ON")
		c.Do("SCRIPT", "LOAD", "return '"+strings.Repeat("x", megabyte)+"'")
		withScript := infoNumber(c, "used_memory")
		Expect(withScript).To(BeNumerically(">", megabyte))
		c.Do(numbered("EXISTS", 10_000)...)
		Expect(infoNumber(c, "used_memory")).To(BeNumerically(">", withScript+megabyte))
	})
})

var _ = Describe("descriptors", func() {
	startWithFiles := func(files int, args ...string) process {
		port := freePort()
		args = append([]string{"-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, files), "sh", testkit.Binary(), "server",
			"--bind", "127.0.0.1", "--port", port, "--dir", GinkgoT().TempDir(), "--save", ""}, args...)
		p := process{testkit.Run("sh", args...), "127.0.0.1:" + port}
		Eventually(p.log).Should(ContainSubstring("Ready to accept"))
		return p
	}

	DescribeTable("are left for a save", func(request string, refusals OmegaMatcher) {
		p := startWithFiles(64)
		admin, refused := p.dial("SET k v"), 0
		for range 200 {
			c := p.dial()
			offer(c, []byte(request))
			if c.Next() == "-ERR max number of clients reached" {
				refused++
			}
		}
		Expect(refused).To(refusals)
		Expect(admin.Ask("SAVE")).To(Equal(ok))
	},
		Entry("by clients over maxclients", "PING\r\n", Not(BeZero())),
		Entry("by clients that quit", "QUIT\r\n", BeZero()),
		Entry("by clients that are being closed", "*x\r\n", Not(BeZero())),
	)
})

var _ = It("a client that has sent QUIT is gone at once, though its replies are not", func() {
	p := start("server", "--maxclients", "3", "--client-output-buffer-limit", "pubsub 0 0 0")
	admin, leaver, cacher := p.dial(), p.dial(), p.dial()
	Expect(leaver.Conn.(*net.TCPConn).SetReadBuffer(64 << 10)).To(Succeed())
	admin.Do("SETRANGE", "big", strconv.Itoa(16*megabyte-1), "x")
	id := leaver.Do("CLIENT", "ID").Text
	leaver.Ask("HELLO 3")
	leaver.Ask("SUBSCRIBE news")
	cacher.Ask("HELLO 3")
	Expect(cacher.Ask("CLIENT TRACKING ON BCAST REDIRECT " + id)).To(Equal(ok))
	leaver.SendRaw("GET big\r\nQUIT\r\n")

	Eventually(func() string { return admin.Info("connected_clients") }).WithTimeout(5 * time.Second).Should(Equal("2"))
	Expect(admin.Ask("PUBLISH news x")).To(Equal(":0"))
	Expect(admin.Ask("CLIENT LIST")).NotTo(ContainSubstring("id=" + id + " "))
	p.dial("SET k v")
	Expect(cacher.Next()).To(Equal(`>["tracking-redir-broken" :` + id + `]`))
	Expect(leaver.Receive().Text).To(HaveLen(16 * megabyte))
	Expect(leaver.Next()).To(Equal(ok))
})

var _ = Describe("PICKET", func() {
	const unknown, forbidden = "-ERR unknown command", "-NOPERM"
	// reached matches the guard's own refusal of a malformed request.
	reached := And(HavePrefix("-"), Not(HavePrefix(unknown)), Not(HavePrefix(forbidden)))
	renaming := func(pairs ...string) (args []string) {
		for i := 0; i < len(pairs); i += 2 {
			args = append(args, "--rename-command", pairs[i], pairs[i+1])
		}
		return args
	}

	It("is removed with REPLICAOF and SLAVEOF", func() {
		c := start("server", renaming("REPLICAOF", "", "SLAVEOF", "")...).dial()
		Expect(c.Ask("SLAVEOF no one")).To(HavePrefix(unknown))
		Expect(c.Ask("PICKET BEAT")).To(HavePrefix(unknown))
	})

	It("opens only to the connections that have used their secret name", func() {
		p := start("server", renaming("REPLICAOF", "", "SLAVEOF", "secret")...)
		for range 2 {
			c := p.dial()
			Expect(c.Ask("PICKET BEAT")).To(HavePrefix(unknown))
			Expect(c.Ask("secret permission-check not-a-port")).To(reached)
			Expect(c.Ask("PICKET BEAT")).To(reached)
		}
	})

	It("takes a name of its own", func() {
		c := start("server", renaming("REPLICAOF", "", "SLAVEOF", "", "PICKET", "secret")...).dial()
		Expect(c.Ask("PICKET BEAT")).To(HavePrefix(unknown))
		Expect(c.Ask("secret BEAT")).To(reached)
	})

	It("goes with the permission for SLAVEOF, unless a rule names it", func() {
		c := start("server", append(renaming("REPLICAOF", ""), "--user", "sentinel on nopass +slaveof",
			"--user", "named on nopass ~* &* +@all -picket", "--user", "app on nopass ~* &* +@all -slaveof")...).dial("AUTH sentinel x")
		Expect(c.Ask("PICKET BEAT")).To(reached)
		for _, user := range []string{"named", "app"} {
			Expect(c.Ask("AUTH " + user + " x")).To(Equal(ok))
			Expect(c.Ask("PICKET BEAT")).To(HavePrefix(forbidden))
		}
	})
})
