// Package interop runs Picket and Redis processes side by side in one deployment.
package interop

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
)

func TestInterop(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "interop")
}

// downAfter outlasts the stalls of a busy machine, which would otherwise start failovers.
const downAfter = time.Second

// start returns a settled group whose sentinels are in a hurry.
func start(opts procgroup.Options) *procgroup.Group {
	GinkgoHelper()
	if opts.DownAfter == 0 {
		opts.DownAfter = downAfter
	}
	// Redis waits twice this long after a split vote.
	opts.FailoverTimeout = 3 * time.Second
	g := grouptest.Launch(opts)
	for _, s := range g.Sentinels() {
		hurry(s)
	}
	grouptest.Settle(g)
	return g
}

// hurry shortens the periods by which sentinels of both kinds find each other and repoint stray nodes.
func hurry(sentinel *procgroup.Process) {
	GinkgoHelper()
	must(sentinel, "SENTINEL", "DEBUG", "publish-period", 100, "info-period", 200, "ask-period", 100)
}

func must(p *procgroup.Process, args ...any) {
	GinkgoHelper()
	Expect(p.Do(context.Background(), args...).Err()).To(Succeed(), "%s: %v", p, args)
}

// view returns a function that reads one field of SENTINEL MASTER.
func view(sentinel *procgroup.Process, field string) func() (string, error) {
	return func() (string, error) {
		fields, err := sentinel.View(context.Background())
		return fields[field], err
	}
}

// writer is an application that writes new keys through go-redis's failover client.
type writer struct {
	client *redis.Client
	stop   func()

	mu    sync.Mutex
	acked []string
}

func startWriter(g *procgroup.Group) *writer {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	w := &writer{client: redis.NewFailoverClient(g.FailoverOptions())}
	w.stop = func() { cancel(); running.Wait() }
	running.Go(func() {
		pace := time.NewTicker(2 * time.Millisecond)
		defer pace.Stop()
		for i := 0; ctx.Err() == nil; i++ {
			if key := "key:" + strconv.Itoa(i); w.client.Set(ctx, key, i, 0).Err() == nil {
				w.mu.Lock()
				w.acked = append(w.acked, key)
				w.mu.Unlock()
			}
			<-pace.C
		}
	})
	DeferCleanup(func() {
		cancel()
		_ = w.client.Close()
		running.Wait()
	})
	w.expectProgress()
	return w
}

func (w *writer) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.acked)
}

func (w *writer) expectProgress() {
	GinkgoHelper()
	Eventually(w.count).Should(BeNumerically(">", w.count()+10), "writes are acknowledged")
}

// expectNothingLost stops the writer, and looks for every acknowledged key on every node.
func (w *writer) expectNothingLost(g *procgroup.Group) {
	GinkgoHelper()
	w.stop()
	exists := []any{"EXISTS"}
	for _, key := range w.acked {
		exists = append(exists, key)
	}
	for _, node := range g.Nodes() {
		Eventually(func() (int, error) { return node.Do(context.Background(), exists...).Int() }).Should(Equal(len(w.acked)), node.Name)
	}
}

// failOver kills the primary, and returns its successor once the old one is back as a replica with the same data.
func failOver(ctx context.Context, g *procgroup.Group, w *writer) *procgroup.Process {
	GinkgoHelper()
	old := grouptest.Settle(g)
	old.Kill()
	promoted := grouptest.AwaitFailover(g, old)
	w.expectProgress()
	Expect(old.Start(ctx)).To(Succeed())
	Expect(grouptest.Settle(g)).To(BeIdenticalTo(promoted))

	must(promoted, "SET", "primary", promoted.Name)
	for _, node := range g.Nodes() {
		Eventually(func() (string, error) { return node.Do(ctx, "GET", "primary").Text() }).Should(Equal(promoted.Name))
	}
	return promoted
}
