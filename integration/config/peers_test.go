package config_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

func sample(name string) string {
	GinkgoHelper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	Expect(err).NotTo(HaveOccurred())
	return string(data)
}

// as runs the binary through a link.
func (s site) as(name string, args ...string) *gexec.Session {
	GinkgoHelper()
	link := filepath.Join(GinkgoT().TempDir(), name)
	Expect(os.Symlink(testkit.Binary(), link)).To(Succeed())
	return testkit.Run(link, args...)
}

func (s site) flags() []string {
	return []string{"--bind", "127.0.0.1", "--port", s.port, "--dir", s.dir}
}

// redisLine matches a line of Redis's log, up to its message.
func redisLine(role, level string) string {
	return `(?m)^\d+:` + role + ` \d\d \w{3} \d{4} \d\d:\d\d:\d\d\.\d{3} \` + level + ` `
}

var _ = Describe("in place of Redis 8 or Valkey", func() {
	var s site
	BeforeEach(func() { s = newSite() })

	It("takes valkey.conf, under either spelling of a directive", func() {
		server := s.as("valkey-server", s.conf(sample("valkey.conf")))
		c := s.dial()
		Eventually(server).Should(gbytes.Say(`no effect in Picket: .*availability-zone.*dual-channel-replication-enabled`))
		Expect(settings(c)).To(And(
			HaveKeyWithValue("masterauth", "two words"), HaveKeyWithValue("primaryuser", "follower"), HaveKeyWithValue("save", ""),
			HaveKeyWithValue("slowlog-log-slower-than", "5000"), HaveKeyWithValue("slowlog-max-len", "64")))

		Expect(c.Ask("CONFIG SET commandlog-execution-slower-than 0")).To(Equal("+OK"))
		Expect(c.Ask("CONFIG SET primaryauth changed")).To(Equal("+OK"))
		Expect(c.Ask("SLOWLOG GET")).To(And(ContainSubstring("primaryauth"), Not(ContainSubstring("changed"))))
		Expect(c.Ask("CONFIG SET primaryauth a masterauth b")).To(ContainSubstring("duplicate"))
		Expect(c.Ask("CONFIG REWRITE")).To(Equal("+OK"))
		Expect(s.read("test.conf")).To(And(ContainSubstring("\nprimaryuser follower\nmasterauth changed\n"), Not(ContainSubstring("two words"))))
	})

	It("takes Valkey's sentinel.conf", func() {
		text := strings.Replace(sample("valkey-sentinel.conf"), " 6379 ", " "+strconv.Itoa(testkit.FreePort())+" ", 1)
		sentinel := s.as("valkey-sentinel", s.conf(text))
		c := s.dial()
		Eventually(sentinel).Should(gbytes.Say(redisLine("X", "#") + "Sentinel ID is " + c.Do("SENTINEL", "MYID").Text + "\n"))
		Expect(s.read("test.conf")).To(And(ContainSubstring("primary-reboot-down-after-period mymaster 1500"), Not(ContainSubstring("log-format"))))
		Expect(c.Ask("SENTINEL SET mymaster primary-reboot-down-after-period 2500")).To(Equal("+OK"))
		Eventually(s.read).WithArguments("test.conf").Should(And(ContainSubstring("-reboot-down-after-period mymaster 2500"), Not(ContainSubstring("mymaster 1500"))))
	})

	It("takes Redis 8's file, and keeps its lines for the way back", func() {
		file := s.conf(sample("redis8.conf"))
		before := s.read("test.conf")
		server := s.as("redis-server", file)
		c := s.dial()
		Eventually(server).Should(gbytes.Say(`no effect in Picket: .*loadmodule.*search-timeout`))
		Expect(c.Ask("CONFIG GET save")).To(Equal(`["save" ""]`))
		Expect(c.Ask("CONFIG REWRITE")).To(Equal("+OK"))
		Expect(s.read("test.conf")).To(Equal(before))
	})

	DescribeTable("refuses what it cannot honour", func(line, cause string) {
		server := picket("server", s.conf(line))
		Eventually(server).Should(gexec.Exit(1))
		Expect(server.Err).To(gbytes.Say(cause))
	},
		Entry(nil, "loadmodule /opt/libvalkey_ldap.so", "cannot load Redis modules"),
		Entry(nil, "tls-auth-clients-user CN", "does not log clients in by their certificates"),
		Entry(nil, "unixsocketgroup no-such-group\nunixsocket s", "unixsocketgroup"),
	)

	It("refuses port 0 with nothing else to listen on", func() {
		server := picket("server", s.conf(""), "--port", "0")
		Eventually(server).Should(gexec.Exit(1))
		Expect(server.Err).To(gbytes.Say("nothing to listen on"))
	})

	It("logs as Redis does under Redis's name, unless told otherwise", func() {
		server := s.as("redis-server", s.flags()...)
		Eventually(server).Should(gbytes.Say(redisLine("M", "*") + "Ready to accept connections"))
		Expect(s.dial().Do("REPLICAOF", "127.0.0.1", strconv.Itoa(testkit.FreePort())).Text).To(Equal("OK"))
		Eventually(server).Should(gbytes.Say(redisLine("S", "*") + "Now a replica"))
		stop(server)

		Eventually(s.as("redis-server", append(s.flags(), "--log-format", "text")...)).Should(gbytes.Say("INF Ready to accept connections"))
	})

	It("hides a client's name from the log once it is told to", func() {
		server := picket("server", s.conf("client-query-buffer-limit 1mb"))
		overflow := func(name string) {
			c := s.dial()
			Expect(c.Ask("CLIENT SETNAME " + name)).To(Equal("+OK"))
			_, _ = c.Write([]byte("*2\r\n$4\r\nECHO\r\n$3000000\r\n" + strings.Repeat("x", 2<<20))) // the server may close first
		}
		overflow("alice")
		Eventually(server).Should(gbytes.Say("name=alice"))
		Expect(s.dial().Ask("CONFIG SET hide-user-data-from-log yes")).To(Equal("+OK"))
		overflow("bob")
		Eventually(server).Should(gbytes.Say(`name=\*redacted\*`))
	})

	DescribeTable("takes the commands of Redis's image", func(before func() []string) {
		server := picket(append(append(before(), "--appendonly", "yes"), s.flags()...)...)
		Eventually(server).Should(gbytes.Say(redisLine("M", "*") + "Ready to accept connections"))
		Expect(settings(s.dial())).To(And(HaveKeyWithValue("appendonly", "yes"), HaveKeyWithValue("protected-mode", "yes")))
	},
		Entry("a program's name", func() []string { return []string{"redis-server"} }),
		Entry("its path", func() []string { return []string{"/usr/local/bin/valkey-server"} }),
		Entry("bare flags", func() []string { return nil }),
		Entry("a file", func() []string { return []string{s.conf("")} }),
	)

	It("checks files under the names of the check tools", func() {
		server := picket("server", s.conf("appendonly yes"))
		Expect(s.dial().Ask("SAVE")).To(Equal("+OK"))
		stop(server)
		Eventually(s.as("valkey-check-rdb", s.path("dump.rdb"))).Should(gexec.Exit(0))
		Eventually(s.as("redis-check-aof", "--fix", s.path("appendonlydir/appendonly.aof.manifest"))).Should(gexec.Exit(0))
		Expect(os.Truncate(s.path("dump.rdb"), 20)).To(Succeed())
		Eventually(s.as("redis-check-rdb", s.path("dump.rdb"))).Should(gexec.Exit(1))
	})
})
