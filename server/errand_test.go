package server_test

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// stallAt puts a named pipe in a file's place. The function that it returns waits until the node reads that, and
// returns what gives it the file's contents.
func stallAt(path string) (awaitReader func() (release func())) {
	GinkgoHelper()
	contents, err := os.ReadFile(path)
	Expect(err).NotTo(HaveOccurred())
	Expect(os.Remove(path)).To(Succeed())
	Expect(syscall.Mkfifo(path, 0o600)).To(Succeed())
	return func() func() {
		var pipe *os.File
		Eventually(func() (err error) {
			pipe, err = os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			return err
		}).Should(Succeed())
		DeferCleanup(func() { _ = pipe.Close() })
		return func() {
			Expect(pipe.Write(contents)).Error().NotTo(HaveOccurred())
			Expect(pipe.Close()).To(Succeed())
		}
	}
}

func expectNoReplyYet(c *testkit.Client) {
	GinkgoHelper()
	Expect(c.TryReceive(20 * time.Millisecond)).Error().To(MatchError(os.ErrDeadlineExceeded))
}

var _ = Describe("ACL LOAD from a slow disk", func() {
	var n *servertest.Node
	var loader *testkit.Client
	var awaitReader func() func()
	BeforeEach(func() {
		path := filepath.Join(GinkgoT().TempDir(), "users.acl")
		Expect(os.WriteFile(path, []byte("user ann on nopass +@all\n"), 0o600)).To(Succeed())
		n = servertest.Start("--aclfile", path)
		script(n.Client, "ACL DELUSER ann", ":1")
		loader, awaitReader = n.Dial(), stallAt(path)
	})

	It("holds up only its client, and the next command of its kind", func() {
		sendTogether(loader, "ACL LOAD", "ACL USERS")
		release, next := awaitReader(), n.Dial()
		next.Tell("CONFIG SET hz 20")
		script(n.Client, "SET k v", "+OK", "ACL USERS", `["default"]`)
		expectNoReplyYet(next)
		release()
		Expect(loader.Next() + loader.Next() + next.Next()).To(Equal(`+OK["ann" "default"]+OK`))
	})

	It("takes effect though its client has left", func() {
		loader.Tell("ACL LOAD")
		release := awaitReader()
		Expect(loader.Close()).To(Succeed())
		Eventually(info(n.Client, "connected_clients")).Should(Equal("1"))
		release()
		script(n.Client, "CONFIG SET hz 20", "+OK", "ACL USERS", `["ann" "default"]`)
	})

	It("keeps a transaction atomic, while the node answers PING", func() {
		sendTogether(loader, "MULTI", "INCR n", "ACL LOAD", "INCR n", "EXEC")
		release := awaitReader()
		n.Tell("GET n")
		script(n.Dial(), "PING", "+PONG")
		expectNoReplyYet(n.Client)
		release()
		Expect(n.Next()).To(Equal(`"2"`))
		Expect(loader.Next() + loader.Next() + loader.Next() + loader.Next() + loader.Next()).To(HaveSuffix("[:1 +OK :2]"))
	})
})

var _ = It("answers PING while DEBUG RELOAD waits for the disk, and has other commands wait for the data", func() {
	n := servertest.Start("--enable-debug-command", "yes")
	script(n.Client, "SET k saved", "+OK", "SAVE", "+OK", "SET k later", "+OK")
	awaitReader, reader := stallAt(filepath.Join(n.Dir, "dump.rdb")), n.Dial()
	n.Tell("DEBUG RELOAD NOSAVE")
	release := awaitReader()
	reader.Tell("GET k")
	script(n.Dial(), "PING", "+PONG")
	release()
	Expect(n.Next() + reader.Next()).To(Equal(`+OK"saved"`))
})

var _ = DescribeTable("a MIGRATE whose target is slow lets the node answer PING, and stays atomic", func(lines ...string) {
	target, err := net.Listen("tcp", "127.0.0.1:0")
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(target.Close)
	n := servertest.Start()
	mover := n.Dial()
	for _, line := range lines {
		mover.Tell(os.Expand(line, func(string) string { return fmt.Sprint(target.Addr().(*net.TCPAddr).Port) }))
	}
	conn, err := target.Accept()
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(conn.Close)

	n.Tell("MGET k moved")
	script(n.Dial(), "PING", "+PONG")
	expectNoReplyYet(n.Client)
	in := bufio.NewReader(conn)
	for range 2 { // SELECT and RESTORE
		Expect(resp.ReadValue(in)).Error().NotTo(HaveOccurred())
		Expect(conn.Write([]byte("+OK\r\n"))).Error().NotTo(HaveOccurred())
	}
	Expect(n.Next()).To(Equal(`[nil "1"]`))
},
	Entry("in a transaction", "MULTI", "SET k v", "MIGRATE 127.0.0.1 $port k 0 60000", "INCR moved", "EXEC"),
	Entry("in a script", `EVAL "redis.call('SET','k','v') redis.call('MIGRATE','127.0.0.1',$port,'k',0,60000) redis.call('INCR','moved')" 0`),
)
