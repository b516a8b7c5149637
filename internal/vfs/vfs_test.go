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

var _ = Describe("On a network filesystem", func() {
	It("a lock file that exists is opened for writing", func() {
		path := filepath.Join(GinkgoT().TempDir(), "lock")
		Expect(os.WriteFile(path, nil, 0o600)).To(Succeed())
		lock, err := vfs.OS.Lock(path)
		Expect(err).NotTo(HaveOccurred())
		defer lock.Close()
		Expect(lock.(vfs.File).Truncate(0)).To(Succeed())
	})

	It("a replacement is written through the descriptor that locks it, and is readable once it is in place", func() {
		disk := vfs.NewMem()
		r, err := vfs.NewReplacement(disk, "/d/dump.rdb", 0o600)
		Expect(err).NotTo(HaveOccurred())
		Expect(r.Write([]byte("data"))).To(Equal(4))
		names, err := disk.List("/d")
		Expect(err).NotTo(HaveOccurred())
		_, err = vfs.ReadFile(disk, "/d/"+names[0])
		Expect(err).To(MatchError(syscall.EACCES))
		Expect(vfs.RemoveAbandoned(disk, "/d")).To(Succeed())
		Expect(r.Commit()).To(Succeed())
		Expect(vfs.ReadFile(disk, "/d/dump.rdb")).To(BeEquivalentTo("data"))
	})
})

var _ = It("shares its locks with the first release, which took them through a descriptor for reading", func() {
	path := filepath.Join(GinkgoT().TempDir(), "lock")
	lock, err := vfs.OS.Lock(path)
	Expect(err).NotTo(HaveOccurred())
	old, err := os.Open(path)
	Expect(err).NotTo(HaveOccurred())
	defer old.Close()
	lockAsOld := func() error { return syscall.Flock(int(old.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }

	Expect(lockAsOld()).To(MatchError(syscall.EWOULDBLOCK))
	Expect(lock.Close()).To(Succeed())
	Expect(lockAsOld()).To(Succeed())
	Expect(vfs.OS.Lock(path)).Error().To(MatchError(vfs.ErrLocked))
})
