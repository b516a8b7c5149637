package server_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/rdb"
	"picket/replication"
	"picket/server/internal/servertest"
)

// serve listens on a free port, and handles each connection on its own goroutine.
func serve(handle func(net.Conn)) (port int) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(listener.Close)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

// relay passes connections on to addr. downstream copies what comes back, and ends the connection by returning.
func relay(addr string, downstream func(to io.Writer, from io.Reader)) (port int) {
	return serve(func(client net.Conn) {
		if target, err := net.Dial("tcp", addr); err == nil {
			defer target.Close()
			go func() { _, _ = io.Copy(target, client) }()
			downstream(client, target)
		}
	})
}

// fakePrimary answers any PSYNC with a full sync of these bytes.
func fakePrimary(snapshot []byte, declared int) (port int) {
	return serve(func(conn net.Conn) {
		in := bufio.NewReader(conn)
		for request, err := resp.ReadValue(in); err == nil; request, err = resp.ReadValue(in) {
			if request.Items[0].Text == "PSYNC" {
				_, _ = fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n$%d\r\n%s", replication.NewID(), declared, snapshot)
				return
			}
			_, _ = io.WriteString(conn, "-NOPERM not here\r\n")
		}
	})
}

var _ = Describe("replication under faults", func() {
	DescribeTable("a replica keeps its data, and says why, when a snapshot is",
		func(damage func([]byte) []byte, cause string) {
			var file bytes.Buffer
			w := rdb.NewWriter(&file, rdb.WriterOptions{})
			w.Key(rdb.Key{Name: []byte("new")})
			w.String([]byte("value"))
			Expect(w.Close()).To(Succeed())

			replica := servertest.Start()
			script(replica.Client, "SET old v", "+OK")
			replicaOf(replica.Client, fakePrimary(damage(file.Bytes()), file.Len()))
			Eventually(info(replica.Client, "master_link_down_cause")).Should(ContainSubstring(cause))
			script(replica.Client, "KEYS *", `["old"]`)
		},
		Entry("cut short", func(b []byte) []byte { return b[:len(b)-3] }, "unexpected EOF"),
		Entry("damaged", func(b []byte) []byte { return bytes.Replace(b, []byte("value"), []byte("vaLue"), 1) }, "checksum"),
		Entry("too new", func(b []byte) []byte { return bytes.Replace(b, []byte("0010"), []byte("0099"), 1) }, "version 99"),
	)

	It("ends with the same data down a chain whose links keep breaking in the middle of commands", func() {
		var breaks atomic.Int64
		flaky := func(addr string) int {
			return relay(addr, func(to io.Writer, from io.Reader) {
				random := rand.New(rand.NewPCG(testkit.Seed(), uint64(breaks.Add(1))))
				_, _ = io.CopyN(to, from, 2000+random.Int64N(10_000))
			})
		}
		primary, middle, last := servertest.Start(), servertest.Start(), servertest.Start()
		replicaOf(middle.Client, flaky(primary.Addr))
		awaitLink(middle.Client)
		replicaOf(last.Client, flaky(middle.Addr))
		awaitLink(last.Client)
		workload(primary.Client, 2000)
		expectSameData(primary.Client, middle.Client)
		expectSameData(primary.Client, last.Client)
		Expect(breaks.Load()).To(BeNumerically(">", 20))
		Expect([]string{primary.Info("sync_full"), middle.Info("sync_full")}).To(Equal([]string{"1", "1"}))
	})

	Describe("writes during a stalled full sync", func() {
		var primary, replica *servertest.Node
		overflow := func(args ...string) {
			primary = servertest.Start(append(args, "--client-output-buffer-limit", "replica", "1mb", "0", "0")...)
			resume := make(chan struct{})
			port := relay(primary.Addr, func(to io.Writer, from io.Reader) {
				in := bufio.NewReader(from)
				for line := ""; !strings.HasPrefix(line, "+FULLRESYNC"); {
					var err error
					if line, err = in.ReadString('\n'); err != nil {
						return
					}
					_, _ = io.WriteString(to, line)
				}
				<-resume
				_, _ = io.Copy(to, in)
			})
			replica = servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(port))
			Eventually(info(replica.Client, "master_sync_in_progress")).Should(Equal("1"))
			for i := range 300 {
				primary.Do("SET", strconv.Itoa(i%3), strings.Repeat(strconv.Itoa(i%10), 100_000))
			}
			close(resume)
			expectSameData(primary.Client, replica.Client)
		}

		It("are spilled, far past the output limit, and the sync finishes", func() {
			overflow()
			Expect(syncCounts(primary.Client)).To(Equal("1 full, 0 partial"))
		})

		It("fail the sync, with a reason, past repl-spill-limit", func() {
			overflow("--repl-spill-limit", "8mb")
			Eventually(primary.Log.Contents).Should(ContainSubstring("see repl-spill-limit"))
		})
	})

	It("drops a silent link at both ends after repl-timeout, and keeps an idle one with pings", func() {
		args := []string{"--repl-timeout", "3", "--repl-ping-replica-period", "1"}
		primary := servertest.Start(args...)
		idle := startReplica(primary, args...)
		mute := primary.Dial()
		mute.Tell("PSYNC ? -1")
		orphan := servertest.Start(args...)
		replicaOf(orphan.Client, serve(func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }))

		Eventually(primary.Log.Contents).Should(ContainSubstring("after repl-timeout"))
		Eventually(info(orphan.Client, "master_link_down_cause")).Should(ContainSubstring("timeout"))
		Expect(idle.Info("master_link_status")).To(Equal("up"))
		Expect(syncCounts(primary.Client)).To(Equal("2 full, 0 partial"))
	})

	It("gives up a FAILOVER that no replica catches up with, and takes writes again", func() {
		primary := servertest.Start()
		primary.Dial().Tell("PSYNC ? -1")
		Eventually(info(primary.Client, "slave0")).Should(ContainSubstring("state=online"))
		script(primary.Client, "SET k v", "+OK", "FAILOVER TIMEOUT 20", "+OK", "SET k w", "+OK")
		Expect(primary.Info("role")).To(Equal("master"))
	})

	It("serves redis-cli's tools", func() {
		cli, n := testkit.Peer("redis-cli"), servertest.Start()
		workload(n.Client, 100)
		run := func(args ...string) string {
			session := testkit.Run(cli, append([]string{"-p", strconv.Itoa(n.Port)}, args...)...).Wait()
			Expect(session.ExitCode()).To(BeZero())
			return string(session.Out.Contents())
		}
		Expect(run("--scan")).To(Equal("timed\n"))
		Expect(run("--bigkeys")).To(ContainSubstring("Biggest string found"))
		copied := testkit.StartRedis()
		copied.Kill().Wait()
		run("--rdb", copied.Dir+"/dump.rdb")
		copied.Start()
		Expect(contents(copied.Dial())).To(Equal(contents(n.Client)))
	})
})
