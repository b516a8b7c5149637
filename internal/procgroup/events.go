package procgroup

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxEvents bounds the log of a group that runs for days. The older half goes first.
const maxEvents = 100_000

// Event is one message that a sentinel published.
type Event struct {
	Time     time.Time // when it arrived here
	Sentinel *Process
	Channel  string // +sdown, +switch-master, ...
	Payload  string
}

type eventLog struct {
	mu     sync.Mutex
	events []Event
	notify func(Event)

	notifying sync.Mutex // separate, so that notify may read the log
}

func (l *eventLog) add(e Event) {
	l.mu.Lock()
	if len(l.events) == maxEvents {
		l.events = slices.Delete(l.events, 0, maxEvents/2)
	}
	l.events = append(l.events, e)
	l.mu.Unlock()
	if l.notify != nil {
		l.notifying.Lock()
		defer l.notifying.Unlock()
		l.notify(e)
	}
}

// Events returns what the sentinels have published on the given channels, or on all, oldest first.
func (g *Group) Events(channels ...string) []Event {
	g.events.mu.Lock()
	defer g.events.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.events.events), func(e Event) bool {
		return len(channels) > 0 && !slices.Contains(channels, e.Channel)
	})
}

// followEvents subscribes before it returns, and records until this run of the sentinel ends.
func (p *Process) followEvents(start context.Context, run *child) {
	client := p.Client()
	sub := client.PSubscribe(start, "*")
	_, _ = sub.ReceiveTimeout(start, time.Second)
	go func() {
		defer client.Close()
		defer sub.Close()
		for {
			// A failed Receive makes the next one connect and subscribe again.
			reply, err := sub.Receive(context.Background())
			if m, ok := reply.(*redis.Message); ok {
				p.group.events.add(Event{Time: time.Now(), Sentinel: p, Channel: m.Channel, Payload: m.Payload})
			}
			if err == nil {
				continue
			}
			select {
			case <-run.Done():
				return
			case <-time.After(pollInterval):
			}
		}
	}()
}
