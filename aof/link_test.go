package aof

import (
	"errors"
	"io"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/vfs"
)

var _ = Describe("A log of two increments", func() {
	const secondIncrPath = "/d/log/a.aof.2.incr.aof"
	var (
		disk  *vfs.Mem
		first string
	)
	BeforeEach(func() {
		disk = vfs.NewMem()
		n := mustBoot(disk, FsyncAlways)
		n.write("one")
		Expect(n.close()).To(Succeed())
		// After a restart, the file is longer than what this run has written.
		n = mustBoot(disk, FsyncAlways)
		n.write("two")
		Expect(n.log.BeginRewrite().Run(func(io.Writer) error { return io.ErrShortWrite })).To(MatchError(io.ErrShortWrite))
		n.write("three")
		Expect(n.close()).To(Succeed())
		first = contents(disk, firstIncrPath)
	})

	It("loads whole", func() {
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one", "two", "three"}))
	})

	It("stops the start wherever the first is cut, between frames too", func() {
		for size := range len(first) {
			after := disk.AfterKill()
			put(after, firstIncrPath, first[:size])
			_, err := boot(after, FsyncAlways)
			damage, _ := errors.AsType[*DamageError](err)
			Expect(damage).To(And(HaveField("Path", firstIncrPath), HaveField("Torn", false)), "cut to %d", size)
		}
	})

	It("is repaired by dropping the writes that came after the lost frames", func() {
		cut := strings.LastIndex(first, framePrefix)
		put(disk, firstIncrPath, first[:cut])
		summary, err := Check(disk, manifestPath, new(node).replay())
		damage, _ := errors.AsType[*DamageError](err)
		Expect(damage).To(HaveField("Offset", BeEquivalentTo(cut)))
		Expect(Repair(disk, summary, damage)).To(ContainElement(secondIncrPath + ".original"))
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one"}))
	})

	It("loads when the second does not give the size of the first", func() {
		link, rest, _ := strings.Cut(contents(disk, secondIncrPath), "\n")
		Expect(link).To(HavePrefix(linkPrefix))
		put(disk, secondIncrPath, rest)
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one", "two", "three"}))
	})

	It("does not hold a new base to the size of the increment that it replaced", func() {
		n := mustBoot(disk, FsyncAlways)
		Expect(n.beginRewrite()()).To(Succeed())
		Expect(n.close()).To(Succeed())
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one", "two", "three"}))
	})
})
