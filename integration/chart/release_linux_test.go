package chart

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/inspect"
	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

const ledgers = 8

func ledger(n int) string { return fmt.Sprint("ledger", n%ledgers) }

// writer appends numbers to ledgers through the proxy of any pod, as a client of the Service would, and never sends one twice.
type writer struct {
	acked map[string][]string
	count atomic.Int64
	stop  func()
}

func startWriter(c *cluster, access inspect.Access) *writer {
	w := &writer{acked: map[string][]string{}}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	w.stop = func() { cancel(); running.Wait() }
	DeferCleanup(w.stop)
	running.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			if ips := c.ips(); len(ips) > 0 {
				client := access.NodeClient(ips[rand.IntN(len(ips))] + ":6380")
				if client.RPush(ctx, ledger(n), n).Err() == nil {
					w.acked[ledger(n)] = append(w.acked[ledger(n)], strconv.Itoa(n))
					w.count.Add(1)
				}
				_ = client.Close()
			}
			time.Sleep(50 * time.Millisecond)
		}
	})
	return w
}

// release is the chart, installed and under writes.
type release struct {
	*cluster
	access inspect.Access
	values []string
	writer *writer
}

func newRelease() *release {
	if !testkit.Soak() {
		Skip("it is part of the soak")
	}
	if os.Getenv(ownNetwork) == "" {
		Skip("network namespaces take root")
	}
	const password = `two "words" \n$`
	authority := tlstest.NewAuthority()
	own := authority.IssueFor("db-picket.default.svc.cluster.local")
	r := &release{cluster: newCluster(password, own.CertFile, own.KeyFile, authority.CertFile), values: []string{"downAfterMilliseconds=2000"}}
	r.access.Node.Password = password
	if os.Getenv("CHART_WITHOUT_TLS") == "" {
		r.values, r.access.TLS = append(r.values, "tlsSecret=tls"), authority.Client(nil)
		r.access.TLS.ServerName = own.Certificate.Leaf.DNSNames[0]
	}
	r.writer = startWriter(r.cluster, r.access)
	return r
}

func (r *release) apply(values ...string) { r.manifests = render(append(r.values, values...)...) }

func (r *release) info(addr string) (inspect.Fields, error) {
	client := r.access.NodeClient(addr)
	defer client.Close()
	return inspect.Info(context.Background(), client)
}

// primaryOf returns its ordinal and its INFO.
func (r *release) primaryOf(group statefulSet) (int, inspect.Fields) {
	for ordinal := range group.set().Spec.Replicas {
		if fields, _ := r.info(group.pod(ordinal).ip + ":6379"); fields["role"] == "master" {
			return ordinal, fields
		}
	}
	return -1, nil
}

// settle waits until every pod of the groups is ready and in step, and until each ledger has taken a write.
func (r *release) settle(groups ...statefulSet) {
	GinkgoHelper()
	for _, group := range groups {
		Eventually(group.probe, patience, time.Second/4).Should(Succeed())
		size := group.set().Spec.Replicas
		Eventually(func() inspect.Fields { _, fields := r.primaryOf(group); return fields }, patience, time.Second/4).Should(And(
			HaveKeyWithValue("in_sync_replicas", fmt.Sprint(size-1)), HaveKeyWithValue("write_safety_voters", fmt.Sprint(size))))
	}
	Eventually(r.writer.count.Load, patience).Should(BeNumerically(">", r.writer.count.Load()+ledgers))
}

// roll restarts a group's pods as its controller would: from the last, and each once the one before is ready.
func (r *release) roll(group statefulSet) {
	GinkgoHelper()
	for ordinal := group.set().Spec.Replicas - 1; ordinal >= 0; ordinal-- {
		group.remove(true, ordinal)
		group.create(ordinal)
		r.settle(group)
	}
}

func (r *release) audit(ctx context.Context) {
	GinkgoHelper()
	r.writer.stop()
	client := r.access.NodeClient(r.shard(0).pod(1).ip + ":6380")
	defer client.Close()
	Expect(r.writer.acked).To(HaveLen(ledgers))
	for key, acked := range r.writer.acked {
		held, err := client.LRange(ctx, key, 0, -1).Result()
		Expect(err).NotTo(HaveOccurred())
		Expect(slices.DeleteFunc(held, func(n string) bool { return !slices.Contains(acked, n) })).To(Equal(acked))
	}
}
