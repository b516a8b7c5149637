package chart

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/inspect"
	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

const (
	patience = 90 * time.Second
	// ownNetwork is set in the environment once the suite runs in namespaces of its own.
	ownNetwork = "CHART_OWN_NETWORK"
)

// TestMain starts a soak again in new namespaces, so that its bridge and its pods are seen by nobody else.
func TestMain(m *testing.M) {
	if probe := exec.Command("unshare", "--net", "--mount", "true"); testkit.Soak() && os.Getenv(ownNetwork) == "" && probe.Run() == nil {
		err := syscall.Exec(probe.Path, slices.Concat(probe.Args[:3], os.Args), append(os.Environ(), ownNetwork+"=1"))
		fmt.Fprintln(os.Stderr, "unshare:", err)
	}
	m.Run()
}

func TestChart(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Chart")
}

// writer appends numbers through the proxy of any pod, as a client of the Service would, and never sends one twice.
type writer struct {
	acked []string
	count atomic.Int64
	stop  func()
}

func startWriter(c *cluster, access inspect.Access) *writer {
	w := &writer{}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	w.stop = func() { cancel(); running.Wait() }
	DeferCleanup(w.stop)
	running.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			if ips := c.ips(); len(ips) > 0 {
				client := access.NodeClient(ips[rand.IntN(len(ips))] + ":6380")
				if client.RPush(ctx, "ledger", n).Err() == nil {
					w.acked = append(w.acked, strconv.Itoa(n))
					w.count.Add(1)
				}
				_ = client.Close()
			}
			time.Sleep(50 * time.Millisecond)
		}
	})
	return w
}

var _ = Describe("The chart", func() {
	BeforeEach(func() {
		if _, err := exec.LookPath("helm"); err != nil {
			Skip("helm is not installed; make test-chart installs it")
		}
	})

	DescribeTable("passes Helm's lint", func(values ...string) {
		out, err := helm("lint --strict", values...)
		Expect(err).NotTo(HaveOccurred(), out)
		Expect(render(values...)).To(And(HaveKey("StatefulSet"), HaveKey("Service"), HaveKey("PodDisruptionBudget"), HaveKey("Job")))
	},
		Entry("by default"),
		Entry("with options", "tlsSecret=tls", "antiAffinity=preferred", "node.cpuLimit=2", "node.config.appendonly=false", "storage.className=fast"),
	)

	DescribeTable("names a bad value", func(value, reason string) {
		out, err := helm("template db", value)
		Expect(err).To(HaveOccurred())
		Expect(out).To(ContainSubstring(reason))
	},
		Entry(nil, "replicas=2", "at least 3"),
		Entry(nil, "passwordSecret=", "set passwordSecret"),
		Entry(nil, "group=two words", "only letters"),
	)

	It("keeps every acknowledged write through the life of a release", func(ctx context.Context) {
		if !testkit.Soak() {
			Skip("it is part of the soak")
		}
		if os.Getenv(ownNetwork) == "" {
			Skip("network namespaces take root")
		}
		const password = `two "words" \n$`
		authority := tlstest.NewAuthority()
		own := authority.IssueFor("db-picket.default.svc.cluster.local")
		c := newCluster(password, own.CertFile, own.KeyFile, authority.CertFile)
		access := inspect.Access{TLS: authority.Client(nil), Node: inspect.Login{Password: password}}
		values := []string{"downAfterMilliseconds=2000"}
		if os.Getenv("CHART_WITHOUT_TLS") == "" {
			values, access.TLS.ServerName = append(values, "tlsSecret=tls"), own.Certificate.Leaf.DNSNames[0]
		} else {
			access.TLS = nil
		}
		apply := func(more ...string) { c.manifests = render(append(values, more...)...) }
		runHook := func() {
			GinkgoHelper()
			Eventually(c.start("hook", c.manifests["Job"]).sessions[0], patience).Should(gexec.Exit(0))
		}
		w := startWriter(c, access)
		primaryInfo := func() (inspect.Fields, error) {
			client := access.NodeClient(c.pod(0).ip + ":6380")
			defer client.Close()
			return inspect.Info(ctx, client)
		}
		settle := func() {
			GinkgoHelper()
			Eventually(c.probe, patience, time.Second/4).Should(Succeed())
			size := c.set().Spec.Replicas
			Eventually(primaryInfo, patience, time.Second/4).Should(And(
				HaveKeyWithValue("in_sync_replicas", fmt.Sprint(size-1)), HaveKeyWithValue("write_safety_voters", fmt.Sprint(size))))
			Eventually(w.count.Load, patience).Should(BeNumerically(">", w.count.Load()+2))
		}
		primary := func() int {
			GinkgoHelper()
			through, err := primaryInfo()
			Expect(err).NotTo(HaveOccurred())
			for ordinal := range c.set().Spec.Replicas {
				client := access.NodeClient(c.pod(ordinal).ip + ":6379")
				defer client.Close()
				if direct, _ := inspect.Info(ctx, client); direct["run_id"] == through["run_id"] {
					return ordinal
				}
			}
			Fail("no pod has the primary")
			return 0
		}

		By("installing")
		apply()
		c.create(2, 1, 0)
		runHook()
		settle()

		By("a rolling upgrade")
		apply("node.config.maxmemory-policy=allkeys-lru")
		for ordinal := 2; ordinal >= 0; ordinal-- {
			c.remove(true, ordinal)
			c.create(ordinal)
			settle()
		}
		Expect(primaryInfo()).To(HaveKeyWithValue("maxmemory_policy", "allkeys-lru"))

		By("losing the primary's machine")
		lost := primary()
		c.remove(false, lost)
		c.create(lost)
		settle()

		By("losing the first pod's volume")
		c.remove(false, 0)
		c.loseVolume(0)
		c.create(0)
		settle()

		By("scaling up, with the primary elsewhere than in the first pod")
		Expect(primary()).NotTo(BeZero())
		apply("replicas=5")
		c.create(3, 4)
		runHook()
		settle()

		By("scaling down")
		c.remove(true, 3, 4)
		apply()
		runHook()
		settle()

		By("restarting everything")
		c.remove(true, 0, 1, 2)
		c.create(0, 1, 2)
		settle()

		w.stop()
		client := access.NodeClient(c.pod(1).ip + ":6380")
		defer client.Close()
		held, err := client.LRange(ctx, "ledger", 0, -1).Result()
		Expect(err).NotTo(HaveOccurred())
		Expect(slices.DeleteFunc(held, func(n string) bool { return !slices.Contains(w.acked, n) })).To(Equal(w.acked))
	})
})
