package security_test

import (
	"crypto/tls"
	"os"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

var _ = Describe("a server", func() {
	It("checks keys, however a command reaches them", func() {
		p := start("server", "--user", "app on >pw +@all -flushall ~app:* %R~shared:* %W~inbox &news")
		c := p.dial("AUTH app pw", "SET app:1 x", "SET inbox x")
		Expect(c.Ask("COPY shared:1 app:2")).To(Equal(":0"))
		for _, command := range []string{
			"GET other", "MGET app:1 other", "SET shared:1 x", "GET inbox", "SET inbox x GET", "RENAME app:1 other", "WATCH other",
			"XREAD STREAMS app:s other 0 0", "ZUNIONSTORE app:z 1 other", "SORT app:l STORE other", "BLPOP other 1", "EVAL return 1 other", "OBJECT ENCODING other",
		} {
			Expect(c.Ask(command)).To(Equal("-NOPERM No permissions to access a key"), command)
		}
		Expect(c.Ask("SORT app:l GET other*")).To(ContainSubstring("insufficient ACL permissions"))
		for _, call := range []string{`'get', 'other'`, `'flushall'`, `'publish', 'other', 'x'`} {
			Expect(c.Do("EVAL", "return redis.call("+call+")", "0").String()).To(HavePrefix("-ERR ACL failure in script"), call)
		}
		Expect(c.Ask("ACL LOG 1")).To(ContainSubstring(`"context" "lua"`))
		Expect(c.Ask(`EVAL "return redis.acl_check_cmd('get', 'other')" 0`)).To(Equal("nil"))
		Expect(c.Info("acl_access_denied_cmd")).To(Equal("1"))
	})

	It("checks a transaction when it is queued and again when it runs", func() {
		p := start("server", "--user", "app on >pw +@all ~a")
		c := p.dial("AUTH app pw", "MULTI")
		Expect(c.Ask("SET b 1")).To(HavePrefix("-NOPERM"))
		Expect(c.Ask("EXEC")).To(HavePrefix("-EXECABORT"))

		Expect([]string{c.Ask("MULTI"), c.Ask("SET a 1")}).To(Equal([]string{ok, "+QUEUED"}))
		admin := p.dial("ACL SETUSER app -set")
		Expect(c.Ask("EXEC")).To(HavePrefix("[-NOPERM ACLs rules changed"))
		Expect(admin.Ask("GET a")).To(Equal("nil"))
	})

	It("gives a blocked client nothing that it may no longer have", func() {
		p := start("server", "--user", "app on >pw +@all ~jobs")
		c, admin := p.dial("AUTH app pw"), p.dial()
		c.Tell("BLPOP jobs 0")
		Eventually(func() string { return admin.Info("blocked_clients") }).Should(Equal("1"))
		Expect(admin.Ask("ACL SETUSER app resetkeys")).To(Equal(ok))
		Expect(admin.Ask("RPUSH jobs 1")).To(Equal(":1"))
		Expect(c.Next()).To(HavePrefix("-NOPERM"))
	})

	It("forgets a login at RESET, and follows CONFIG SET requirepass", func() {
		p := start("server")
		c := p.dial("CONFIG SET requirepass sesame", "SET a 1")
		Expect(p.dial().Ask("GET a")).To(HavePrefix("-NOAUTH"))
		Expect(c.Ask("RESET")).To(Equal("+RESET"))
		Expect(c.Ask("GET a")).To(HavePrefix("-NOAUTH"))
		p.dial("AUTH sesame", `CONFIG SET requirepass ""`)
		Expect(c.Ask("GET a")).To(Equal(`"1"`))
	})

	It("lets whoever may run SLAVEOF run PICKET", func() {
		c := start("server", "--user", "sentinel on >pw +slaveof", "--user", "app on >pw +@all -replicaof -slaveof").dial("AUTH sentinel pw")
		Expect(c.Ask("PICKET STATUS")).NotTo(Or(HavePrefix("-NOPERM"), HavePrefix("-ERR unknown command")))
		Expect(c.Ask("AUTH app pw")).To(Equal(ok))
		Expect(c.Ask("PICKET STATUS")).To(HavePrefix("-NOPERM"))
	})

	It("knows every name and category that a rule for Redis may use", func() {
		theirs, ours := testkit.StartRedis().Dial(), start("server").dial()
		for _, name := range theirs.Do("COMMAND", "LIST").Texts() {
			Expect(ours.Ask("ACL SETUSER u +"+name+" -"+name)).To(Equal(ok), name)
		}
		categories := func(c *testkit.Client) map[string]string {
			of := map[string]string{}
			for _, category := range c.Do("ACL", "CAT").Texts() {
				for _, name := range c.Do("ACL", "CAT", category).Texts() {
					of[name] += " @" + category
				}
			}
			return of
		}
		var differences []string
		want := categories(theirs)
		for name, got := range categories(ours) {
			changedIn72 := name == "wait" || name == "client|setinfo"
			if want[name] != "" && want[name] != got && !changedIn72 {
				differences = append(differences, name+":"+got+", not"+want[name])
			}
		}
		Expect(differences).To(BeEmpty())
	})

	It("protects dir, dbfilename and DEBUG", func() {
		c := start("server").dial()
		Expect(c.Ask("CONFIG SET dbfilename x")).To(HaveSuffix("can't set protected config"))
		Expect(c.Ask("CONFIG SET dir /")).To(HaveSuffix("can't set protected config"))
		Expect(c.Ask("DEBUG SLEEP 0")).To(HavePrefix("-ERR DEBUG command not allowed"))

		p, dir := start("server", "--enable-protected-configs", "local", "--enable-debug-command", "local", "--protected-mode", "no"), GinkgoT().TempDir()
		p.dial("CONFIG SET dbfilename x dir "+dir, "SAVE", "DEBUG SLEEP 0")
		Expect(dir + "/x").To(BeAnExistingFile())
		Expect(p.dialAsRemote().Ask("CONFIG SET dbfilename y")).To(HaveSuffix("can't set protected config"))
		Expect(p.dialAsRemote().Ask("DEBUG SLEEP 0")).To(HavePrefix("-ERR DEBUG command not allowed"))
	})

	It("keeps passwords out of the log, MONITOR and SLOWLOG", func() {
		primary := start("server", "--requirepass", "other")
		p := start("server", "--loglevel", "debug", "--slowlog-log-slower-than", "0")
		monitor, c := p.dial("MONITOR"), p.dial()
		for _, command := range []string{
			"AUTH hunter2", "AUTH default hunter2", "HELLO 2 AUTH default hunter2", "HELLO 9 AUTH default hunter2", "ACL SETUSER u >hunter2",
			"CONFIG SET masterauth hunter2 hz 10", "CONFIG SET nosuch 1 tls-key-file-pass hunter2", "CONFIG SET REQUIREPASS hunter2",
			"MIGRATE 127.0.0.1 " + primary.port() + " k 0 100 AUTH hunter2", "MIGRATE 127.0.0.1 " + primary.port() + " k 0 100 AUTH2 u hunter2",
			"MULTI", "AUTH hunter2", "EXEC", "REPLICAOF 127.0.0.1 " + primary.port(), "ECHO last",
		} {
			c.Ask(command)
		}
		for line := ""; !strings.Contains(line, "last"); line = monitor.Next() {
			Expect(line).NotTo(ContainSubstring("hunter2"))
		}
		Expect(c.Ask("SLOWLOG GET -1")).To(And(ContainSubstring(`"masterauth" "(redacted)" "hz" "10"`), Not(ContainSubstring("hunter2"))))
		Eventually(p.log).Should(ContainSubstring("WRONGPASS"))
		Expect(p.log() + primary.log() + c.Ask("INFO everything")).NotTo(ContainSubstring("hunter2"))
	})

	It("does not log a password that its primary quotes back", func() {
		primary := start("server", "--rename-command", "AUTH", "", "--requirepass", "other")
		replica := start("server", "--replicaof", "127.0.0.1", primary.port(), "--masterauth", "hunter2")
		Eventually(replica.log).Should(ContainSubstring("unknown command"))
		Expect(replica.log() + replica.dial().Ask("INFO")).NotTo(ContainSubstring("hunter2"))
	})

	It("replicates over mutual TLS as a user with the minimal ACL", func() {
		authority, port := tlstest.NewAuthority(), freePort()
		flags := append(authority.Flags(authority.Issue("node")), "--tls-replication", "yes")
		start("server", append(flags, "--tls-port", port, "--user", "replica on >pw +psync +replconf +ping", "--requirepass", "admin")...).
			dial("AUTH admin", "SET a 1")
		c := start("server", append(flags, "--replicaof", "127.0.0.1", port, "--masteruser", "replica", "--masterauth", "pw")...).dial()
		Eventually(func() string { return c.Ask("GET a") }).Should(Equal(`"1"`))
	})

	It("turns TLS on, and reloads certificates, by CONFIG SET", func() {
		authority, port := tlstest.NewAuthority(), freePort()
		own := authority.Issue("first")
		c := start("server", authority.Flags(own)...).dial("CONFIG SET tls-port " + port)
		served := func() string {
			conn, err := tls.Dial("tcp", "127.0.0.1:"+port, authority.Client(own))
			Expect(err).NotTo(HaveOccurred())
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
		}
		Expect(c.Ask("CONFIG SET tls-cert-file /no/such/file")).To(ContainSubstring("Unable to update TLS configuration"))
		Expect(served()).To(Equal("first"))

		renewed := authority.Issue("second")
		Expect(os.Rename(renewed.CertFile, own.CertFile)).To(Succeed())
		Expect(os.Rename(renewed.KeyFile, own.KeyFile)).To(Succeed())
		Expect(c.Ask("CONFIG SET tls-cert-file " + own.CertFile)).To(Equal(ok))
		Expect(served()).To(Equal("second"))
	})

	DescribeTable("drops a client that does not read, at its class's limit", func(class, listen, feed string) {
		p := start("server", "--client-output-buffer-limit", class+" 1mb 0 0")
		c := p.dial()
		p.dial().Tell(listen)
		large := strings.Repeat("x", 256<<10)
		Eventually(func() string {
			c.Do(feed, "news", large)
			return c.Info("client_output_buffer_limit_disconnections")
		}).Should(Equal("1"))
		Eventually(p.log).Should(ContainSubstring("client-output-buffer-limit"))
	},
		Entry("a subscriber", "pubsub", "SUBSCRIBE news", "PUBLISH"),
		Entry("a monitor", "normal", "MONITOR", "SET"),
		Entry("a replica", "replica", "SYNC", "SET"),
	)
})
