//go:build !linux

package slab

import "golang.org/x/sys/unix"

func refuseHugePages([]byte) {}

func discard(mem []byte) { _ = unix.Madvise(mem, unix.MADV_FREE) }
