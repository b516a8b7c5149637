//go:build !linux

package slab

import "golang.org/x/sys/unix"

func adviseHuge([]byte, bool) {}

func discard(mem []byte) { _ = unix.Madvise(mem, unix.MADV_FREE) }
