package sim

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/testkit"
)

func TestSim(t *testing.T) {
	// The live heap is tiny, so the default would collect all the time.
	debug.SetGCPercent(3000)
	RegisterFailHandler(Fail)
	RunSpecs(t, "Simulator")
}

func envNumber(name string, otherwise uint64) uint64 {
	text := os.Getenv(name)
	if text == "" {
		return otherwise
	}
	n, err := strconv.ParseUint(text, 10, 64)
	Expect(err).NotTo(HaveOccurred(), name)
	return n
}

func droppedRules() guard.Rule { return guard.Rule(envNumber("SIM_DROP", 0)) }

// sweep runs count seeds on every core, and stops once it has enough failures.
func sweep(first, count uint64, dropped guard.Rule, enough int) []string {
	var (
		mu       sync.Mutex
		failures []string
		next     atomic.Uint64
		workers  sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < count; i = next.Add(1) - 1 {
				if err := weather(first+i, drawForecast(first+i, dropped), nil); err != nil {
					mu.Lock()
					if failures = append(failures, fmt.Sprintf("SIM_SEED=%d %v", first+i, err)); len(failures) >= enough {
						next.Store(count)
					}
					mu.Unlock()
				}
			}
		})
	}
	workers.Wait()
	slices.Sort(failures)
	return failures
}

var _ = Describe("Under random faults, a group", func() {
	It("stays safe at every step and recovers when they end", func() {
		seeds := uint64(2000)
		if testkit.Soak() {
			seeds = 100_000
		}
		failures := sweep(envNumber("SIM_FIRST", 1), envNumber("SIM_SEEDS", seeds), droppedRules(), 20)
		Expect(strings.Join(failures, "\n")).To(BeEmpty())
	})

	It("replays a seed exactly", func() {
		seed := envNumber("SIM_SEED", 1)
		var first, second strings.Builder
		err := weather(seed, drawForecast(seed, droppedRules()), &first)
		GinkgoWriter.Print(first.String())
		Expect(err).NotTo(HaveOccurred())
		Expect(weather(seed, drawForecast(seed, droppedRules()), &second)).To(Succeed())
		Expect(second.String()).To(Equal(first.String()))
	})
})
