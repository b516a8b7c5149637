package proxy

import (
	"fmt"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sys/unix"
)

var _ = DescribeTable("A batch gives each transfer its own result", func(withKernel bool) {
	b := newBatch()
	if withKernel && b.context == 0 {
		Skip("the kernel refuses io_setup")
	} else if withKernel {
		DeferCleanup(b.close)
	} else {
		b.close()
		b.context = 0
	}
	var near, far [4]*socket
	for i := range near {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		Expect(err).NotTo(HaveOccurred())
		near[i], far[i] = &socket{fd: pair[0]}, &socket{fd: pair[1]}
		DeferCleanup(func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) })
	}
	run := func(d direction) (results []string) {
		b.run(d, func(t *transfer) { results = append(results, fmt.Sprint(max(t.size, 0), " ", unix.ErrnoName(t.errno))) })
		return results
	}
	Expect(unix.Shutdown(near[2].fd, unix.SHUT_WR)).To(Succeed())

	b.add(near[0], []byte("one"))
	b.add(near[1], make([]byte, 64<<20))
	b.add(near[2], []byte("closed"))
	Expect(run(writing)).To(HaveExactElements("3 ", MatchRegexp(`^\d{4,7} $`), "0 EPIPE"))

	first := make([]byte, 8)
	b.add(far[0], first)
	for _, s := range far[1:] {
		b.add(s, make([]byte, 8))
	}
	Expect(run(reading)).To(HaveExactElements("3 ", "8 ", "0 ", "0 EAGAIN"))
	Expect(string(first[:3])).To(Equal("one"))
}, Entry("with io_submit", true), Entry("without", false))
