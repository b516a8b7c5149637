package slab

import "golang.org/x/sys/unix"

// Advice is a hint: a kernel that refuses it costs speed or memory, never data.

func adviseHuge(mem []byte, huge bool) {
	advice := unix.MADV_NOHUGEPAGE
	if huge {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(mem, advice)
}

func discard(mem []byte) { _ = unix.Madvise(mem, unix.MADV_DONTNEED) }
