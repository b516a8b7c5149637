package server_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("messages", func() {
	var n *servertest.Node
	var c *testkit.Client
	BeforeEach(func() {
		n = servertest.Start("--notify-keyspace-events", "KEA", "--slowlog-log-slower-than", "0", "--latency-monitor-threshold", "1", "--enable-debug-command", "yes")
		c = n.Dial()
	})
	resp3 := func() { Expect(c.Ask("HELLO 3")).To(HavePrefix("%")) }

	It("reach channels, patterns and shard channels", func() {
		script(c, "SUBSCRIBE news", `["subscribe" "news" :1]`, "PSUBSCRIBE n*", `["psubscribe" "n*" :2]`, "SSUBSCRIBE news", `["ssubscribe" "news" :1]`)
		Expect(c.Ask("GET k")).To(HavePrefix("-ERR Can't execute 'get'"))
		script(n.Client, "PUBLISH news a", ":2", "SPUBLISH news b", ":1", "PUBSUB CHANNELS", `["news"]`, "PUBSUB NUMSUB news x", `["news" :1 "x" :0]`, "PUBSUB NUMPAT", ":1")
		Expect([]string{c.Next(), c.Next(), c.Next()}).To(Equal([]string{`["message" "news" "a"]`, `["pmessage" "n*" "news" "a"]`, `["smessage" "news" "b"]`}))
		Expect(c.Close()).To(Succeed())
		Eventually(asking(n.Client, "PUBLISH news a")).Should(Equal(":0"))
	})

	It("confirm subscriptions though replies are off", func() {
		c.SendRaw("CLIENT REPLY OFF\r\nSUBSCRIBE a\r\nPING\r\nUNSUBSCRIBE\r\nCLIENT REPLY ON\r\n")
		Expect([]string{c.Next(), c.Next(), c.Next()}).To(Equal([]string{`["subscribe" "a" :1]`, `["unsubscribe" "a" :0]`, "+OK"}))
	})

	It("to oneself follow the whole reply", func() {
		resp3()
		script(c, "SUBSCRIBE me", `>["subscribe" "me" :1]`, "MULTI", "+OK", "PUBLISH me hi", "+QUEUED", "PING", "+QUEUED", "EXEC", "[:1 +PONG]")
		Expect(c.Next()).To(Equal(`>["message" "me" "hi"]`))
	})

	It("announce changes and expiry", func() {
		script(c, "SUBSCRIBE __keyspace@0__:k", `["subscribe" "__keyspace@0__:k" :1]`)
		script(n.Client, "SET k v PX 1", "+OK")
		for _, event := range []string{"set", "expire", "expired"} {
			Expect(c.Receive().Texts()).To(Equal([]string{"message", "__keyspace@0__:k", event}))
		}
	})

	Describe("client-side caching", func() {
		It("invalidates a key that was read, once", func() {
			resp3()
			script(c, "CLIENT TRACKING ON", "+OK", "GET k", "nil")
			script(n.Client, "SET k 1", "+OK", "SET k 2", "+OK", "SET unread 1", "+OK", "FLUSHALL", "+OK")
			Expect([]string{c.Next(), c.Next()}).To(Equal([]string{`>["invalidate" ["k"]]`, `>["invalidate" nil]`}))
		})

		It("tracks only what was opted in, through a transaction", func() {
			resp3()
			script(c, "CLIENT TRACKING ON OPTIN", "+OK", "GET a", "nil", "CLIENT CACHING YES", "+OK", "MULTI", "+OK", "GET b", "+QUEUED", "EXEC", "[nil]", "GET c", "nil")
			script(n.Client, "MSET a 1 c 1 b 1", "+OK")
			Expect(c.Next()).To(Equal(`>["invalidate" ["b"]]`))
			script(c, "PING", "+PONG")
		})

		It("broadcasts a prefix to a RESP2 subscriber, leaving out one's own writes", func() {
			id := c.Do("CLIENT", "ID").Text
			script(c, "SUBSCRIBE __redis__:invalidate", `["subscribe" "__redis__:invalidate" :1]`)
			script(n.Client, "CLIENT TRACKING ON BCAST PREFIX user: NOLOOP REDIRECT "+id, "+OK", "SET user:own 1", "+OK")
			script(n.Dial(), "MSET user:2 x other x user:1 x", "+OK")
			Expect(c.Next()).To(Equal(`["message" "__redis__:invalidate" ["user:1" "user:2"]]`))
		})
	})

	It("show commands to a monitor, quoted and without passwords", func() {
		script(c, "MONITOR", "+OK")
		n.Ask("AUTH secret")
		n.Ask(`SET k "a\nb"`)
		Expect(c.Next()).To(MatchRegexp(`^\+\d+\.\d{6} \[0 127.0.0.1:\d+\] "AUTH" "\(redacted\)"$`))
		Expect(c.Next()).To(HaveSuffix(`"SET" "k" "a\nb"`))
	})

	It("go with statistics on slow, failed and refused commands", func() {
		n.Ask("HELLO 2 AUTH default secret")
		script(n.Client, "DEBUG SLEEP 0.002", "+OK", "SET k v", "+OK")
		n.Ask("INCR k")
		n.Ask("INCR")
		Expect(n.Ask("SLOWLOG GET")).To(And(ContainSubstring(`["DEBUG" "SLEEP" "0.002"]`), ContainSubstring("(redacted)"), Not(ContainSubstring("secret"))))
		Expect(n.Ask("LATENCY LATEST")).To(HavePrefix(`[["command" `))
		Expect(n.Ask("LATENCY HISTOGRAM set")).To(MatchRegexp(`^\["set" \["calls" :1 "histogram_usec" \[:\d+ :1\]\]\]$`))
		Expect(n.Info("cmdstat_incr")).To(MatchRegexp(`^calls=1,.*rejected_calls=1,failed_calls=1$`))
		Expect(n.Info("errorstat_ERR")).To(Equal("count=2"))
	})
})
