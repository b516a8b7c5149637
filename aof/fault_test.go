package aof

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/vfs"
)

// ledger is what a run wrote, in pairs that must stay together, and how much of it was acknowledged.
type ledger struct {
	written      []string
	acknowledged int
	offsets      map[int]int64 // by the number of words
}

// life boots a node, writes through two rewrites and a restart, and goes on as a server would after any failure.
func life(disk vfs.FS) (l ledger) {
	l.offsets = map[int]int64{0: 0}
	for range 2 {
		n, err := boot(disk, FsyncAlways)
		if err != nil {
			return l
		}
		l.written = slices.Clone(n.data)
		write := func() {
			mark := n.write(fmt.Sprint("a", len(n.data)), fmt.Sprint("b", len(n.data)))
			l.written, l.offsets[len(n.data)] = slices.Clone(n.data), n.at.Offset
			_ = n.log.Sync()
			if n.log.Progress().Synced.Mark >= mark {
				l.acknowledged = len(n.data)
			}
		}
		for range 2 {
			write()
			finish := n.beginRewrite()
			write()
			_ = finish()
			write()
		}
		if n.close() != nil {
			return l
		}
	}
	return l
}

func (l ledger) check(disk vfs.FS, story string) {
	n, err := boot(disk, FsyncAlways)
	Expect(err).NotTo(HaveOccurred(), story)
	Expect(len(n.data)).To(BeNumerically(">=", l.acknowledged), "%s: an acknowledged write is missing", story)
	Expect(len(n.data)%2).To(BeZero(), "%s: half a transaction was applied", story)
	Expect(strings.Join(l.written, " ")).To(HavePrefix(strings.Join(n.data, " ")), story)
	if n.summary.Exact {
		Expect(n.summary.Position.Offset).To(Equal(l.offsets[len(n.data)]), story)
	}

	n.write("after")
	Expect(n.close()).To(Succeed(), story)
	again, err := boot(disk, FsyncAlways)
	Expect(err).NotTo(HaveOccurred(), story)
	Expect(again.data).To(Equal(n.data), story)
	Expect(again.close()).To(Succeed())
}

var _ = Describe("A failing disk", func() {
	DescribeTable("loses no acknowledged write and splits no transaction, whichever operation fails",
		func(fails func(step, chosen int64) bool) {
			for chosen := int64(1); ; chosen++ {
				disk := vfs.NewMem()
				var step atomic.Int64
				var failed string
				disk.Inject(func(op vfs.Op, path string) error {
					if !fails(step.Add(1), chosen) {
						return nil
					}
					if failed == "" {
						failed = fmt.Sprintf("step %d, %s of %s, failed", chosen, op, path)
					}
					return syscall.EIO
				})
				l := life(disk)
				l.check(disk.AfterPowerCut(), failed+", then the power")
				l.check(disk.AfterReorderedPowerCut(), failed+", then the power, with names saved early")
				l.check(disk.AfterKill(), failed+", then the process was killed")
				if failed == "" {
					Expect(l.acknowledged).To(Equal(24))
					Expect(chosen).To(BeNumerically(">", 100))
					return
				}
			}
		},
		Entry("once", func(step, chosen int64) bool { return step == chosen }),
		Entry("with the next few", func(step, chosen int64) bool { return chosen <= step && step < chosen+4 }),
		Entry("with all that follow, as in a crash", func(step, chosen int64) bool { return step >= chosen }),
	)

	failing := func(disk *vfs.Mem, which vfs.Op, err error) {
		disk.Inject(func(op vfs.Op, _ string) error {
			if op == which {
				return err
			}
			return nil
		})
	}

	It("is reported while it is full, and the log then catches up unaided", func() {
		disk := vfs.NewMem()
		n := mustBoot(disk, FsyncAlways)
		failing(disk, vfs.OpWrite, syscall.ENOSPC)
		n.write("one")
		Eventually(n.log.Progress).Should(HaveField("Err", MatchError(syscall.ENOSPC)))
		mark := n.write("two")
		Expect(n.beginRewrite()()).To(MatchError(syscall.ENOSPC))
		Expect(n.log.Progress().Written.Mark).To(BeZero())

		disk.Inject(nil)
		Eventually(n.log.Progress).Should(And(HaveField("Synced.Mark", mark), HaveField("Err", BeNil())))
		Expect(mustBoot(disk.AfterPowerCut(), FsyncAlways).data).To(Equal([]string{"one", "two"}))
		Expect(disk.List("/d/log")).To(ConsistOf("a.aof.1.base.rdb", "a.aof.1.incr.aof", "a.aof.lock", "a.aof.manifest"))
	})

	// failFromManifest lets the next manifest be renamed into place, and from then on fails ops.
	failFromManifest := func(disk *vfs.Mem, ops ...vfs.Op) {
		renamed := false
		disk.Inject(func(op vfs.Op, path string) error {
			if renamed = renamed || op == vfs.OpRename && path == manifestPath; renamed && slices.Contains(ops, op) {
				return syscall.EIO
			}
			return nil
		})
	}

	It("keeps an increment that the manifest lists when every sync fails from its renaming on", func() {
		disk := vfs.NewMem()
		n := mustBoot(disk, FsyncAlways)
		n.write("one")
		failFromManifest(disk, vfs.OpSyncDir, vfs.OpSync)
		Expect(n.beginRewrite()()).To(MatchError(syscall.EIO))
		Expect(n.close()).To(MatchError(syscall.EIO))
		Expect(mustBoot(disk.AfterKill(), FsyncAlways).data).To(Equal([]string{"one"}))
	})

	It("does not rely on a manifest that the last run left unsynced", func() {
		disk := vfs.NewMem()
		n := mustBoot(disk, FsyncAlways)
		failFromManifest(disk, vfs.OpSyncDir)
		Expect(n.beginRewrite()()).To(MatchError(syscall.EIO))
		Expect(n.close()).To(MatchError(syscall.EIO))

		disk.Inject(nil)
		n = mustBoot(disk, FsyncAlways)
		n.write("one")
		Expect(n.log.Sync()).To(Succeed())
		Expect(mustBoot(disk.AfterPowerCut(), FsyncAlways).data).To(Equal([]string{"one"}))
	})

	It("is not trusted after a failed fsync until the log is rewritten", func() {
		disk := vfs.NewMem()
		n := mustBoot(disk, FsyncAlways)
		failing(disk, vfs.OpSync, syscall.EIO)
		mark := n.write("one")
		Eventually(n.log.Progress).Should(HaveField("Detached", true))
		disk.Inject(nil)
		Expect(n.log.Sync()).To(MatchError(syscall.EIO))
		Expect(n.log.Progress().Synced.Mark).To(BeZero())

		Expect(n.beginRewrite()()).To(Succeed())
		Expect(n.log.Progress()).To(And(HaveField("Synced.Mark", mark), HaveField("Err", BeNil())))
		Expect(mustBoot(disk.AfterPowerCut(), FsyncAlways).data).To(Equal([]string{"one"}))
	})
})
