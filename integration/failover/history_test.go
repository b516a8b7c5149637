package failover_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/testkit"
)

type verb int

const (
	read verb = iota
	write
	compareAndSet
)

const (
	registerPrefix = "register:"
	registers      = 3
	operationPause = 3 * time.Millisecond
	casScript      = `local old = redis.call('GET', KEYS[1]) or ''
		if old == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2]) end
		return old`
)

type request struct {
	verb            verb
	key             string
	expected, value string
}

type response struct {
	seen    string // by a read, or by a compare-and-set before it acted
	unknown bool   // it may take effect at any later time, or never
}

// registerModel is a set of independent strings, each empty at first.
var registerModel = porcupine.Model{
	Partition: func(operations []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range operations {
			key := op.Input.(request).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		req, res := input.(request), output.(response)
		if req.verb == write {
			return true, req.value
		}
		legal := res.unknown || res.seen == state
		if req.verb == compareAndSet && state == req.expected {
			return legal, req.value
		}
		return legal, state
	},
}

// history records what concurrent clients ask of the primary, and what they are told.
type history struct {
	mu         sync.Mutex
	operations []porcupine.Operation
}

// record fits drill.Config.Alongside. Two of its clients are stranded: one only reads, since a client that
// writes soon waits for a reply, and would never catch a deposed primary serving an old value.
func (h *history) record(stop context.Context, s *drill.Stage) {
	sentinels := s.Group.Sentinels()
	all := []verb{read, write, compareAndSet}
	epoch := time.Now()
	var wg sync.WaitGroup
	for id, c := range []struct {
		place *procgroup.Client
		home  *procgroup.Process
		verbs []verb
	}{
		{s.Main, sentinels[1], all}, {s.Main, sentinels[2], all}, {s.Stranded, sentinels[0], all}, {s.Stranded, sentinels[0], []verb{read}},
	} {
		wg.Go(func() { h.runClient(stop, epoch, id, c.place, c.home, c.verbs) })
	}
	wg.Wait()
}

func (h *history) runClient(stop context.Context, epoch time.Time, id int, place *procgroup.Client, home *procgroup.Process, verbs []verb) {
	tap := &drill.Tap{Place: place, Marker: registerPrefix}
	opts := drill.ClientOptions(place, home)
	opts.Dialer, opts.OnConnect = tap.Dial, refuseReplica
	client := redis.NewFailoverClient(opts)
	defer client.Close()
	random := rand.New(rand.NewPCG(uint64(id), 0))
	lastSeen := map[string]string{}
	for n := 0; stop.Err() == nil; n++ {
		time.Sleep(operationPause)
		key := fmt.Sprint(registerPrefix, random.IntN(registers))
		req := request{verbs[random.IntN(len(verbs))], key, lastSeen[key], fmt.Sprint(id, "-", n)}
		op := porcupine.Operation{ClientId: id, Input: req, Call: int64(time.Since(epoch))}
		seen, err := send(client, req)
		op.Return, op.Output = int64(time.Since(epoch)), response{seen: seen}
		switch sent := tap.Take() != ""; {
		case err == nil:
			lastSeen[key] = seen
		case req.verb == read || !sent || drill.DidNotRun(err):
			continue
		default:
			op.Return, op.Output = math.MaxInt64, response{unknown: true}
		}
		h.mu.Lock()
		h.operations = append(h.operations, op)
		h.mu.Unlock()
	}
}

// refuseReplica is the check that Sentinel asks of clients, and go-redis leaves out: a sentinel's answer may be a moment old.
func refuseReplica(ctx context.Context, conn *redis.Conn) error {
	role, err := conn.Do(ctx, "ROLE").Slice()
	if err == nil && role[0] == "slave" {
		return errors.New("the node has become a replica")
	}
	return err
}

func send(client *redis.Client, req request) (seen string, err error) {
	switch req.verb {
	case write:
		return req.value, client.Set(ctx, req.key, req.value, 0).Err()
	case compareAndSet:
		return client.Eval(ctx, casScript, []string{req.key}, req.expected, req.value).Text()
	}
	if seen, err = client.Get(ctx, req.key).Result(); errors.Is(err, redis.Nil) {
		return "", nil
	}
	return seen, err
}

// answered counts the operations of each verb that got a plain answer.
func (h *history) answered() map[verb]int {
	counts := map[verb]int{}
	for _, op := range h.operations {
		if !op.Output.(response).unknown {
			counts[op.Input.(request).verb]++
		}
	}
	return counts
}

func (h *history) check() porcupine.CheckResult {
	return porcupine.CheckOperationsTimeout(registerModel, h.operations, testkit.Patience)
}
