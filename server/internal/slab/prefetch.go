//go:build amd64 || arm64

package slab

// Prefetch starts to load a cache line. Unlike a read, it does not hold up the instructions after it.
//
//go:noescape
func Prefetch(p *byte)
