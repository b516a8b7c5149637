package sim

import (
	"fmt"
	"os"
	"strconv"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/shard"
	"picket/internal/testkit"
)

func TestSim(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Cluster simulator")
}

func setting(name string, otherwise uint64) uint64 {
	if n, err := strconv.ParseUint(os.Getenv(name), 10, 64); err == nil {
		return n
	}
	return otherwise
}

var _ = Describe("A cluster", func() {
	dropped := shard.Rule(setting("SIM_DROP", 0))

	It("withstands random storms", func() {
		first, seeds := setting("SIM_FIRST", testkit.Seed()), uint64(400)
		if testkit.Soak() {
			seeds = 30_000
		}
		tally := map[string]int{}
		var failures []string
		for seed := first; seed < first+setting("SIM_SEEDS", seeds) && len(failures) < 10; seed++ {
			w := newWorld(seed, dropped, nil)
			if err := w.weather(); err != nil {
				failures = append(failures, fmt.Sprintf("SIM_SEED=%d: %v", seed, err))
			}
			for what, n := range w.tally {
				tally[what] += n
			}
		}
		GinkgoWriter.Println(tally)
		Expect(failures).To(BeEmpty())
		for _, what := range []string{
			"slots that moved", "commands that were held", "tails that came back", "groups that came back empty", "losses that left a copy",
			"writes that were saved", "interrupted creations", "creations that met a rival", "groups that left", "groups that joined again",
		} {
			Expect(tally).To(HaveKey(what))
		}
	})

	It("replays a seed", func() {
		seed := setting("SIM_SEED", 1)
		first, second := newWorld(seed, dropped, GinkgoWriter), newWorld(seed, dropped, nil)
		Expect(first.weather()).To(Succeed())
		Expect(second.weather()).To(Succeed())
		Expect(second.serial).To(Equal(first.serial))
	})
})
