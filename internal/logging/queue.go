package logging

import (
	"sync"
	"time"

	"github.com/rs/zerolog"
)

const (
	// maxQueued is how many lines wait for a slow log. Further ones are dropped, and counted.
	maxQueued = 4096
	// flushLimit keeps a log that hangs from holding up the end of the node.
	flushLimit = 2 * time.Second
)

type line struct {
	event   *zerolog.Event
	message string
}

// queue writes lines, in order, on a goroutine that lasts while there are any. So logging never waits for a disk or a pipe.
type queue struct {
	host zerolog.Logger

	mu      sync.Mutex
	lines   []line
	dropped int
	// emptied is nil unless that goroutine runs, and is closed when it ends.
	emptied chan struct{}
}

func (q *queue) add(l line) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) >= maxQueued {
		q.dropped++
		return
	}
	if q.lines = append(q.lines, l); q.emptied == nil {
		q.emptied = make(chan struct{})
		go q.write()
	}
}

func (q *queue) write() {
	for lines, dropped := q.take(); len(lines) > 0; lines, dropped = q.take() {
		for _, l := range lines {
			l.event.Msg(l.message)
		}
		if dropped > 0 {
			q.host.Warn().Int("lines", dropped).Msg("The log did not keep up, and lines were dropped")
		}
	}
}

func (q *queue) take() (lines []line, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if lines, dropped, q.lines, q.dropped = q.lines, q.dropped, nil, 0; len(lines) == 0 {
		close(q.emptied)
		q.emptied = nil
	}
	return lines, dropped
}

// Flush waits until the lines so far are written, but not for long.
func (q *queue) Flush() {
	q.mu.Lock()
	emptied := q.emptied
	q.mu.Unlock()
	if emptied != nil {
		select {
		case <-emptied:
		case <-time.After(flushLimit):
		}
	}
}
