package server_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("transactions", func() {
	var n *servertest.Node
	var other *testkit.Client
	BeforeEach(func() {
		n = servertest.Start("--enable-debug-command", "yes")
		other = n.Dial()
	})

	It("runs all that was queued, past an error, and never blocks", func() {
		script(n.Client, "MULTI", "+OK", "SET k v", "+QUEUED", "INCR k", "+QUEUED", "BLPOP q 0", "+QUEUED", "GET k", "+QUEUED",
			"EXEC", `[+OK -ERR value is not an integer or out of range nil "v"]`)
	})

	It("runs nothing if a command was refused", func() {
		script(n.Client, "MULTI", "+OK", "SET k v", "+QUEUED", "GET", "-ERR wrong number of arguments for 'get' command",
			"EXEC", "-EXECABORT Transaction discarded because of previous errors.", "GET k", "nil", "EXEC", "-ERR EXEC without MULTI")
	})

	DescribeTable("WATCH",
		func(change, want string) {
			script(n.Client, "SET k v", "+OK", "WATCH k missing", "+OK")
			Expect(other.Ask(change)).NotTo(HavePrefix("-"))
			script(n.Client, "MULTI", "+OK", "PING", "+QUEUED", "EXEC", want)
		},
		Entry(nil, "SET k v", "nil"), Entry(nil, "DEL k", "nil"), Entry(nil, "SET missing v", "nil"), Entry(nil, "EXPIRE k 100", "nil"),
		Entry(nil, "FLUSHALL", "nil"), Entry(nil, "SWAPDB 0 1", "nil"),
		Entry(nil, "SET other v", "[+PONG]"), Entry(nil, "DEL missing", "[+PONG]"), Entry(nil, "SWAPDB 1 2", "[+PONG]"),
	)

	It("counts expiry after WATCH as a change, and expiry before it as none", func() {
		script(n.Client, "DEBUG SET-ACTIVE-EXPIRE 0", "+OK", "SET old v PX 1", "+OK", "DEBUG SLEEP 0.005", "+OK", "WATCH old", "+OK",
			"GET old", "nil", "MULTI", "+OK", "EXEC", "[]")
		n.SendRaw("SET k v PX 1000\r\nWATCH k\r\nDEBUG SLEEP 1.01\r\nMULTI\r\n")
		for range 4 {
			Expect(n.Next()).To(Equal("+OK"))
		}
		script(n.Client, "EXEC", "nil")
	})
})

var _ = Describe("blocked clients", func() {
	var n *servertest.Node
	BeforeEach(func() { n = servertest.Start() })
	block := func(line, count string) *testkit.Client {
		c := n.Dial()
		c.Tell(line)
		Eventually(info(n.Client, "blocked_clients")).Should(Equal(count))
		return c
	}

	It("are served in order of arrival, after the whole transaction, and go on with their pipelines", func() {
		first, second := block("BLPOP q 0", "1"), block("BLPOP other q 0", "2")
		first.Tell("ECHO next")
		script(n.Client, "MULTI", "+OK", "RPUSH q a b c", "+QUEUED", "LLEN q", "+QUEUED", "EXEC", "[:3 :3]", "LRANGE q 0 -1", `["c"]`)
		Expect([]string{first.Next(), first.Next(), second.Next()}).To(Equal([]string{`["q" "a"]`, `"next"`, `["q" "b"]`}))
	})

	It("wake each other in a chain", func() {
		mover, popper := block("BLMOVE a b LEFT LEFT 0", "1"), block("BLPOP b 0", "2")
		script(n.Client, "LPUSH a x", ":1", "DBSIZE", ":0")
		Expect([]string{mover.Next(), popper.Next()}).To(Equal([]string{`"x"`, `["b" "x"]`}))
	})

	It("take nothing once they have disconnected", func() {
		Expect(block("BLPOP q 0", "1").Close()).To(Succeed())
		Eventually(info(n.Client, "blocked_clients")).Should(Equal("0"))
		script(n.Client, "RPUSH q a", ":1", "LLEN q", ":1")
	})

	It("time out, or are unblocked", func() {
		script(n.Client, "BLPOP q 0.01", "nil")
		c := n.Dial()
		id := c.Do("CLIENT", "ID").Text
		c.Tell("BLPOP q 0")
		Eventually(asking(n.Client, "CLIENT UNBLOCK "+id+" ERROR")).Should(Equal(":1"))
		Expect(c.Next()).To(Equal("-UNBLOCKED client unblocked via CLIENT UNBLOCK"))
	})

	It("are released and closed on demotion", func() {
		c := block("BLPOP q 0", "1")
		replicaOf(n.Client, testkit.FreePort())
		Expect(c.Next()).To(HavePrefix("-UNBLOCKED force unblock"))
		Expect(c.Closed()).To(BeTrue())
	})
})
