package stories

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/testkit"
)

// writtenKey is the set to which the application adds.
const writtenKey = "written"

// ledger numbers the application's writes, and lists those that were acknowledged.
type ledger struct {
	mu           sync.Mutex
	tried        int
	acknowledged []string
}

// add makes one write through c.
func (l *ledger) add(c *redis.Client) error {
	l.mu.Lock()
	l.tried++
	item := fmt.Sprintf("<write %d>", l.tried)
	l.mu.Unlock()
	if err := c.SAdd(ctx, writtenKey, item).Err(); err != nil {
		return fmt.Errorf("%s: %w", c.Options().Addr, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, item)
	return nil
}

func (l *ledger) all() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.acknowledged)
}

// forgetAfter gives up all but the first n writes, as restoring a backup does.
func (l *ledger) forgetAfter(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = l.acknowledged[:n]
}

// connect returns a client for the node that every running sentinel names.
func (d *deployment) connect() (*redis.Client, error) {
	var named *process
	for _, s := range running(d.Sentinels()) {
		view, err := s.View(ctx)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s, err)
		}
		switch p := d.At(view.Addr()); {
		case p == nil:
			return nil, fmt.Errorf("%s names %s, where no node is", s, view.Addr())
		case named != nil && p != named:
			return nil, fmt.Errorf("%s names %s, and another sentinel %s", s, p, named)
		default:
			named = p
		}
	}
	if named == nil {
		return nil, errors.New("no sentinel runs")
	}
	access := d.Options().Access
	access.Timeout = 5 * time.Second
	return access.NodeClient(named.DirectAddr()), nil
}

// onPrimary uses a new connection to the primary.
func (d *deployment) onPrimary(use func(*redis.Client) error) error {
	c, err := d.connect()
	if err != nil {
		return err
	}
	defer c.Close()
	return use(c)
}

// write makes n writes, and waits until every running node has them.
func (d *deployment) write(n int) {
	GinkgoHelper()
	d.writeToPrimary(n)
	d.allHoldEverything()
	d.onRedis(func() {
		// While an fsync is slow, Redis keeps acknowledged writes out of its log, and a crash would lose them.
		for _, p := range running(d.Nodes()) {
			Eventually(info(p)).Should(Or(HaveKeyWithValue("aof_enabled", "0"), HaveKeyWithValue("aof_buffer_length", "0")))
		}
	})
}

func (d *deployment) writeToPrimary(n int) {
	GinkgoHelper()
	Eventually(d.onPrimary).WithArguments(func(c *redis.Client) error {
		for ; n > 0; n-- {
			if err := d.written.add(c); err != nil {
				return err
			}
		}
		return nil
	}).Should(Succeed())
}

// keepWriting writes in the background until stop is called. As most libraries do, it stays with a node until that fails it.
func (d *deployment) keepWriting() (stop func()) {
	writing, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		pace := time.NewTicker(2 * time.Millisecond)
		defer pace.Stop()
		for ; writing.Err() == nil; time.Sleep(10 * time.Millisecond) {
			_ = d.onPrimary(func(c *redis.Client) error {
				for writing.Err() == nil && d.written.add(c) == nil {
					<-pace.C
				}
				return nil
			})
		}
	})
	stop = func() { cancel(); wg.Wait() }
	DeferCleanup(stop)
	d.writesGoOn()
	return stop
}

// writesGoOn waits until keepWriting has had more writes acknowledged.
func (d *deployment) writesGoOn() {
	GinkgoHelper()
	count := func() int { return len(d.written.all()) }
	Eventually(count).Should(BeNumerically(">", count()+20))
}

// dial opens a raw connection to a node.
func dial(p *process) *testkit.Client {
	GinkgoHelper()
	return testkit.Dial(p.DirectAddr())
}
