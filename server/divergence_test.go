package server_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/rdb"
	"picket/replication"
	"picket/server/internal/servertest"
)

// scriptedPrimary gives its first replica an empty snapshot and then a stream, and later ones nothing.
type scriptedPrimary struct {
	port int
	// acknowledged is the highest offset that it has been told of, and request the id in the last PSYNC.
	acknowledged atomic.Int64
	request      atomic.Value
}

func encodeLines(lines ...string) (wire []byte) {
	for _, line := range lines {
		wire = resp.AppendCommand(wire, strings.Fields(line)...)
	}
	return wire
}

func startScriptedPrimary(stream ...string) *scriptedPrimary {
	var snapshot bytes.Buffer
	Expect(rdb.NewWriter(&snapshot, rdb.WriterOptions{}).Close()).To(Succeed())
	p := &scriptedPrimary{}
	p.port = serve(func(conn net.Conn) {
		in := bufio.NewReader(conn)
		for request, err := resp.ReadValue(in); err == nil; request, err = resp.ReadValue(in) {
			switch args := request.Texts(); {
			case len(args) > 2 && args[1] == "ACK":
				offset, _ := strconv.ParseInt(args[2], 10, 64)
				p.acknowledged.Store(max(offset, p.acknowledged.Load()))
			case len(args) < 2 || args[0] != "PSYNC":
				_, _ = io.WriteString(conn, "+OK\r\n")
			case p.request.Swap(args[1]) == nil:
				_, _ = fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n$%d\r\n%s%s", replication.NewID(), snapshot.Len(), snapshot.Bytes(), encodeLines(stream...))
			}
		}
	})
	return p
}

var _ = Describe("a replica on which something fails", func() {
	DescribeTable("applies, logs and acknowledges nothing from there on, also after a restart",
		func(cause string, failing ...string) {
			good := []string{"SELECT 0", "SET k good"}
			primary := startScriptedPrimary(append(append(good, failing...), "SET k bad", "REPLCONF GETACK *")...)
			args := []string{"--appendonly", "yes", "--replicaof", "127.0.0.1", strconv.Itoa(primary.port)}
			replica := servertest.Start(args...)
			expectDiverged := func() {
				GinkgoHelper()
				Eventually(info(replica.Client, "replica_diverged")).Should(ContainSubstring(cause))
				script(replica.Client, "GET k", `"good"`)
				Expect(replica.Info("slave_priority")).To(Equal("0"))
				Expect(number(replica.Client, "slave_repl_offset")).To(Equal(len(encodeLines(good...))))
			}
			expectDiverged()
			Eventually(replica.Log.Contents).Should(ContainSubstring("has diverged"))
			replica.Stop()
			primary.request.Store("")
			replica.Start(args...)
			expectDiverged()
			Eventually(primary.request.Load).Should(Equal("?"))
			Expect(primary.acknowledged.Load()).To(BeNumerically("<=", len(encodeLines(good...))))
		},
		Entry(nil, "database 20", "SELECT 20"),
		Entry(nil, "database 20", "MULTI", "SET k half", "SELECT 20", "SET k bad", "EXEC"),
		Entry(nil, "unknown command 'JSON.SET'", "JSON.SET k $ 1"),
		Entry(nil, "unknown command", "MULTI", "SET k half", "JSON.SET k $ 1", "EXEC"),
		Entry(nil, "wrong number", "SET k"),
		Entry(nil, "syntax error", "SET k bad NEWOPTION"),
		Entry(nil, "LPUSH failed: WRONGTYPE", "MULTI", "LPUSH k x", "SET k bad", "EXEC"),
		Entry(nil, "out of range", "MOVE k 20"),
		Entry(nil, "NOSCRIPT", "EVALSHA "+strings.Repeat("0", 40)+" 0"),
	)

	It("takes no heartbeat for a failure", func() {
		stream := []string{"PING", "REPLCONF newer option", "PUBLISH news x", "SET k v", "REPLCONF GETACK *"}
		primary := startScriptedPrimary(stream...)
		replica := servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(primary.port))
		Eventually(primary.acknowledged.Load).Should(BeEquivalentTo(len(encodeLines(stream...))))
		Expect(replica.Info("replica_diverged")).To(BeEmpty())
	})

	DescribeTable("finds no failure in what a primary makes of commands that fail, expire or are rewritten", func(start func(...string) *testkit.Node) {
		primary, replica := start("--enable-debug-command", "yes"), servertest.Start()
		replicaOf(replica.Client, primary.Port)
		awaitLink(replica.Client)
		c := primary.Dial()
		for line := range strings.Lines(`DEBUG SET-ACTIVE-EXPIRE 0
			MSET text v number 1
			MULTI
			INCR number
			INCR text
			SELECT 99
			LPUSH text x
			EXEC
			EVAL "redis.call('INCR', 'number') redis.pcall('INCR', 'text') redis.call('LPOP', 'text')" 0
			SET dead v PX 1
			SET source v PX 1
			DEBUG SLEEP 0.005
			LPUSH dead x
			RENAME source other
			ZADD z inf a
			ZADD z INCR -inf a
			HINCRBYFLOAT h f inf
			BITFIELD bits OVERFLOW FAIL INCRBY u2 100 9
			PFADD hll a b
			PFCOUNT hll
			PFMERGE merged hll text
			XGROUP CREATE s g $ MKSTREAM
			XADD s 1-1 f v
			XADD s MAXLEN ~ 1 2-1 f v
			XREADGROUP GROUP g one COUNT 1 STREAMS s >
			XREADGROUP GROUP g two NOACK STREAMS s >
			XDEL s 1-1
			XAUTOCLAIM s g three 0 0
			XGROUP SETID s g 0
			XSETID s 9-9
			FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() return redis.call('INCR', 'text') end)"
			FCALL f 0
			FUNCTION DELETE l
			PUBLISH news x`) {
			c.Ask(strings.TrimSpace(line))
		}
		script(c, "SET last v", "+OK", "WAIT 1 0", ":1")
		Expect(replica.Info("unexpected_error_replies")).To(Equal("0"))
	}, Entry("on Redis", testkit.StartRedis), Entry("on Picket", inProcess))

	It("passes nothing on down a chain, backs off, and is a candidate again after a full sync", func() {
		primary := servertest.Start("--databases", "32")
		middle := startReplica(primary)
		last := startReplica(middle, "--databases", "32")
		script(primary.Client, "SET k v", "+OK", "SELECT 20", "+OK", "SET far v", "+OK")
		Eventually(info(middle.Client, "master_link_down_cause")).Should(ContainSubstring("keys in database 20"))
		Consistently(info(primary.Client, "sync_full"), 1200*time.Millisecond).Should(Equal("2"))
		script(middle.Client, "KEYS *", `["k"]`)
		script(last.Client, "KEYS *", `["k"]`)

		By("taking a snapshot whose stream has the missing database selected")
		script(primary.Client, "FLUSHDB", "+OK", "SELECT 0", "+OK")
		Eventually(info(middle.Client, "slave_priority")).Should(Equal("100"))
		script(primary.Client, "SET after v", "+OK")
		Eventually(asking(last.Client, "GET after")).Should(Equal(`"v"`))
		Expect(middle.Info("replica_diverged")).To(BeEmpty())
		Expect(filepath.Glob(filepath.Join(middle.Dir, "discarded-*"))).To(BeEmpty())
	})

	It("does not take a stream that goes on in a missing database for one in database 0", func() {
		primary := servertest.Start("--databases", "32")
		middle := startReplica(primary, "--databases", "32")
		script(primary.Client, "SELECT 20", "+OK", "SET gone v", "+OK", "DEL gone", ":1", "WAIT 1 0", ":1")
		last := startReplica(middle)
		script(primary.Client, "SET far v", "+OK")
		Eventually(info(last.Client, "replica_diverged")).Should(ContainSubstring("database 20"))
		script(last.Client, "DBSIZE", ":0")
	})

	It("has diverged if it cannot hold the snapshot", func() {
		primary := servertest.Start("--databases", "32")
		script(primary.Client, "SELECT 20", "+OK", "SET far v", "+OK")
		replica := servertest.Start("--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
		Eventually(info(replica.Client, "replica_diverged")).Should(ContainSubstring("snapshot"))
	})
})
