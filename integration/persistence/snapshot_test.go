package persistence_test

import (
	"os"
	"regexp"
	"strconv"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/resp"
	"picket/internal/testkit"
)

var _ = Describe("A snapshot", func() {
	It("taken under heavy writes to every type equals the data at its place in the log", func() {
		node, model, rng := testkit.StartPicket(), testkit.StartPicket(), newRand()
		c, m := node.Dial(), model.Dial()
		const keys = 3000
		for range 60 {
			batch := randomWrites(rng, 500, keys)
			pipeline(c, batch...)
			pipeline(m, batch...)
		}
		// The writes follow BGSAVE in one pipeline, so they run while it does.
		during := [][]string{{"BGSAVE"}}
		for range 6 {
			during = append(during, randomWrites(rng, 500, keys)...)
		}
		pipeline(c, append(during, []string{"SWAPDB", "0", "1"}, []string{"FLUSHDB"})...)
		for c.Info("rdb_bgsave_in_progress") == "1" {
			pipeline(c, randomWrites(rng, 500, keys)...)
		}
		Expect(c.Info("rdb_last_bgsave_status")).To(Equal("ok"))
		expectData(startOn(testkit.StartPicket, node.Dir), dataOf(model))
	})

	It("has a later version only while a hash field has a deadline", func() {
		node := testkit.StartPicket()
		c := node.Dial()
		pipeline(c, []string{"HSET", "h", "f", "v"}, []string{"HPEXPIREAT", "h", farFuture, "FIELDS", "1", "f"}, []string{"SAVE"})
		Expect(read(dumpPath(node))).To(HavePrefix("REDIS0012"))
		Expect(startOn(testkit.StartPicket, node.Dir).Dial().Ask("HPEXPIRETIME h FIELDS 1 f")).To(Equal("[:" + farFuture + "]"))
		pipeline(c, []string{"HPERSIST", "h", "FIELDS", "1", "f"}, []string{"SAVE"})
		Expect(read(dumpPath(node))).To(HavePrefix("REDIS0010"))
	})

	It("is taken when a save rule is met", func() {
		node := testkit.StartPicket("--save", "1 2")
		c := node.Dial()
		started := c.Do("LASTSAVE").Int
		c.Do("SET", "a", "1")
		Expect(c.Info("rdb_changes_since_last_save")).To(Equal("1"))
		c.Do("SET", "b", "1")
		Eventually(info(node, "rdb_changes_since_last_save")).Should(Equal("0"))
		Expect(c.Do("LASTSAVE").Int).To(BeNumerically(">", started))
		kill(node)
		node.Start()
		Expect(node.Dial().Ask("DBSIZE")).To(Equal(":2"))
	})

	DescribeTable("is taken at shutdown as Redis would",
		func(rules string, stop func(*testkit.Node), want string) {
			node := testkit.StartPicket("--save", rules)
			node.Dial().Do("SET", "k", "v")
			stop(node)
			node.Start()
			Expect(node.Dial().Ask("GET k")).To(Equal(want))
		},
		Entry("on SIGTERM with save rules", "3600 1", func(n *testkit.Node) { Eventually(n.Signal(syscall.SIGTERM)).Should(gexec.Exit(0)) }, `"v"`),
		Entry("not without rules", "", func(n *testkit.Node) { shutdown(n) }, "nil"),
		Entry("on SHUTDOWN SAVE", "", func(n *testkit.Node) { shutdown(n, "SAVE") }, `"v"`),
		Entry("not on SHUTDOWN NOSAVE", "3600 1", func(n *testkit.Node) { shutdown(n, "NOSAVE") }, "nil"),
	)

	It("that fails stops writes and shutdown, until one succeeds", func() {
		node := testkit.StartPicket("--save", "3600 1")
		c := node.Dial()
		c.Do("SET", "k", "v")
		Expect(os.Mkdir(dumpPath(node), 0o755)).To(Succeed())
		c.Do("BGSAVE")
		Eventually(info(node, "rdb_last_bgsave_status")).Should(Equal("err"))
		Expect(c.Ask("SET k w")).To(HavePrefix("-MISCONF"))
		Expect(c.Ask("GET k")).To(Equal(`"v"`))
		Expect(c.Ask("SHUTDOWN")).To(HavePrefix("-ERR Errors trying to SHUTDOWN"))
		Eventually(temporaryFiles).WithArguments(node).Should(BeEmpty()) // a retry may be under way

		c.Do("CONFIG", "SET", "stop-writes-on-bgsave-error", "no")
		Expect(c.Ask("SET k w")).To(Equal("+OK"))
		c.Do("CONFIG", "SET", "stop-writes-on-bgsave-error", "yes")
		Expect(os.Remove(dumpPath(node))).To(Succeed())
		Eventually(func() string { return c.Ask("SET k x") }).Should(Equal("+OK"), "it tries again unaided")
	})

	It("stays whole when two servers save to one file", func() {
		one := testkit.StartPicket()
		two := testkit.StartPicket("--dir", one.Dir)
		rng := newRand()
		populate(one, rng)
		populate(two, rng)
		a, b := one.Dial(), two.Dial()
		for range 5 {
			a.Send("SAVE")
			b.Send("SAVE")
			Expect([]string{a.Next(), b.Next()}).To(HaveEach("+OK"))
		}
		Expect(dataOf(startOn(testkit.StartPicket, one.Dir))).To(Or(Equal(dataOf(one)), Equal(dataOf(two))))
	})

	It("is loaded behind LOADING, with its progress in INFO", func() {
		source := testkit.StartPicket()
		populate(source, newRand())
		source.Dial().Do("SAVE")
		file := read(dumpPath(source))

		// A pipe in the file's place lets the spec decide how far loading has come.
		node := &testkit.Node{Dir: GinkgoT().TempDir(), Port: testkit.FreePort()}
		node.Addr = "127.0.0.1:" + strconv.Itoa(node.Port)
		Expect(syscall.Mkfifo(dumpPath(node), 0o600)).To(Succeed())
		testkit.Run(testkit.Binary(), "server", "--bind", "127.0.0.1", "--port", strconv.Itoa(node.Port), "--dir", node.Dir, "--save", "")
		pipe, err := os.OpenFile(dumpPath(node), os.O_WRONLY, 0)
		Expect(err).NotTo(HaveOccurred())
		defer pipe.Close()
		Expect(pipe.WriteString(file[:1000])).To(Equal(1000))

		c := node.Dial()
		Eventually(info(node, "loading_loaded_bytes")).Should(Equal("1000"))
		Expect(c.Info("loading")).To(Equal("1"))
		Expect(c.Ask("GET k")).To(HavePrefix("-LOADING"))
		Expect(pipe.WriteString(file[1000:])).To(Equal(len(file) - 1000))
		Eventually(func() resp.Kind { return c.Do("GET", "k").Kind }).Should(Equal(resp.Null))
		expectData(node, dataOf(source))
	})

	It("is summarised by picket check", func() {
		node := testkit.StartPicket()
		pipeline(node.Dial(), []string{"SET", "small", "v"}, []string{"RPUSH", "big\x1b[2J", "aaaa", "bbbb"}, []string{"SAVE"})
		status, output := run(testkit.Binary(), "check", dumpPath(node))
		Expect(status).To(BeZero())
		Expect(output).To(MatchRegexp(`(?s)Keys: 2 .*string +1 .*list +1 +2 +8\n.*` + regexp.QuoteMeta(`"big\x1b[2J"`) + `.*small.*is sound`))

		file := read(dumpPath(node))
		write(dumpPath(node), file[:len(file)-1])
		status, output = run(testkit.Binary(), "check", "--fix", dumpPath(node))
		Expect(status).To(Equal(1))
		Expect(output).To(ContainSubstring("cut short"))
		status, _ = run(testkit.Binary(), "check", dumpPath(node)+".absent")
		Expect(status).To(Equal(2))
	})
})
