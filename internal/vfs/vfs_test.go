package vfs_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/vfs"
)

func TestVFS(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "VFS")
}

var _ = Describe("Replacing a file", func() {
	It("leaves the old or the new contents, whichever step fails, and the new once it has succeeded", func() {
		for failing := 1; ; failing++ {
			disk, step := vfs.NewMem(), 0
			Expect(vfs.WriteFile(disk, "/d/state", []byte("old"), 0o600)).To(Succeed())
			disk.Inject(func(vfs.Op, string) error {
				if step++; step == failing {
					return syscall.EIO
				}
				return nil
			})
			err := vfs.WriteFile(disk, "/d/state", []byte("newer"), 0o600)
			Expect(disk.List("/d")).To(ConsistOf("state"))
			for _, after := range []*vfs.Mem{disk.AfterPowerCut(), disk.AfterReorderedPowerCut()} {
				if err == nil {
					Expect(vfs.ReadFile(after, "/d/state")).To(BeEquivalentTo("newer"))
				} else {
					Expect(vfs.ReadFile(after, "/d/state")).To(Or(BeEquivalentTo("old"), BeEquivalentTo("newer")))
				}
			}
			if err == nil {
				Expect(failing).To(Equal(6), "create, write, sync, rename and the folder's sync can each fail")
				return
			}
		}
	})

	It("keeps its permissions", func() {
		path := filepath.Join(GinkgoT().TempDir(), "state")
		Expect(os.WriteFile(path, nil, 0o600)).To(Succeed())
		Expect(vfs.WriteFile(vfs.OS, path, []byte("x"), 0o644)).To(Succeed())
		Expect(os.Stat(path)).To(HaveField("Mode()", fs.FileMode(0o600)))
	})

	It("has its temporary file removed only once its maker is gone", func() {
		dir := GinkgoT().TempDir()
		Expect(os.WriteFile(filepath.Join(dir, "temp-ABCDEFGHIJ.tmp"), []byte("x"), 0o600)).To(Succeed())
		Expect(os.WriteFile(filepath.Join(dir, "temp-mine.tmp"), []byte("x"), 0o600)).To(Succeed())
		live, err := vfs.NewReplacement(vfs.OS, filepath.Join(dir, "dump.rdb"), 0o600)
		Expect(err).NotTo(HaveOccurred())
		Expect(live.Write([]byte("x"))).To(Equal(1))

		Expect(vfs.RemoveAbandoned(vfs.OS, dir)).To(Succeed())
		Expect(live.Commit()).To(Succeed())
		Expect(vfs.OS.List(dir)).To(ConsistOf("dump.rdb", "temp-mine.tmp"))
	})
})

var _ = It("gives a lock to one holder at a time", func() {
	path := filepath.Join(GinkgoT().TempDir(), "lock")
	for _, disk := range []vfs.FS{vfs.OS, vfs.NewMem()} {
		lock, err := disk.Lock(path)
		Expect(err).NotTo(HaveOccurred())
		Expect(disk.Lock(path)).Error().To(MatchError(vfs.ErrLocked))
		Expect(lock.Close()).To(Succeed())
		lock, err = disk.Lock(path)
		Expect(err).NotTo(HaveOccurred())
		Expect(lock.Close()).To(Succeed())
	}
})
