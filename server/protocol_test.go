package server_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// script sends each line in turn, and expects the reply that follows it.
func script(c *testkit.Client, linesAndReplies ...string) {
	GinkgoHelper()
	for i := 0; i < len(linesAndReplies); i += 2 {
		Expect(c.Ask(linesAndReplies[i])).To(Equal(linesAndReplies[i+1]), linesAndReplies[i])
	}
}

// asking is for Eventually.
func asking(c *testkit.Client, line string) func() string {
	return func() string { return c.Ask(line) }
}

func info(c *testkit.Client, field string) func() string {
	return func() string { return c.Info(field) }
}

var _ = Describe("a connection", func() {
	var n *servertest.Node
	BeforeEach(func() { n = servertest.Start() })

	It("takes inline and multibulk commands, cut anywhere", func() {
		for _, b := range []byte("SET k \"a b\"\r\n\r\n*2\r\n$3\r\nget\r\n$1\r\nk\r\nPING\n") {
			n.SendRaw(string([]byte{b}))
		}
		Expect([]string{n.Next(), n.Next(), n.Next()}).To(Equal([]string{"+OK", `"a b"`, "+PONG"}))
	})

	It("answers a long pipeline in order, to a client that reads only after writing it all", func() {
		const count = 50_000
		padding := strings.Repeat("x", 300)
		var pipeline strings.Builder
		for i := range count {
			fmt.Fprintf(&pipeline, "ECHO %d%s\r\n", i, padding)
		}
		n.SendRaw(pipeline.String())
		for i := range count {
			if n.Receive().Text != fmt.Sprint(i, padding) {
				Fail("a reply is out of order")
			}
		}
	})

	It("carries a large value both ways", func() {
		value := strings.Repeat("0123456789", 1<<20)
		Expect(n.Do("SET", "big", value).Text).To(Equal("OK"))
		Expect(n.Do("GET", "big").Text).To(Equal(value))
	})

	It("keeps large values apart, whatever their sizes and however they arrive", func() {
		random := rand.New(rand.NewPCG(testkit.Seed(), 0))
		var values []string
		var request []byte
		for i := range 60 {
			values = append(values, strings.Repeat(fmt.Sprintf("%03d", i), 1+random.IntN(1<<(10+i%9))))
			request = resp.AppendCommand(request, "MSET", fmt.Sprint("a", i), values[i], fmt.Sprint("b", i), values[i/2])
		}
		for len(request) > 0 {
			size := min(1+random.IntN(150_000), len(request))
			n.SendRaw(string(request[:size]))
			request = request[size:]
		}
		reader := n.Dial()
		for i, value := range values {
			Expect(n.Next()).To(Equal("+OK"))
			got := reader.Do("MGET", fmt.Sprint("a", i), fmt.Sprint("b", i)).Texts()
			Expect(got[0] == value && got[1] == values[i/2]).To(BeTrue(), "request %d", i)
		}
	})

	It("answers what came before malformed input, then the error, then closes", func() {
		n.SendRaw("PING\r\n*1\r\n$x\r\n" + strings.Repeat("PING\r\n", 100_000))
		Expect([]string{n.Next(), n.Next()}).To(Equal([]string{"+PONG", "-ERR Protocol error: invalid bulk length"}))
		_, err := n.TryReceive(testkit.Patience)
		Expect(err).To(MatchError(io.EOF))
	})

	It("still answers a client that has shut its sending side", func() {
		n.SendRaw("SET k v\r\nGET k\r\n")
		Expect(n.Conn.(*net.TCPConn).CloseWrite()).To(Succeed())
		Expect([]string{n.Next(), n.Next()}).To(Equal([]string{"+OK", `"v"`}))
		Expect(n.Closed()).To(BeTrue())
	})

	It("drops an HTTP request before its body runs", func() {
		browser := n.Dial()
		browser.SendRaw("POST / HTTP/1.1\r\nHost: x\r\n\r\nSET pwned 1\r\n")
		Expect(browser.Closed()).To(BeTrue())
		script(n.Client, "EXISTS pwned", ":0")
	})

	It("switches protocol with HELLO, and back with RESET", func() {
		Expect(n.Ask("HELLO 3 SETNAME me")).To(MatchRegexp(`^%\["server" "redis" "version" "7.2.4" "proto" :3 "id" :\d+ "mode" "standalone" "role" "master" "modules" \[\]\]$`))
		script(n.Client, "HELLO 4", "-NOPROTO unsupported protocol version", "HSET h f v", ":1", "HGETALL h", `%["f" "v"]`,
			"CLIENT GETNAME", `"me"`, "SELECT 3", "+OK", "RESET", "+RESET", "HGETALL h", `["f" "v"]`, "CLIENT GETNAME", "nil")
	})

	It("keeps sixteen databases apart", func() {
		script(n.Client, "SET k 0", "+OK", "SELECT 15", "+OK", "GET k", "nil", "SET k 15", "+OK", "SELECT 16", "-ERR DB index is out of range",
			"SWAPDB 0 15", "+OK", "GET k", `"0"`, "FLUSHDB", "+OK", "DBSIZE", ":0", "SELECT 0", "+OK", "GET k", `"15"`, "FLUSHALL", "+OK", "DBSIZE", ":0")
	})

	It("skips replies on request", func() {
		n.SendRaw("CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\nCLIENT REPLY OFF\r\nINCR n\r\nCLIENT REPLY ON\r\nGET n\r\n")
		Expect([]string{n.Next(), n.Next(), n.Next()}).To(Equal([]string{":2", "+OK", `"3"`}))
	})

	It("lists and kills clients", func() {
		other := n.Dial()
		script(other, "CLIENT SETNAME other", "+OK", `CLIENT SETNAME "a\nb"`, "-ERR Client names cannot contain spaces, newlines or special characters.")
		Expect(n.Do("CLIENT", "LIST").Text).To(MatchRegexp(`(?m)^id=\d+ addr=\S+ laddr=\S+ fd=\d+ name=other .* cmd=client\|setname user=default `))
		script(n.Client, "CLIENT KILL TYPE normal", ":1")
		Expect(other.Closed()).To(BeTrue())
	})

	It("holds writes, and not reads, during CLIENT PAUSE WRITE", func() {
		writer := n.Dial()
		script(n.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
		writer.SendRaw("SET k v\r\nGET k\r\n")
		Eventually(info(n.Client, "blocked_clients")).Should(Equal("1"))
		script(n.Client, "GET k", "nil", "CLIENT UNPAUSE", "+OK")
		Expect([]string{writer.Next(), writer.Next()}).To(Equal([]string{"+OK", `"v"`}))
		script(n.Client, "CLIENT PAUSE 20", "+OK", "PING", "+PONG")
	})
})

var _ = Describe("limits", func() {
	It("refuses a client over maxclients", func() {
		n := servertest.Start("--maxclients", "1")
		script(n.Client, "PING", "+PONG")
		Expect(n.Dial().Next()).To(Equal("-ERR max number of clients reached"))
	})

	It("closes a client whose request is over client-query-buffer-limit", func() {
		n := servertest.Start("--client-query-buffer-limit", "1mb")
		n.SendRaw("*2\r\n$4\r\nECHO\r\n$5000000\r\n" + strings.Repeat("x", 2<<20))
		Expect(n.Next()).To(Equal("-ERR the request is larger than client-query-buffer-limit"))
		Expect(n.Closed()).To(BeTrue())
	})

	It("closes a subscriber that does not read", func() {
		n := servertest.Start("--client-output-buffer-limit", "pubsub", "1mb", "0", "0")
		script(n.Dial(), "SUBSCRIBE c", `["subscribe" "c" :1]`)
		Eventually(func() int64 { return n.Do("PUBLISH", "c", strings.Repeat("x", 500_000)).Int }).Should(BeZero())
		Expect(n.Info("client_output_buffer_limit_disconnections")).To(Equal("1"))
	})

	It("closes the largest client to stay within maxmemory-clients", func() {
		n := servertest.Start("--maxmemory-clients", "1mb")
		hog := n.Dial()
		_, _ = hog.Write([]byte("*2\r\n$4\r\nECHO\r\n$5000000\r\n" + strings.Repeat("x", 2<<20))) // may be cut short by the close
		Expect(hog.Closed()).To(BeTrue())
		Expect(n.Info("evicted_clients")).To(Equal("1"))
	})

	It("closes an idle client, but not a subscriber", func() {
		n := servertest.Start()
		subscriber := n.Dial()
		script(subscriber, "SUBSCRIBE c", `["subscribe" "c" :1]`)
		script(n.Client, "CONFIG SET timeout 1", "+OK")
		Expect(n.Closed()).To(BeTrue())
		script(subscriber, "PING", `["pong" ""]`)
	})
})
