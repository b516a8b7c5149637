package freeport

import (
	"errors"
	"syscall"
)

// With calls open with a free port, and again with another if something takes that one first.
func With[T any](open func(port int) (T, error)) (opened T, err error) {
	const tries = 5
	for range tries {
		port, release, reserveErr := Reserve()
		if reserveErr != nil {
			return opened, reserveErr
		}
		opened, err = open(port)
		release()
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return opened, err
}
