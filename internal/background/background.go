// Package background gives an embedded server or sentinel its Start and Wait.
package background

import (
	"cmp"
	"context"
	"errors"
	"sync"
)

// Job is one run of a service. The zero value has not started.
type Job struct {
	mu   sync.Mutex
	done chan struct{} // nil before Start
	err  error         // set before done is closed
}

// Start calls run on a new goroutine. It returns once ready is closed, or with an error if run ends first.
func (j *Job) Start(ctx context.Context, run func(context.Context) error, ready <-chan struct{}) error {
	j.mu.Lock()
	if j.done != nil {
		j.mu.Unlock()
		return errors.New("already started")
	}
	done := make(chan struct{})
	j.done = done
	j.mu.Unlock()

	go func() {
		defer close(done)
		j.err = run(ctx)
	}()
	select {
	case <-ready:
		return nil
	case <-done:
		return cmp.Or(j.err, context.Cause(ctx), errors.New("stopped before it was ready"))
	}
}

// Wait returns run's result. Before Start it returns an error at once.
func (j *Job) Wait() error {
	j.mu.Lock()
	done := j.done
	j.mu.Unlock()
	if done == nil {
		return errors.New("not started")
	}
	<-done
	return j.err
}
