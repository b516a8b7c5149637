package slab

import "golang.org/x/sys/unix"

// Advice is a hint: a kernel that refuses it costs speed or memory, never data.

// refuseHugePages spares commands the milliseconds that finding and clearing one can take,
// and keeps the kernel from filling discarded pages again.
func refuseHugePages(mem []byte) { _ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE) }

func discard(mem []byte) { _ = unix.Madvise(mem, unix.MADV_DONTNEED) }
