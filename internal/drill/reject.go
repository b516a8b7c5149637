package drill

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
)

const (
	witnessKey = "drill:witness"
	// witnessTimeout gives up on a command that is held, so that fresh ones keep arriving.
	witnessTimeout = 20 * time.Millisecond
)

// rejecting makes a live primary look crashed, as a firewall does that answers with resets: what the other
// processes send to it if in is set, and what it sends to them if out is. Clients still reach it.
func rejecting(in, out bool, what string) func(*Stage) {
	return func(s *Stage) {
		old := s.Primary()
		var rejects atomic.Bool
		s.Group.Intercept(func(from, to *procgroup.Process, _ []byte) bool {
			return !rejects.Load() || (!in || to != old) && (!out || from != old)
		})
		stop := s.watch(old)
		s.Fault("reject "+what+" "+old.Name+" (primary)", func() { rejects.Store(true) })
		s.AwaitFailover()
		s.Sleep(calm)
		stop()
		s.act(KindRepair, "lift the firewall", func(context.Context) error { rejects.Store(false); return nil })
	}
}

// witness is a client that stays with one primary, whatever the sentinels say.
type witness struct {
	node string
	// reads and writes are when the commands began that it has had answered.
	reads, writes []time.Time
}

// watch starts a witness, and waits until the node has served it.
func (s *Stage) watch(node *procgroup.Process) (stop func()) {
	w := &witness{node: node.Addr}
	s.witness = w
	client := redis.NewClient(&redis.Options{
		Addr: node.DirectAddr(), MaxRetries: -1, ReadTimeout: witnessTimeout, PoolSize: poolPlaces, DisableIdentity: true,
	})
	ctx, cancel := context.WithCancel(s.ctx)
	var wg sync.WaitGroup
	ask := func(answered *[]time.Time, args ...any) {
		served := make(chan struct{})
		wg.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(writePause) {
				if began := time.Now(); client.Do(ctx, args...).Err() == nil {
					if *answered = append(*answered, began); len(*answered) == 1 {
						close(served)
					}
				}
			}
		})
		s.Step(func(ctx context.Context) error {
			select {
			case <-served:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	}
	ask(&w.writes, "INCR", witnessKey)
	ask(&w.reads, "LLEN", s.writers[0].key)
	return func() {
		cancel()
		wg.Wait()
		_ = client.Close()
	}
}

// Overlap counts the commands that an old primary served although they were sent after its successor had acknowledged a write.
type Overlap struct {
	StaleReads int `json:"stale_reads"`
	Writes     int `json:"writes"`
}

func (w *witness) overlap(ledger []Write) *Overlap {
	var succeeded time.Time
	for _, write := range ledger {
		if write.Outcome == Acknowledged && write.Node != w.node && (succeeded.IsZero() || write.End.Before(succeeded)) {
			succeeded = write.End
		}
	}
	if succeeded.IsZero() {
		return nil
	}
	late := func(began []time.Time) int {
		i, _ := slices.BinarySearchFunc(began, succeeded, time.Time.Compare)
		return len(began) - i
	}
	return &Overlap{StaleReads: late(w.reads), Writes: late(w.writes)}
}
