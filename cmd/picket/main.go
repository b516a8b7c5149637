// Picket is a Redis-compatible server and a Sentinel-compatible supervisor.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"picket/internal/daemon"
)

// exitError makes the process exit with a chosen status. A nil err prints nothing.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit status %d", e.code)
	}
	return e.err.Error()
}

func (e *exitError) Unwrap() error { return e.err }

func main() {
	os.Exit(run())
}

func run() int {
	ctx, stop := daemon.SignalContext(context.Background())
	defer stop()

	root := newRootCommand()
	call := parseInvocation(os.Args)
	root.SetArgs(call.args)
	err := root.ExecuteContext(context.WithValue(ctx, asRedisKey{}, call.asRedis))
	if err == nil {
		return 0
	}
	exit := &exitError{code: 1, err: err}
	errors.As(err, &exit)
	if exit.err != nil {
		fmt.Fprintln(os.Stderr, "picket:", err)
	}
	return exit.code
}
