package sentinel_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

var _ = Describe("The commands", func() {
	It("answer as redis-sentinel's do, in RESP2 and RESP3", func() {
		program := testkit.Peer("redis-sentinel")
		ours := start()
		addr := "127.0.0.1:" + strconv.Itoa(testkit.FreePort())
		theirs := prepare()
		Expect(os.WriteFile(theirs.config, fmt.Appendf(nil, "bind 127.0.0.1\nport %s\nsentinel monitor main 127.0.0.1 %d 2\n",
			strings.TrimPrefix(addr, "127.0.0.1:"), ours.primaryPort), 0o600)).To(Succeed())
		testkit.Run(program, theirs.config)
		var conn net.Conn
		Eventually(func() (err error) { conn, err = net.Dial("tcp", addr); return err }).Should(Succeed())
		picket, redis := ours.dial(), testkit.NewClient(conn)

		script, err := os.ReadFile(filepath.Join("testdata", "same-as-redis.txt"))
		Expect(err).NotTo(HaveOccurred())
		fill := strings.NewReplacer("PORT", strconv.Itoa(ours.primaryPort), "RUNID", strings.Repeat("a", 40))
		for _, protocol := range []string{"2", "3"} {
			picket.Do("HELLO", protocol)
			redis.Do("HELLO", protocol)
			for line := range strings.Lines(fill.Replace(string(script))) {
				Expect(picket.Ask(line)).To(Equal(redis.Ask(line)), "RESP%s: %s", protocol, line)
			}
			got, want := picket.Do("SENTINEL", "MASTER", "main"), redis.Do("SENTINEL", "MASTER", "main")
			Expect(got.Kind).To(Equal(want.Kind))
			for pair := range slices.Chunk(want.Texts(), 2) {
				Expect(got.Texts()).To(ContainElement(pair[0]))
			}
		}
	})

	Describe("SENTINEL SET", func() {
		It("changes the group, the config and the subscribers' view, and keeps the password secret", func() {
			f := start()
			c, subscriber := f.dial(), f.dial()
			subscriber.Ask("SUBSCRIBE +set")
			Expect(c.Ask(`SENTINEL SET main quorum 3 auth-pass "hunter2\nport 1" rename-command CONFIG hunter3`)).To(Equal("+OK"))

			Expect(fields(c, "SENTINEL", "MASTER", "main")).To(HaveKeyWithValue("quorum", "3"))
			Expect(subscriber.Next()).To(Equal(fmt.Sprintf(`["message" "+set" "master main 127.0.0.1 %d quorum 3"]`, f.primaryPort)))
			Expect(subscriber.Next()).To(HaveSuffix(`auth-pass ******"]`))
			Expect(f.configText()).To(And(
				HavePrefix("# the operator's comment\n"),
				ContainSubstring(fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 3\n", f.primaryPort)),
				ContainSubstring(`sentinel auth-pass main "hunter2\nport 1"`),
				ContainSubstring("sentinel rename-command main CONFIG hunter3\n"),
			))
			f.restart()
			Expect(fields(f.dial(), "SENTINEL", "MASTER", "main")).To(HaveKeyWithValue("quorum", "3"))
			Expect(f.log.Contents()).NotTo(ContainSubstring("hunter"))
			Expect(os.ReadFile(f.config + ".state")).NotTo(ContainSubstring("hunter"))
		})

		It("applies nothing if one option is wrong", func() {
			c := start().dial()
			Expect(c.Ask("SENTINEL SET main quorum 3 failover-timeout 9223372036854775807")).To(HavePrefix("-ERR Invalid argument"))
			Expect(fields(c, "SENTINEL", "MASTER", "main")).To(HaveKeyWithValue("quorum", "2"))
		})

		It("sets a script that exists, once that is allowed, and runs it in dir", func() {
			f := start("sentinel deny-scripts-reconfig no")
			c := f.dial()
			Expect(c.Ask("SENTINEL SET main notification-script notify")).To(Equal("-ERR Notification script seems non existing or non executable"))
			Expect(os.WriteFile(filepath.Join(f.dir, "notify"), []byte("#!/bin/sh\necho \"$1|$2\" >> out\nexit 1\n"), 0o700)).To(Succeed())
			Expect(c.Ask("SENTINEL SET main notification-script notify down-after-milliseconds 50")).To(Equal("+OK"))

			Eventually(os.ReadFile).WithArguments(filepath.Join(f.dir, "out")).
				Should(ContainSubstring(fmt.Sprintf("+sdown|master main 127.0.0.1 %d\n", f.primaryPort)))
			Eventually(c.Ask).WithArguments("SENTINEL PENDING-SCRIPTS").
				Should(MatchRegexp(`\["argv" \["notify" "\+sdown" "master main .*?"\] "flags" "scheduled" "pid" "0" "run-delay" "\d+" "retry-num" "1"\]`))
		})
	})

	It("SENTINEL MONITOR and REMOVE last through a restart", func() {
		f := start()
		c := f.dial()
		Expect(c.Ask(fmt.Sprintf("SENTINEL MONITOR other 127.0.0.1 %d 1", testkit.FreePort()))).To(Equal("+OK"))
		Expect(c.Ask("SENTINEL REMOVE main")).To(Equal("+OK"))
		Expect(f.configText()).NotTo(ContainSubstring(" main "))
		f.restart()
		Expect(f.dial().Ask("ROLE")).To(Equal(`["sentinel" ["other"]]`))
	})

	DescribeTable("SENTINEL MONITOR refuses a name that would break a hello or forge a line", func(name string) {
		f := start()
		Expect(f.dial().Do("SENTINEL", "MONITOR", name, "127.0.0.1", strconv.Itoa(f.primaryPort), "1").Text).To(HavePrefix("ERR The master name"))
	}, Entry(nil, ""), Entry(nil, "a b"), Entry(nil, "a,b"), Entry(nil, "a\r\nrole:master"))

	It("SENTINEL CONFIG SET changes several options or none", func() {
		f := start()
		c := f.dial()
		Expect(c.Ask("SENTINEL CONFIG SET announce-port 7 loglevel loud")).To(Equal("-ERR Invalid value 'loud' to SENTINEL CONFIG SET 'loglevel'"))
		Expect(c.Ask("SENTINEL CONFIG GET announce-p*")).To(Equal(`["announce-port" "0"]`))
		Expect(c.Ask(`SENTINEL CONFIG SET announce-ip "a,b"`)).To(HavePrefix("-ERR Invalid IP"))
		Expect(c.Ask("SENTINEL CONFIG SET announce-port 7 loglevel nothing")).To(Equal("+OK"))
		Expect(c.Ask("SENTINEL SET main quorum 9")).To(Equal("+OK"))
		f.restart()
		Expect(f.dial().Ask("SENTINEL CONFIG GET announce-port loglevel")).To(Equal(`["announce-port" "7" "loglevel" "nothing"]`))
		Expect(f.log.Contents()).NotTo(ContainSubstring("quorum 9"))
	})

	It("SENTINEL DEBUG sets the defaults of new groups", func() {
		f := start()
		c := f.dial()
		Expect(c.Ask("SENTINEL DEBUG default-down-after 1234")).To(Equal("+OK"))
		Expect(fields(c, "SENTINEL", "DEBUG")).To(HaveKeyWithValue("DEFAULT-DOWN-AFTER", "1234"))
		Expect(c.Ask(fmt.Sprintf("SENTINEL MONITOR other 127.0.0.1 %d 1", testkit.FreePort()))).To(Equal("+OK"))
		Expect(fields(c, "SENTINEL", "MASTER", "other")).To(HaveKeyWithValue("down-after-milliseconds", "1234"))
	})

	It("INFO and COMMAND describe a sentinel", func() {
		f := start()
		c := f.dial()
		Expect(c.Info("redis_mode")).To(Equal("sentinel"))
		Expect(c.Info("master0")).To(Equal(fmt.Sprintf("name=main,status=ok,address=127.0.0.1:%d,slaves=0,sentinels=1", f.primaryPort)))
		Expect(c.Do("INFO", "sentinel").Text).To(HavePrefix("# Sentinel\r\nsentinel_masters:1\r\n"))
		Expect(c.Ask("COMMAND COUNT")).To(Equal(fmt.Sprint(":", len(c.Do("COMMAND").Items))))
		Expect(c.Ask("COMMAND LIST FILTERBY PATTERN sentinel|m*")).To(Equal(`["sentinel|master" "sentinel|masters" "sentinel|monitor" "sentinel|myid"]`))
		Expect(c.Ask("COMMAND DOCS ping")).To(HavePrefix(`["ping" ["summary" `))
		Expect(c.Do("SENTINEL", "HELP").Texts()).To(ContainElement("RESET <pattern>"))
	})
})

var _ = Describe("Valkey's names", func() {
	It("give the answers of Redis's", func() {
		f := start()
		c := f.dial()
		Expect(c.Ask("SENTINEL GET-PRIMARY-ADDR-BY-NAME main")).To(Equal(fmt.Sprintf(`["127.0.0.1" "%d"]`, f.primaryPort)))
		Expect(c.Ask("SENTINEL PRIMARY main")).To(HavePrefix(`["name" "main" "ip"`))
		Expect(c.Ask("SENTINEL PRIMARIES")).To(HavePrefix(`[["name" "main" "ip"`))
		id := strings.Repeat("a", 40)
		Expect(c.Ask(fmt.Sprintf("SENTINEL IS-PRIMARY-DOWN-BY-ADDR 127.0.0.1 %d 1 %s", f.primaryPort, id))).To(Equal(`[:0 "` + id + `" :1]`))
		Expect(c.Ask("SENTINEL FAILOVER main COORDINATED")).To(Equal(c.Ask("SENTINEL FAILOVER main")))
		Expect(c.Ask("CLIENT KILL TYPE primary")).To(Equal(":0"))
	})

	DescribeTable("follow an ACL that uses either", func(rules, want string) {
		c := start("user app on >pw " + rules).dial()
		Expect(c.Ask("AUTH app pw")).To(Equal("+OK"))
		Expect(c.Ask("SENTINEL PRIMARIES")).To(HavePrefix(want))
	},
		Entry(nil, "+sentinel|masters", "[["),
		Entry(nil, "+sentinel|primaries", "[["),
		Entry(nil, "+@admin", "[["),
		Entry(nil, "+@all -sentinel|masters", "-NOPERM"),
		Entry(nil, "+sentinel|master", "-NOPERM"),
	)
})
