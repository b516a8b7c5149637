package aof

import (
	"bytes"
	"slices"
	"sync/atomic"
	"syscall"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/bulk"
	"picket/internal/resp"
	"picket/internal/vfs"
)

var _ = Describe("A log that is lent large strings", func() {
	It("holds them until they are written, whichever write the disk refuses for a while", func() {
		for chosen := int64(1); chosen <= 6; chosen++ {
			disk := vfs.NewMem()
			n := mustBoot(disk, FsyncAlways)
			var writes atomic.Int64
			disk.Inject(func(op vfs.Op, _ string) error {
				if op == vfs.OpWrite && writes.Add(1) >= chosen {
					return syscall.ENOSPC
				}
				return nil
			})
			w := resp.Writer{Borrows: true}
			var buffers []*bulk.Buffer
			for i, size := range []int{minLoan, minLoan / 2, 2 * minLoan} {
				b := bulk.Copy(bytes.Repeat([]byte{'a' + byte(i)}, size))
				w.CommandFrom([][]byte{[]byte("RPUSH"), []byte("k"), b.Bytes()[:size]}, b)
				buffers, n.data = append(buffers, b), append(n.data, string(b.Bytes()[:size]))
			}
			n.at.Offset += int64(w.Len())
			n.log.AppendLent(w.Buf, w.Loans, Point{Position: n.at})
			if n.log.Sync() != nil {
				Expect(buffers[2].Shared()).To(BeTrue())
				Expect(n.log.Progress().Buffered).To(Equal(w.Len()))
			}
			disk.Inject(func(vfs.Op, string) error { return nil })
			Expect(n.close()).To(Succeed())
			Expect(buffers).To(HaveEach(WithTransform((*bulk.Buffer).Shared, BeFalse())))

			again := mustBoot(disk, FsyncAlways)
			Expect(again.summary.Position).To(Equal(n.at))
			Expect(slices.Equal(again.data, n.data)).To(BeTrue())
		}
	})
})
