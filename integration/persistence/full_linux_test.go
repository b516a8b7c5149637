package persistence_test

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sys/unix"

	"picket/internal/testkit"
)

// limitFileSize makes a node's writes fail, part of the way through, as they do on a full disk.
func limitFileSize(node *testkit.Node, bytes uint64) {
	GinkgoHelper()
	Expect(unix.Prlimit(node.Command.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil)).To(Succeed())
}

var _ = DescribeTable("When the disk fills, reads go on, writes are refused, and the node recovers unaided",
	func(fsync string) {
		node := testkit.StartPicket("--appendonly", "yes", "--appendfsync", fsync, "--rdbcompression", "no")
		writer, c := node.Dial(), node.Dial()
		c.Do("SET", "before", strings.Repeat("v", 5000))
		limitFileSize(node, 4096)

		Expect(writer.Ask("SET unlucky 1")).To(HavePrefix("-UNCERTAIN"), "a write that is not on disk is not acknowledged")
		Expect(c.Info("aof_last_write_status")).To(Equal("err"))
		Expect(c.Ask("SET refused 1")).To(HavePrefix("-MISCONF"))
		Expect(c.Ask("STRLEN before")).To(Equal(":5000"))
		Expect(c.Ask("SAVE")).To(HavePrefix("-ERR"))
		c.Do("BGREWRITEAOF")
		Eventually(info(node, "aof_last_bgrewrite_status")).Should(Equal("err"))
		Eventually(temporaryFiles).WithArguments(node).Should(BeEmpty()) // a retry may be under way

		limitFileSize(node, unix.RLIM_INFINITY)
		Eventually(func() string { return c.Ask("SET after 1") }).Should(Equal("+OK"))
		want := dataOf(node)
		kill(node)
		node.Start(withLog...)
		expectData(node, want)
	},
	Entry(nil, "always"),
	Entry(nil, "everysec"),
)
