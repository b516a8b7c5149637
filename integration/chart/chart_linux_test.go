package chart

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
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

var _ = Describe("The chart", func() {
	BeforeEach(func() {
		if os.Getenv(renderer) == "" {
			Skip("make test-chart builds the renderer")
		}
	})

	DescribeTable("passes Helm's lint, and has only fields that Kubernetes knows", func(manifests int, values ...string) {
		Expect(render(values...)).To(HaveLen(manifests))
	},
		Entry("by default", 6),
		Entry("with options", 6, "tlsSecret=tls", "antiAffinity=preferred", "node.cpuLimit=2", "node.config.appendonly=false", "storage.className=fast"),
		Entry("with one shard", 7, "shards=1"),
		Entry("with three shards", 11, "shards=3"),
	)

	DescribeTable("names a bad value", func(value, reason string) {
		out, err := helm(value)
		Expect(err).To(HaveOccurred())
		Expect(out).To(ContainSubstring(reason))
	},
		Entry(nil, "replicas=2", "at least 3"),
		Entry(nil, "passwordSecret=", "set passwordSecret"),
		Entry(nil, "group=two words", "only letters"),
		Entry(nil, "shards=-1", "shards must be a number"),
		Entry(nil, "shards=three", "shards must be a number"),
	)

	It("keeps every acknowledged write as a group becomes a cluster, shrinks, and grows again", func(ctx context.Context) {
		r := newRelease()
		first, second := r.shard(0), r.shard(1)
		expectKeys := func(group statefulSet, matcher OmegaMatcher) {
			GinkgoHelper()
			_, fields := r.primaryOf(group)
			Expect(fields["db0"]).To(matcher)
		}
		grow := func() {
			GinkgoHelper()
			r.apply("shards=2")
			r.runHook("shrink")
			second.create(0, 1, 2)
			hook := r.start("hook", r.manifests["Job/db-picket-resize"]) // Helm does not wait for the restarts
			r.roll(first)
			Eventually(hook.sessions[0], patience).Should(gexec.Exit(0))
			r.settle(first, second)
			expectKeys(first, HavePrefix("keys=4,"))
			expectKeys(second, HavePrefix("keys=4,"))
		}

		By("installing one group")
		r.apply()
		first.create(0, 1, 2)
		r.runHook("resize")
		r.settle(first)

		By("growing to two shards")
		grow()

		By("losing the machine of the second's primary")
		lost, _ := r.primaryOf(second)
		second.remove(false, lost)
		second.create(lost)
		r.settle(second)

		By("shrinking to one")
		r.apply("shards=1")
		r.runHook("shrink")
		second.remove(true, 0, 1, 2)
		r.roll(first)
		r.runHook("resize")
		expectKeys(first, HavePrefix("keys=8,"))

		By("growing again, on the volumes that were left")
		grow()
		r.audit(ctx)
	})

	It("installs a cluster, which outlasts a restart of everything", func(ctx context.Context) {
		r := newRelease()
		r.apply("shards=3")
		groups := []statefulSet{r.shard(0), r.shard(1), r.shard(2)}
		for _, group := range groups {
			group.create(0, 1, 2)
		}
		r.runHook("resize")
		r.settle(groups...)
		for _, group := range groups {
			group.remove(false, 0, 1, 2)
		}
		for _, group := range groups {
			group.create(0, 1, 2)
		}
		r.settle(groups...)
		r.audit(ctx)
	})

	It("keeps every acknowledged write through the life of a release", func(ctx context.Context) {
		r := newRelease()
		c := r.shard(0)
		primary := func() int { ordinal, _ := r.primaryOf(c); return ordinal }

		By("installing")
		r.apply()
		c.create(2, 1, 0)
		r.runHook("resize")
		r.settle(c)

		By("a rolling upgrade")
		r.apply("node.config.maxmemory-policy=allkeys-lru")
		r.roll(c)
		Expect(r.info(c.pod(0).ip + ":6380")).To(HaveKeyWithValue("maxmemory_policy", "allkeys-lru"))

		By("losing the primary's machine")
		lost := primary()
		c.remove(false, lost)
		c.create(lost)
		r.settle(c)

		By("losing the first pod's volume")
		c.remove(false, 0)
		c.loseVolume(0)
		c.create(0)
		r.settle(c)

		By("scaling up, with the primary elsewhere than in the first pod")
		Expect(primary()).NotTo(BeZero())
		r.apply("replicas=5")
		c.create(3, 4)
		r.runHook("resize")
		r.settle(c)

		By("scaling down")
		c.remove(true, 3, 4)
		r.apply()
		r.runHook("resize")
		r.settle(c)

		By("restarting everything")
		c.remove(true, 0, 1, 2)
		c.create(0, 1, 2)
		r.settle(c)

		r.audit(ctx)
	})
})
