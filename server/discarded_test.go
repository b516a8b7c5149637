package server_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

func discardedFiles(n *servertest.Node) []string {
	files, _ := filepath.Glob(filepath.Join(n.Dir, "discarded-*"))
	return files
}

var _ = Describe("a node that syncs in full", func() {
	expectSaved := func(n *servertest.Node, extension, key string) {
		GinkgoHelper()
		Expect(discardedFiles(n)).To(ConsistOf(HaveSuffix(extension)))
		Expect(os.ReadFile(discardedFiles(n)[0])).To(ContainSubstring(key))
	}
	// park points a replica at nobody.
	park := func(n *servertest.Node) { replicaOf(n.Client, testkit.FreePort()) }
	resync := func(n *servertest.Node, port int) {
		replicaOf(n.Client, port)
		awaitLink(n.Client)
	}

	It("saves all its data if the primary is unrelated", func() {
		n := servertest.Start()
		script(n.Client, "SET precious v", "+OK")
		resync(n, servertest.Start().Port)
		expectSaved(n, ".rdb", "precious")
		Expect(n.Info("discarded_writes")).To(HavePrefix("saved as discarded-"))
	})

	It("saves its log's data, after a restart, if the primary has come back empty", func() {
		primary := servertest.Start()
		args := []string{"--appendonly", "yes", "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port)}
		n := servertest.Start(args...)
		script(primary.Client, "SET precious v", "+OK", "WAIT 1 0", ":1")
		n.Stop()
		primary.Kill()
		primary.Start()
		n.Start(args...)
		awaitLink(n.Client)
		expectSaved(n, ".rdb", "precious")
	})

	It("saves the writes that a stale primary lacks, whether that has the same history or has left it", func() {
		primary := servertest.Start()
		stale, first, second := startReplica(primary), startReplica(primary), startReplica(primary)
		script(primary.Client, "SET shared v", "+OK", "WAIT 3 0", ":3")
		script(stale.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
		script(primary.Client, "SET precious v", "+OK", "WAIT 2 0", ":2")
		resync(first, stale.Port)
		script(stale.Client, "REPLICAOF NO ONE", "+OK")
		resync(second, stale.Port)
		for _, n := range []*servertest.Node{first, second} {
			expectSaved(n, ".resp", "precious")
			Expect(os.ReadFile(discardedFiles(n)[0])).NotTo(ContainSubstring("shared"))
		}
	})

	DescribeTable("saves nothing if it has only fallen behind", func(failover bool, start func(...string) *testkit.Node) {
		args := []string{"--repl-backlog-size", "16kb", "--requirepass", "secret", "--masterauth", "secret"}
		primary, successor, n := start(args...), start(args...), servertest.Start("--masterauth", "secret")
		writer, next := primary.Dial(), successor.Dial()
		script(writer, "AUTH secret", "+OK")
		script(next, "AUTH secret", "+OK")
		replicaOf(next, primary.Port)
		resync(n, primary.Port)
		script(writer, "SET k v", "+OK", "WAIT 2 0", ":2")
		park(n)
		for range 20 {
			writer.Do("SET", "k", strings.Repeat("v", 1<<14))
		}
		if script(writer, "WAIT 1 0", ":1"); failover {
			script(next, "REPLICAOF NO ONE", "+OK")
			primary = successor
		}
		resync(n, primary.Port)
		Eventually(func() int { return strings.Count(string(n.Log.Contents()), "full sync has finished") }).Should(Equal(2))
		Expect(discardedFiles(n)).To(BeEmpty())
	},
		Entry("its primary", false, inProcess),
		Entry("its primary's successor", true, inProcess),
		Entry("a Redis primary's successor", true, testkit.StartRedis),
	)

	Describe("and cannot save what it has to give up", func() {
		var n, primary *servertest.Node
		BeforeEach(func() {
			n, primary = servertest.Start(), servertest.Start()
			script(n.Client, "SET precious v", "+OK")
			Expect(os.Remove(n.Dir)).To(Succeed())
		})

		It("goes on, and says so", func() {
			script(primary.Client, "SET other v", "+OK")
			resync(n, primary.Port)
			Expect(n.Info("discarded_writes")).To(HavePrefix("lost"))
			Eventually(n.Log.Contents).Should(ContainSubstring("with no copy"))
		})

		It("refuses a wipe until it can", func() {
			replicaOf(n.Client, primary.Port)
			Eventually(info(n.Client, "master_link_down_cause")).Should(ContainSubstring("cannot save them"))
			script(n.Client, "GET precious", `"v"`)
			Expect(os.Mkdir(n.Dir, 0o700)).To(Succeed())
			awaitLink(n.Client)
			expectSaved(n, ".rdb", "precious")
		})
	})
})
