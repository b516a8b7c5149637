package security_test

import (
	"context"
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

var _ = DescribeTableSubtree("either program", func(program string) {
	It("wants a password first", func() {
		c := start(program, "--requirepass", "sesame").dial()
		Expect(c.Ask("PING")).To(HavePrefix("-NOAUTH"))
		Expect(c.Ask("HELLO 3")).To(HavePrefix("-NOAUTH"))
		Expect(c.Ask("AUTH wrong")).To(HavePrefix("-WRONGPASS"))
		Expect(c.Ask("HELLO 3 AUTH default wrong")).To(HavePrefix("-WRONGPASS"))
		Expect(c.Ask("ROLE")).To(HavePrefix("-NOAUTH"))
		Expect(c.Ask("HELLO 3 AUTH default sesame")).To(HavePrefix("%["))
		Expect(c.Ask("ACL LOG")).To(HavePrefix(`[%["count" :2 "reason" "auth"`))
	})

	It("says so when a user line overrides requirepass", func() {
		Expect(start(program, "--requirepass", "sesame", "--user", "default on nopass").log()).To(ContainSubstring("requirepass has no effect"))
	})

	It("holds a user to its commands and channels, and drops it when they are taken away", func() {
		path := filepath.Join(GinkgoT().TempDir(), "users.acl")
		Expect(os.WriteFile(path, []byte("user app on >pw +ping +subscribe +client|id &news &sport\n"), 0o600)).To(Succeed())
		p := start(program, "--aclfile", path)
		admin, app, listener := p.dial(), p.dial("AUTH app pw"), p.dial("AUTH app pw")
		Expect(app.Ask("CLIENT ID")).To(HavePrefix(":"))
		Expect(app.Ask("CLIENT LIST")).To(Equal("-NOPERM User app has no permissions to run the 'client|list' command"))
		Expect(app.Ask("SUBSCRIBE news other")).To(Equal("-NOPERM No permissions to access a channel"))
		Expect(admin.Ask("ACL LOG 1")).To(And(ContainSubstring(`"object" "other" "username" "app"`), ContainSubstring("user=app")))
		Expect(admin.Ask("ACL DRYRUN app PING")).To(Equal(ok))

		Expect(listener.Ask("SUBSCRIBE sport")).To(HavePrefix(`["subscribe"`))
		Expect(admin.Ask("ACL SETUSER app resetchannels &news")).To(Equal(ok))
		Expect(listener.Closed()).To(BeTrue())
		Expect(app.Ask("PING")).To(Equal("+PONG"))
		Expect(admin.Ask("ACL DELUSER app")).To(Equal(":1"))
		Expect(app.Closed()).To(BeTrue())
		Expect(admin.Ask("ACL LOAD")).To(Equal(ok))
		p.dial("AUTH app pw")
	})

	It("answers a user that deletes itself, and runs nothing more", func() {
		c := start(program, "--user", "me on nopass +@all").dial("AUTH me x")
		c.SendRaw("ACL DELUSER me\r\nPING\r\n")
		Expect(c.Next()).To(Equal(":1"))
		_, err := c.TryReceive(testkit.Patience)
		Expect(err).To(HaveOccurred())
	})

	It("keeps remote clients out in protected mode, until there is a password", func() {
		p := start(program, "--protected-mode", "yes")
		remote := p.dialAsRemote()
		Expect(remote.Ask("PING")).To(HavePrefix("-DENIED"))
		Expect(remote.Closed()).To(BeTrue())
		p.dial("ACL SETUSER default >pw")
		Expect(p.dialAsRemote().Ask("AUTH pw")).To(Equal(ok))
	})

	It("speaks mutual TLS", func() {
		authority, port := tlstest.NewAuthority(), freePort()
		start(program, append(authority.Flags(authority.Issue("node")), "--tls-port", port)...)
		ping := func(own *tlstest.Identity) error {
			conn, err := tls.Dial("tcp", "127.0.0.1:"+port, authority.Client(own))
			Expect(err).NotTo(HaveOccurred())
			_, _ = conn.Write([]byte("PING\r\n"))
			_, err = testkit.NewClient(conn).TryReceive(testkit.Patience)
			return err
		}
		Expect(ping(authority.Issue("client"))).To(Succeed())
		Expect(ping(nil)).NotTo(Succeed())
	})

	It("renames and removes commands", func() {
		c := start(program, "--rename-command", "INFO", "Facts", "--rename-command", "role", "").dial()
		Expect(c.Ask("INFO")).To(HavePrefix("-ERR unknown command"))
		Expect(c.Ask("ROLE")).To(HavePrefix("-ERR unknown command"))
		Expect(c.Ask("FACTS server")).To(ContainSubstring("redis_version"))
		Expect(c.Ask("COMMAND")).NotTo(ContainSubstring(`"Facts"`))
		Expect(c.Ask("ACL SETUSER default -info")).To(Equal(ok))
		Expect(c.Ask("FACTS")).To(HavePrefix("-NOPERM"))
	})

	DescribeTable("drops an HTTP request before its body runs", func(head string) {
		p := start(program)
		c := p.dial()
		c.SendRaw(head + "\r\n\r\nACL SETUSER intruder\r\n")
		Expect(c.Closed()).To(BeTrue())
		Expect(p.dial().Ask("ACL USERS")).To(Equal(`["default"]`))
	}, Entry("POST", "POST / HTTP/1.1"), Entry("PUT", "PUT / HTTP/1.1\r\nHost: localhost"))

	It("lets no client's text forge a line", func() {
		p := start(program, "--loglevel", "debug")
		c := p.dial()
		const text = "x\r\nforged:1"
		for _, command := range [][]string{
			{"CLIENT", "SETNAME", text}, {"CLIENT", "SETINFO", "lib-name", text}, {"HELLO", "2", "SETNAME", text},
			{"ACL", "SETUSER", text}, {"ACL", "SETUSER", "u", "~" + text}, {"AUTH", text, "x"}, {"CLIENT", text}, {text},
			{"REPLICAOF", text, p.port()}, {"CONFIG", "SET", "replica-announce-ip", text}, {"REPLCONF", "ip-address", text},
			{"SENTINEL", "MONITOR", text, "127.0.0.1", p.port(), "1"}, {"SENTINEL", "CONFIG", "SET", "announce-ip", text},
		} {
			Expect(c.Do(command...).String()).To(HavePrefix("-"), "%q", command)
		}
		c.Do("EVAL", "redis.log(redis.LOG_WARNING, ARGV[1]) return redis.error_reply(ARGV[1])", "0", text)
		Expect([]string{c.Do("INFO", "everything").Text, c.Do("CLIENT", "LIST").Text, p.log()}).NotTo(ContainElement(ContainSubstring("\nforged")))
	})

	It("refuses a client over maxclients", func() {
		p := start(program, "--maxclients", "1")
		first := p.dial()
		Expect(first.Ask("PING")).To(Equal("+PONG"))
		Expect(p.dial().Next()).To(Equal("-ERR max number of clients reached"))
		Expect(first.Close()).To(Succeed())
		Eventually(func() string { return p.dial().Ask("PING") }).Should(Equal("+PONG"))
	})

	It("closes an idle client, but not a subscriber", func() {
		p := start(program, "--timeout", "1")
		subscriber := p.dial()
		subscriber.Ask("SUBSCRIBE news")
		Expect(p.dial().Closed()).To(BeTrue())
		Expect(subscriber.Ask("PING")).To(Equal(`["pong" ""]`))
	})

	It("takes only small requests before a login", func() {
		p := start(program, "--requirepass", "sesame")
		for request, cause := range map[string]string{"*11\r\n": "multibulk length", "*1\r\n$16385\r\n": "bulk length"} {
			c := p.dial()
			c.SendRaw(request)
			Expect(c.Next()).To(Equal("-ERR Protocol error: unauthenticated " + cause))
			Expect(c.Closed()).To(BeTrue())
		}
		c, large := p.dial(), strings.Repeat("x", 20000)
		c.SendRaw("AUTH sesame\r\n*2\r\n$4\r\nPING\r\n$20000\r\n" + large + "\r\n")
		Expect([]string{c.Receive().Text, c.Receive().Text}).To(Equal([]string{"OK", large}))
	})

	It("closes a client whose request outgrows the query buffer, and says so", func() {
		p := start(program, "--client-query-buffer-limit", "1mb")
		c := p.dial()
		_, _ = c.Write([]byte("*2\r\n$4\r\nPING\r\n$4000000\r\n" + strings.Repeat("x", 3_000_000)))
		Expect(c.Closed()).To(BeTrue())
		Eventually(p.log).Should(MatchRegexp("query.buffer.limit"))
	})
}, Entry("a server", "server"), Entry("a sentinel", "sentinel"))

var _ = Describe("a sentinel", func() {
	It("serves a client library with the documented user, and keeps passwords to itself", func(ctx context.Context) {
		primary := start("server", "--user", documentedUser("sentinel"))
		p := start("sentinel", "--user", documentedUser("app on >password &*"), "--loglevel", "debug")
		events := p.dial()
		events.Ask("PSUBSCRIBE *")
		admin := p.dial("SENTINEL MONITOR main 127.0.0.1 "+primary.port()+" 1", "SENTINEL SET main auth-pass hunter2",
			"SENTINEL CONFIG SET sentinel-pass hunter2", "SENTINEL SET main auth-user sentinel auth-pass password", "SENTINEL SET main parallel-syncs 7")
		for line := ""; !strings.Contains(line, "parallel-syncs"); line = events.Next() {
			Expect(line).NotTo(ContainSubstring("hunter2"))
		}
		Eventually(primary.dial().Ask).WithArguments("CLIENT LIST TYPE pubsub").Should(ContainSubstring("user=sentinel"))

		client := redis.NewFailoverClient(&redis.FailoverOptions{
			MasterName: "main", SentinelAddrs: []string{p.addr}, SentinelUsername: "app", SentinelPassword: "password",
		})
		defer client.Close()
		Expect(client.Ping(ctx).Err()).To(Succeed())
		Expect(admin.Ask("ACL LOG")).NotTo(ContainSubstring("sentinel|"))
		Expect(p.log() + admin.Ask("SENTINEL MASTERS") + admin.Ask("INFO")).NotTo(ContainSubstring("hunter2"))
	})
})

// documentedUser returns the line of docs/security.md that declares a user, without the word "user".
func documentedUser(start string) string {
	GinkgoHelper()
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "security.md"))
	Expect(err).NotTo(HaveOccurred())
	_, rest, found := strings.Cut(string(page), "\nuser "+start)
	Expect(found).To(BeTrue())
	rules, _, _ := strings.Cut(rest, "\n")
	return start + rules
}
