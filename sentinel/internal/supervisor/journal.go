package supervisor

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/sentinel/internal/core"
)

const (
	// historyLength is how many events are remembered for each group.
	historyLength = 200
	logQueue      = 16384
)

// Entry is an event and when it happened.
type Entry struct {
	Time time.Time
	core.Event
}

// Totals count what has happened since the start.
type Totals struct {
	// Events counts by group, then by type. Events of no group are under "".
	Events              map[string]map[string]uint64
	Saves, SaveFailures uint64
	SaveTime            time.Duration
}

// journal publishes, remembers and logs events. Logging has its own goroutine,
// because a full pipe or a slow disk can block it.
type journal struct {
	log     zerolog.Logger
	publish func(channel, payload string)
	queued  chan struct{}

	mu       sync.Mutex
	history  map[string][]Entry
	totals   Totals
	queue    []core.Event
	unlogged int
}

func newJournal(log zerolog.Logger, publish func(channel, payload string)) *journal {
	return &journal{
		log:     log,
		publish: publish,
		queued:  make(chan struct{}, 1),
		history: map[string][]Entry{},
		totals:  Totals{Events: map[string]map[string]uint64{}},
	}
}

func (j *journal) record(event core.Event) {
	if event.Level != core.Debug {
		j.publish(event.Type, event.Payload)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.queue) < logQueue {
		j.queue = append(j.queue, event)
		signal(j.queued)
	} else {
		j.unlogged++
	}
	switch {
	case event.Type == "-monitor":
		delete(j.history, event.Group)
		delete(j.totals.Events, event.Group)
	case event.Level != core.Debug:
		history := append(j.history[event.Group], Entry{time.Now(), event})
		j.history[event.Group] = history[max(0, len(history)-historyLength):]
		if j.totals.Events[event.Group] == nil {
			j.totals.Events[event.Group] = map[string]uint64{}
		}
		j.totals.Events[event.Group][event.Type]++
	}
}

func (j *journal) countSave(took time.Duration, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.totals.Saves++
	j.totals.SaveTime += took
	if err != nil {
		j.totals.SaveFailures++
	}
}

func (j *journal) run(ctx context.Context) {
	for {
		select {
		case <-j.queued:
			j.flush()
		case <-ctx.Done():
			j.flush()
			return
		}
	}
}

// flush logs what is queued. It must not run beside run.
func (j *journal) flush() {
	j.mu.Lock()
	queue, unlogged := j.queue, j.unlogged
	j.queue, j.unlogged = nil, 0
	j.mu.Unlock()
	for _, event := range queue {
		j.log.WithLevel(logLevels[event.Level]).Msg(event.Type + " " + event.Payload)
	}
	if unlogged > 0 {
		j.log.Warn().Int("events", unlogged).Msg("The log could not keep up; events were left out of it")
	}
}

var logLevels = map[core.Level]zerolog.Level{
	core.Debug:   zerolog.TraceLevel,
	core.Verbose: zerolog.DebugLevel,
	core.Notice:  zerolog.InfoLevel,
	core.Warning: zerolog.WarnLevel,
}

// History returns a group's recent events, oldest first.
func (s *Supervisor) History(group string) []Entry {
	s.journal.mu.Lock()
	defer s.journal.mu.Unlock()
	return slices.Clone(s.journal.history[group])
}

// Totals returns the counts so far.
func (s *Supervisor) Totals() Totals {
	s.journal.mu.Lock()
	defer s.journal.mu.Unlock()
	totals := s.journal.totals
	totals.Events = maps.Clone(totals.Events)
	for group, counts := range totals.Events {
		totals.Events[group] = maps.Clone(counts)
	}
	return totals
}
