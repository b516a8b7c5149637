package api

import (
	"context"
	"sync"
	"time"

	"picket/internal/conncmd"
)

// pause is the state of CLIENT PAUSE. The zero value holds nobody.
type pause struct {
	mu     sync.Mutex
	until  time.Time
	all    bool          // else only PUBLISH, a sentinel's one write, is held
	lifted chan struct{} // closed by CLIENT UNPAUSE
}

func (p *pause) begin(d time.Duration, all bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if !p.until.After(now) {
		p.all, p.lifted = false, make(chan struct{})
	}
	p.all = p.all || all
	if until := now.Add(d); until.After(p.until) {
		p.until = until
	}
}

func (p *pause) lift() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.until.After(time.Now()) {
		close(p.lifted)
	}
	p.until = time.Time{}
}

// await returns when a command may run. It calls idle before it waits.
func (p *pause) await(ctx context.Context, write bool, idle func()) {
	for ctx.Err() == nil {
		p.mu.Lock()
		left, held, lifted := time.Until(p.until), p.all || write, p.lifted
		p.mu.Unlock()
		if left <= 0 || !held {
			return
		}
		idle()
		select {
		case <-time.After(left):
		case <-lifted:
		case <-ctx.Done():
		}
	}
}

func clientPause(s *session, args []string) {
	if p, ok := conncmd.ParsePause(&s.out, toBytes(args)); ok {
		s.server.pause.begin(p.Length, !p.WritesOnly)
		s.out.OK()
	}
}

func clientUnpause(s *session, _ []string) {
	s.server.pause.lift()
	s.out.OK()
}
