package server_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// smallDisk returns the top folder of a filesystem of 1 MB. It is mounted in a child's namespace, which needs no privileges.
func smallDisk() string {
	GinkgoHelper()
	dir := GinkgoT().TempDir()
	holder := exec.Command(testkit.Peer("unshare"), "-rm", "sh", "-c", `mount -t tmpfs -o size=1m none "$0" && echo mounted && exec cat`, dir)
	in, err := holder.StdinPipe()
	Expect(err).NotTo(HaveOccurred())
	out, err := holder.StdoutPipe()
	Expect(err).NotTo(HaveOccurred())
	Expect(holder.Start()).To(Succeed())
	DeferCleanup(func() {
		_ = in.Close()
		_ = holder.Wait()
	})
	if !bufio.NewScanner(out).Scan() {
		Skip("this system does not let a user mount a tmpfs")
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, dir)
}

func fillDisk(dir string) (free func()) {
	GinkgoHelper()
	path := filepath.Join(dir, "filler")
	Expect(os.WriteFile(path, make([]byte, 1<<20), 0o600)).To(MatchError(syscall.ENOSPC))
	return func() { Expect(os.Remove(path)).To(Succeed()) }
}

var _ = Describe("on a full disk", func() {
	always := []string{"--appendonly", "yes", "--appendfsync", "always"}
	large := "SET large " + strings.Repeat("v", 1<<14)

	It("a node takes part in elections, and starts with a torn log", func() {
		dir := smallDisk()
		args := append([]string{"--dir", dir, "--write-safety", "fenced"}, always...)
		n := servertest.Start(args...)
		voter := appoint(n, time.Hour)
		script(n.Dial(), "SET k v", "+OK")
		fillDisk(dir)
		Expect(n.Dial().Ask(large)).To(HavePrefix("-UNCERTAIN"))
		for range 3 {
			voter.elect(n, voter.seal().Mode)
		}
		Expect(voter.Info("write_safety_save_error")).To(BeEmpty())
		n.Kill()

		n.Start(args...)
		Eventually(n.Log.Contents).Should(ContainSubstring("not_kept"))
		Eventually(func() int { return strings.Count(string(n.Log.Contents()), "refusing writes") }).Should(BeNumerically(">", 1))
		voter.Client = n.Dial()
		Expect(voter.Info("write_safety_epoch")).To(Equal("4"))
		Expect(voter.order(guard.VerbBeat, guard.Request{}).Former).To(HaveLen(1))
		voter.elect(n, voter.seal().Mode)
		script(n.Dial(), "GET k", `"v"`)
		Expect(voter.Info("write_safety_save_error")).To(BeEmpty())
	})

	It("a group that confirms only what is fsynced goes on serving reads, and recovers", func() {
		dir := smallDisk()
		primary, member, _ := startPair(always, dir)
		Eventually(info(member.Client, "aof_pending_rewrite")).Should(Equal("0"))
		free := fillDisk(dir)
		Expect(primary.Ask(large)).To(HavePrefix("-UNCERTAIN"))
		script(primary.Client, "GET ready", `"1"`)
		Expect(primary.Ask("SET k v")).To(Or(HavePrefix("-MISCONF"), HavePrefix("-NOREPLICAS")))
		free()
		Eventually(asking(primary.Client, "SET k v")).Should(Equal("+OK"))
	})
})
