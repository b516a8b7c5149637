package server_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"picket/aof"
	"picket/internal/guard"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = Describe("a primary with appendfsync always that restarts", func() {
	args := []string{"--write-safety", "fenced", "--appendonly", "yes", "--appendfsync", "always"}
	var n *servertest.Node
	var voter *soleVoter
	var folder, log, backup, id string
	var sizeBefore int64
	// run starts the node, and returns the earlier runs that it stands in for.
	run := func(more ...string) []string {
		GinkgoHelper()
		n.Log = gbytes.NewBuffer()
		n.Start(append(args, more...)...)
		return newVoter(n, time.Hour).order(guard.VerbBeat, guard.Request{}).Former
	}
	BeforeEach(func() {
		n = servertest.Start(args...)
		voter = appoint(n, time.Hour)
		id = voter.order(guard.VerbBeat, guard.Request{}).ID
		folder, backup = filepath.Join(n.Dir, "appendonlydir"), GinkgoT().TempDir()
		log = filepath.Join(folder, "appendonly.aof.1.incr.aof")
		c := n.Dial()
		script(c, "SET early v", "+OK")
		Expect(os.CopyFS(backup, os.DirFS(folder))).To(Succeed())
		stat, err := os.Stat(log)
		Expect(err).NotTo(HaveOccurred())
		sizeBefore = stat.Size()
		script(c, "SET late v", "+OK")
	})
	appendToLog := func(text string) {
		data, err := os.ReadFile(log)
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(log, append(data, text...), 0o600)).To(Succeed())
	}
	restore := func(from string) {
		Expect(os.RemoveAll(folder)).To(Succeed())
		Expect(os.CopyFS(folder, os.DirFS(from))).To(Succeed())
	}

	It("inherits its membership from the files as a crash leaves them, even with a torn end", func() {
		crashed := GinkgoT().TempDir()
		Expect(os.CopyFS(crashed, os.DirFS(n.Dir))).To(Succeed())
		n.Kill()
		n.Dir, log = crashed, strings.Replace(log, n.Dir, crashed, 1)
		appendToLog("#PICKET:1 00000000 99 99999\r\n*3\r\n$3\r\nSE")
		Expect(run()).To(ContainElement(id))
	})

	It("inherits it after a rewrite and another appointment", func() {
		voter.Do("BGREWRITEAOF")
		voter.elect(n, voter.seal().Mode)
		Eventually(info(voter.Client, "aof_rewrite_in_progress")).Should(Equal("0"))
		n.Kill()
		Expect(run()).To(ContainElement(id))
	})

	DescribeTable("inherits nothing, then or later, if its log", func(change func()) {
		n.Kill()
		change()
		Expect(run()).To(BeEmpty())
		n.Kill()
		Expect(run()).NotTo(ContainElement(id))
	},
		Entry("is cut between two writes", func() { Expect(os.Truncate(log, sizeBefore)).To(Succeed()) }),
		Entry("is cut within a write", func() { Expect(os.Truncate(log, sizeBefore+30)).To(Succeed()) }),
		Entry("is removed", func() { Expect(os.RemoveAll(folder)).To(Succeed()) }),
		Entry("is restored from a backup", func() { restore(backup) }),
		Entry("is another node's, and longer", func() {
			other := servertest.Start("--appendonly", "yes")
			workload(other.Client, 100)
			other.Stop()
			restore(filepath.Join(other.Dir, "appendonlydir"))
		}),
		Entry("is repaired by redis-check-aof", func() {
			data, err := os.ReadFile(log)
			Expect(err).NotTo(HaveOccurred())
			Expect(os.WriteFile(log, bytes.Replace(data, []byte("$4\r\nlate"), []byte("?4\r\nlate"), 1), 0o600)).To(Succeed())
			fix := exec.Command(testkit.Peer("redis-check-aof"), "--fix", filepath.Join(folder, "appendonly.aof.manifest"))
			fix.Stdin = strings.NewReader("y\n")
			Expect(fix.Output()).To(ContainSubstring("Successfully truncated"))
		}),
		Entry("is repaired as picket check does", func() {
			data, err := os.ReadFile(log)
			Expect(err).NotTo(HaveOccurred())
			Expect(os.WriteFile(log, bytes.Replace(data, []byte("early"), []byte("eArly"), 1), 0o600)).To(Succeed())
			damage := &aof.DamageError{}
			summary, err := aof.Check(aof.OS, log, aof.Replay{Command: func(int, [][]byte) error { return nil }})
			Expect(errors.As(err, &damage)).To(BeTrue())
			Expect(aof.Repair(aof.OS, summary, damage)).To(HaveLen(1))
		}),
		Entry("was left out of a run", func() {
			run("--appendonly", "no")
			n.Kill()
		}),
	)

	It("as a replica serves no write that may have been rolled back", func() {
		voter.seal()
		voter.depose()
		n.Kill()
		n.Start(append(args, "--replicaof", "127.0.0.1", strconv.Itoa(testkit.FreePort()))...)
		Expect(n.Dial().Ask("GET late")).To(HavePrefix("-MASTERDOWN"))
		Expect(n.Dial().Ask("FUNCTION LIST")).To(HavePrefix("-MASTERDOWN"))
	})
})

var _ = It("is no longer leaving after a SHUTDOWN that has failed", func() {
	n := servertest.Start("--write-safety", "fenced", "--dbfilename", "taken")
	voter := appoint(n, time.Hour)
	Expect(os.MkdirAll(filepath.Join(n.Dir, "taken", "obstacle"), 0o700)).To(Succeed())
	Expect(voter.Ask("SHUTDOWN SAVE")).To(HavePrefix("-ERR Errors trying"))
	Expect(voter.order(guard.VerbBeat, guard.Request{}).Leaving).To(BeFalse())
	script(n.Dial(), "SET k v", "+OK")
})
