package cluster_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/slots"
	"picket/internal/testkit"
)

func TestCluster(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "cluster")
}

const commandPatience = time.Minute

var ctx = context.Background()

// deployment is groups under one sentinel, and the commands that an operator runs on them.
type deployment struct {
	*procgroup.Cluster
	flags []string // for logins and TLS
}

func options(shards, spare, nodes int, config ...string) procgroup.ClusterOptions {
	if nodes < 3 {
		config = append(config, "min-in-sync-replicas 0")
	}
	return procgroup.ClusterOptions{Shards: shards, Spare: spare, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(nodes), Sentinels: grouptest.PicketSentinel().Times(1),
		NodeConfig: append(config, "appendonly yes", "appendfsync no"),
	}}
}

// start runs a command in the background.
func (d deployment) start(args ...string) *gexec.Session {
	GinkgoHelper()
	return testkit.Run(testkit.Binary(), slices.Concat(args, d.flags, []string{"-s", d.SentinelAddrs()[0]})...)
}

func (d deployment) run(args ...string) *gexec.Session {
	GinkgoHelper()
	return d.start(args...).Wait(commandPatience)
}

// must runs picket cluster, which has to succeed, and returns its output.
func (d deployment) must(args ...string) string {
	GinkgoHelper()
	session := d.run(append([]string{"cluster"}, args...)...)
	Expect(session).To(gexec.Exit(0))
	return string(session.Out.Contents())
}

// refused runs picket cluster, which has to fail without waiting, and returns what it said.
func (d deployment) refused(args ...string) string {
	GinkgoHelper()
	session := d.run(append([]string{"cluster"}, args...)...)
	Expect(session).To(gexec.Exit(1))
	return string(session.Err.Contents())
}

// findings returns the doctor's, as "CRITICAL group check: problem".
func (d deployment) findings() (found []string) {
	GinkgoHelper()
	diagnosis := decode[struct {
		Findings []struct{ Group, Check, Severity, Problem string }
	}](d.run("doctor", "--json", "--sample", "200ms"))
	for _, f := range diagnosis.Findings {
		found = append(found, fmt.Sprintf("%s %s %s: %s", f.Severity, f.Group, f.Check, f.Problem))
	}
	return found
}

func decode[T any](session *gexec.Session) (value T) {
	GinkgoHelper()
	Expect(json.Unmarshal(session.Out.Contents(), &value)).To(Succeed())
	return value
}

func (d deployment) primary(group int) *procgroup.Process {
	GinkgoHelper()
	p, err := d.Groups()[group].Primary(ctx)
	Expect(err).NotTo(HaveOccurred())
	return p
}

// expectSlots asks every running node of the first groups, once, and expects each of those groups to have the given ranges.
func (d deployment) expectSlots(ranges ...string) {
	GinkgoHelper()
	want := map[string]string{}
	for i, text := range ranges {
		if text != "" {
			want[d.primary(i).Addr] = text
		}
	}
	for _, g := range d.Groups()[:len(ranges)] {
		for _, p := range g.Nodes() {
			if p.Active() {
				c := p.Client()
				defer c.Close()
				Expect(slotsByPrimary(c)).To(Equal(want), "as %s has them", p)
			}
		}
	}
}

func slotsByPrimary(c *redis.Client) map[string]string {
	GinkgoHelper()
	list, err := c.ClusterSlots(ctx).Result() //nolint:staticcheck // it is what clients route by
	Expect(err).NotTo(HaveOccurred())
	sets, texts := map[string]slots.Set{}, map[string]string{}
	for _, entry := range list {
		addr := entry.Nodes[0].Addr
		sets[addr] = sets[addr].Or(slots.SetOf(slots.Range{First: slots.Slot(entry.Start), Last: slots.Slot(entry.End)}))
		texts[addr] = sets[addr].String()
	}
	return texts
}

func (d deployment) client() *redis.ClusterClient {
	c := redis.NewClusterClient(d.ClientOptions())
	DeferCleanup(c.Close)
	return c
}

// ledger is the keys whose writes were acknowledged. Each has its name as its value.
type ledger struct {
	mu   sync.Mutex
	next int
	keys []string
}

func (l *ledger) write(ctx context.Context, c redis.Cmdable) error {
	l.mu.Lock()
	l.next++
	key := fmt.Sprint("key", l.next)
	l.mu.Unlock()
	if err := c.Set(ctx, key, key, 0).Err(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keys = append(l.keys, key)
	return nil
}

func (l *ledger) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.keys)
}

func (l *ledger) fill(c redis.Cmdable) {
	GinkgoHelper()
	for range 200 {
		Expect(l.write(ctx, c)).To(Succeed())
	}
}

// during writes for as long as work takes, and expects writes to succeed after it.
func (l *ledger) during(c redis.Cmdable, work func()) {
	GinkgoHelper()
	stop := l.keepWriting(c)
	defer stop()
	work()
	Eventually(l.count).Should(BeNumerically(">", l.count()+10))
}

func (l *ledger) keepWriting(c redis.Cmdable) (stop func()) {
	writing, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		for pace := time.Tick(time.Millisecond); writing.Err() == nil; <-pace {
			_ = l.write(writing, c)
		}
	})
	return func() { cancel(); wg.Wait() }
}

func (l *ledger) expectKept(c redis.Cmdable) {
	GinkgoHelper()
	replies, err := c.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for _, key := range l.keys {
			pipe.Get(ctx, key)
		}
		return nil
	})
	Expect(err).NotTo(HaveOccurred())
	Expect(replies).NotTo(BeEmpty())
	for i, reply := range replies {
		Expect(reply.(*redis.StringCmd).Val()).To(Equal(l.keys[i]))
	}
}
