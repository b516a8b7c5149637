//go:build !amd64 && !arm64

package slab

// Prefetch is a hint that this processor does without.
func Prefetch(*byte) {}
