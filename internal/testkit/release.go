package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// Release returns the picket program as it was at a commit, built once into the user's cache.
// Without that commit in the checkout's history the spec is skipped, or fails in CI.
func Release(commit string) string {
	GinkgoHelper()
	cache, err := os.UserCacheDir()
	Expect(err).NotTo(HaveOccurred())
	dir := filepath.Join(cache, "picket", "release-"+commit)
	Expect(os.MkdirAll(dir, 0o755)).To(Succeed())
	// Specs in other processes wait here for the one that builds.
	lock, err := os.Create(filepath.Join(dir, "lock"))
	Expect(err).NotTo(HaveOccurred())
	defer lock.Close()
	Expect(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX)).To(Succeed())

	path := filepath.Join(dir, "picket")
	if _, err := os.Stat(path); err == nil {
		return path
	}
	source := GinkgoT().TempDir()
	archive := filepath.Join(source, "source.tar")
	if out, err := exec.Command(Peer("git"), "-C", Root(), "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		Unavailable("commit " + commit + " (" + string(out) + ")")
	}
	runIn(source, "tar", "-xf", archive, "--no-same-owner")
	runIn(source, "go", "build", "-trimpath", "-buildvcs=false", "-o", path+".new", "./cmd/picket")
	Expect(os.Rename(path+".new", path)).To(Succeed())
	return path
}

func runIn(dir, program string, args ...string) {
	GinkgoHelper()
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	Expect(err).NotTo(HaveOccurred(), string(out))
}
