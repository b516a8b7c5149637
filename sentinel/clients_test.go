package sentinel_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

var _ = Describe("A client", func() {
	It("may send inline commands, in pieces, and QUIT", func() {
		f := start()
		c := f.dial()
		for _, b := range []byte("PING\r\n\r\nSENTINEL get-master-addr-by-name main\r\nQUIT\r\n") {
			c.SendRaw(string(b))
		}
		Expect([]string{c.Next(), c.Next(), c.Next()}).To(Equal([]string{"+PONG", fmt.Sprintf(`["127.0.0.1" "%d"]`, f.primaryPort), "+OK"}))
		Expect(c.Closed()).To(BeTrue())
	})

	It("gets replies in order when some wait for the disk", func() {
		f := start()
		c := f.dial()
		id := strings.Repeat("a", 40)
		vote := fmt.Sprintf("SENTINEL is-master-down-by-addr 127.0.0.1 %d 1 %s\r\n", f.primaryPort, id)
		c.SendRaw("PING 1\r\n" + vote + vote + "NOTHING\r\n" + vote + "PING 2\r\n")
		voted := Equal(`[:0 "` + id + `" :1]`)
		for _, want := range []OmegaMatcher{Equal(`"1"`), voted, voted, HavePrefix("-ERR unknown"), voted, Equal(`"2"`)} {
			Expect(c.Next()).To(want)
		}
	})

	It("may run commands while subscribed in RESP3, but not in RESP2", func() {
		f := start()
		old, modern := f.dial(), f.dial()
		Expect(old.Ask("PSUBSCRIBE +reset*")).To(Equal(`["psubscribe" "+reset*" :1]`))
		Expect(old.Ask("PING")).To(Equal(`["pong" ""]`))
		Expect(old.Ask("ROLE")).To(HavePrefix("-ERR Can't execute 'role'"))

		Expect(modern.Ask("HELLO 3 SETNAME app")).To(MatchRegexp(`^%\["server" "redis" "version" "7.2.4" "proto" :3 "id" :\d+ "mode" "sentinel" "modules" \[\]\]$`))
		Expect(modern.Ask("CLIENT SETINFO lib-name mine")).To(Equal("+OK"))
		Expect(modern.Ask("SUBSCRIBE +reset-master")).To(Equal(`>["subscribe" "+reset-master" :1]`))
		Expect(modern.Do("CLIENT", "INFO").Text).To(MatchRegexp(`name=app .* flags=P .* sub=1 .* resp=3 lib-name=mine `))

		Expect(f.dial().Ask("SENTINEL RESET main")).To(Equal(":1"))
		payload := fmt.Sprintf(`"+reset-master" "master main 127.0.0.1 %d"]`, f.primaryPort)
		Expect(old.Next()).To(Equal(`["pmessage" "+reset*" ` + payload))
		Expect(modern.Next()).To(Equal(`>["message" ` + payload))

		Expect(f.dial().Ask("CLIENT KILL TYPE pubsub")).To(Equal(":2"))
		Expect(old.Closed()).To(BeTrue())
	})

	It("can turn its replies off", func() {
		c := start().dial()
		c.SendRaw("PING 1\r\nCLIENT REPLY SKIP\r\nPING 2\r\nPING 3\r\nCLIENT REPLY OFF\r\nPING 4\r\nCLIENT REPLY ON\r\n")
		Expect([]string{c.Next(), c.Next(), c.Next()}).To(Equal([]string{`"1"`, `"3"`, "+OK"}))
	})

	It("is held by CLIENT PAUSE until it is lifted", func() {
		f := start()
		operator, c := f.dial(), f.dial()
		Expect(operator.Ask("CLIENT PAUSE 600000 WRITE")).To(Equal("+OK"))
		c.SendRaw("PING\r\nPUBLISH __sentinel__:hello x\r\n")
		Expect(c.Next()).To(Equal("+PONG"))
		Expect(c.TryReceive(50 * time.Millisecond)).Error().To(MatchError(os.ErrDeadlineExceeded))
		Expect(operator.Ask("CLIENT UNPAUSE")).To(Equal("+OK"))
		Expect(c.Next()).To(Equal(":1"))
	})

	It("can use a unix socket", func() {
		dir, err := os.MkdirTemp("", "picket") // short, as socket paths must be
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(os.RemoveAll, dir)
		path := filepath.Join(dir, "s")
		start("unixsocket " + path)
		conn, err := net.Dial("unix", path)
		Expect(err).NotTo(HaveOccurred())
		Expect(testkit.NewClient(conn).Do("CLIENT", "INFO").Text).To(ContainSubstring("addr=" + path + ":0 "))
	})

	It("knows a command only by its new name", func() {
		c := start("rename-command ROLE who", `rename-command SHUTDOWN ""`).dial()
		Expect(c.Ask("WHO")).To(Equal(`["sentinel" ["main"]]`))
		Expect(c.Ask("ROLE")).To(HavePrefix("-ERR unknown command"))
		Expect(c.Ask("SHUTDOWN")).To(HavePrefix("-ERR unknown command"))
	})

	Describe("with passwords", func() {
		It("must log in first", func() {
			f := start("requirepass secret")
			c := f.dial()
			Expect(c.Ask("SENTINEL MASTERS")).To(Equal("-NOAUTH Authentication required."))
			Expect(c.Ask("HELLO 3")).To(HavePrefix("-NOAUTH"))
			Expect(c.Ask("AUTH wrong")).To(HavePrefix("-WRONGPASS"))
			Expect(c.Ask("HELLO 3 AUTH default secret")).To(HavePrefix("%["))
			Expect(c.Ask("PING")).To(Equal("+PONG"))

			guest := f.dial()
			guest.SendRaw("*11\r\n")
			Expect(guest.Next()).To(Equal("-ERR Protocol error: unauthenticated multibulk length"))
		})

		It("is held to its ACL, which the config keeps", func() {
			f := start()
			operator := f.dial()
			Expect(operator.Ask("ACL SETUSER app on >pw &+switch-master +subscribe +sentinel|get-master-addr-by-name")).To(Equal("+OK"))
			Expect(operator.Ask("SENTINEL FLUSHCONFIG")).To(Equal("+OK"))
			f.restart()

			operator, c := f.dial(), f.dial()
			Expect(c.Ask("AUTH app pw")).To(Equal("+OK"))
			Expect(c.Ask("SENTINEL get-master-addr-by-name main")).To(HavePrefix(`["127.0.0.1"`))
			Expect(c.Ask("SENTINEL REMOVE main")).To(Equal("-NOPERM User app has no permissions to run the 'sentinel|remove' command"))
			Expect(c.Ask("SUBSCRIBE +sdown")).To(HavePrefix("-NOPERM"))
			Expect(operator.Ask("ACL LOG")).To(ContainSubstring("sentinel|remove"))

			Expect(c.Ask("SUBSCRIBE +switch-master")).To(HavePrefix(`["subscribe"`))
			Expect(operator.Ask("ACL SETUSER app resetchannels")).To(Equal("+OK"))
			Expect(c.Closed()).To(BeTrue())
		})
	})

	Describe("is closed", func() {
		DescribeTable("after a protocol error", func(request, problem string) {
			c := start().dial()
			c.SendRaw("PING\r\n" + request)
			Expect([]string{c.Next(), c.Next()}).To(Equal([]string{"+PONG", "-ERR Protocol error: " + problem}))
			Expect(c.Closed()).To(BeTrue())
		},
			Entry("a wrong type", "*1\r\n:1\r\n", "expected '$', got ':'"),
			Entry("a huge argument", "*1\r\n$100000000\r\n", "invalid bulk length"),
		)

		It("before the body of an HTTP request can run", func() {
			f := start()
			c := f.dial()
			c.SendRaw("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSENTINEL REMOVE main\r\n")
			Expect(c.Closed()).To(BeTrue())
			Expect(f.dial().Ask("ROLE")).To(ContainSubstring("main"))
		})

		It("when there are too many", func() {
			f := start("maxclients 1")
			Expect(f.dial().Ask("PING")).To(Equal("+PONG"))
			Expect(f.dial().Next()).To(Equal("-ERR max number of clients reached"))
		})

		It("in protected mode, unless it is local", func() {
			f := start("protected-mode yes")
			Expect(f.dial().Ask("PING")).To(Equal("+PONG"))
			conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", f.Addr().String())
			if err != nil {
				Skip("this system has one loopback address")
			}
			Expect(testkit.NewClient(conn).Next()).To(HavePrefix("-DENIED"))
		})

		It("when idle, unless it is subscribed", func() {
			f := start("timeout 1")
			subscriber := f.dial()
			subscriber.Ask("SUBSCRIBE +sdown")
			Expect(f.dial().Closed()).To(BeTrue())
			Expect(subscriber.Ask("PING")).To(Equal(`["pong" ""]`))
		})

		It("when its request outgrows the query buffer", func() {
			f := start("client-query-buffer-limit 1mb")
			c := f.dial()
			_, _ = c.Write([]byte("*1\r\n$4000000\r\n" + strings.Repeat("x", 2<<20))) // may be cut short by the close
			Expect(c.Closed()).To(BeTrue())
			Expect(f.dial().Info("client_query_buffer_limit_disconnections")).To(Equal("1"))
		})

		It("when it does not read its events, and delays nobody meanwhile", func() {
			f := start("client-output-buffer-limit pubsub 1mb 0 0", "loglevel nothing")
			slow, operator := f.dial(), f.dial()
			slow.Ask("PSUBSCRIBE *")
			Eventually(func() string {
				Expect(operator.Do("SENTINEL", "SET", "main", "auth-user", strings.Repeat("x", 900<<10), "auth-user", "").Text).To(Equal("OK"))
				return operator.Info("client_output_buffer_limit_disconnections")
			}).Should(Equal("1"))
			Expect(slow.Closed()).To(BeTrue())
		})
	})
})
