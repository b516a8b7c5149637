package failover_test

import (
	"fmt"
	"io"
	"net"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
)

var _ = It("A primary that has to wait for its lease still runs the commands of a client that sends them and hangs up", func() {
	g := grouptest.Start(procgroup.Options{
		Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1), DownAfter: 30 * time.Second,
	})
	primary := grouptest.Settle(g)
	others := append(g.Others(primary), g.Sentinels()...)
	for _, p := range others {
		p.Freeze()
	}
	send := func(request string) net.Conn {
		conn, err := net.Dial("tcp", primary.Addr)
		Expect(err).NotTo(HaveOccurred())
		DeferCleanup(conn.Close)
		Expect(io.WriteString(conn, request)).Error().NotTo(HaveOccurred())
		return conn
	}
	postponed := func() int {
		fields, err := primary.Info(ctx, "clients")
		Expect(err).NotTo(HaveOccurred())
		var n int
		Expect(fmt.Sscan(fields["blocked_clients"], &n)).To(Equal(1))
		return n
	}
	Eventually(func() int { send("GET k\r\n"); return postponed() }).ShouldNot(BeZero())

	before, conn := postponed(), send("SET k v\r\nGET k\r\n")
	Expect(conn.(*net.TCPConn).CloseWrite()).To(Succeed())
	Eventually(postponed).Should(BeNumerically(">", before))
	for _, p := range others {
		p.Resume()
	}
	Expect(conn.SetReadDeadline(time.Now().Add(10 * time.Second))).To(Succeed())
	Expect(io.ReadAll(conn)).To(BeEquivalentTo("+OK\r\n$1\r\nv\r\n"))
})
