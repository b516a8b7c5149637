package server_test

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("a MIGRATE whose target is slow", func() {
	var n *servertest.Node
	var mover *testkit.Client
	var answer func()
	BeforeEach(func() {
		target, err := net.Listen("tcp", "127.0.0.1:0")
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(target.Close)
		n = servertest.Start()
		script(n.Client, "SET k v", "+OK")
		mover = n.Dial()
		mover.Tell(fmt.Sprintf("MIGRATE 127.0.0.1 %d k 0 60000", target.Addr().(*net.TCPAddr).Port))
		conn, err := target.Accept()
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(conn.Close)
		answer = func() {
			in := bufio.NewReader(conn)
			for range 2 { // SELECT and RESTORE
				Expect(resp.ReadValue(in)).Error().NotTo(HaveOccurred())
				Expect(conn.Write([]byte("+OK\r\n"))).Error().NotTo(HaveOccurred())
			}
		}
	})

	It("lets reads go on, and has writes wait until the key has gone", func() {
		writer := n.Dial()
		writer.Tell("APPEND k w")
		script(n.Client, "PING", "+PONG", "GET k", `"v"`)
		Expect(writer.TryReceive(20 * time.Millisecond)).Error().To(MatchError(os.ErrDeadlineExceeded))
		answer()
		Expect([]string{mover.Next(), writer.Next()}).To(Equal([]string{"+OK", ":1"}))
	})

	It("deletes the key even if its client has left", func() {
		Expect(mover.Close()).To(Succeed())
		Eventually(info(n.Client, "blocked_clients")).Should(Equal("0"))
		answer()
		script(n.Client, "APPEND k w", ":1")
	})

	It("keeps the key on a node that has become a replica", func() {
		script(n.Client, fmt.Sprint("REPLICAOF 127.0.0.1 ", testkit.FreePort()), "+OK")
		answer()
		Expect(mover.Next()).To(ContainSubstring("still here"))
		script(n.Client, "GET k", `"v"`)
	})
})

var _ = It("puts the failure of a CONFIG REWRITE in its place in a transaction's reply", func() {
	n := servertest.Start()
	sendTogether(n.Client, "MULTI", "INCR n", "CONFIG REWRITE", "INCR n", "EXEC", "PING")
	Expect([]string{n.Next(), n.Next(), n.Next(), n.Next()}).To(HaveEach(HavePrefix("+")))
	Expect(n.Next()).To(MatchRegexp(`^\[:1 -ERR .* config file :2\]$`))
	Expect(n.Next()).To(Equal("+PONG"))
})
