package differential

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

func TestDifferential(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Differential")
}

// setting reads a number from the environment.
func setting(name string, usual, soak int) int {
	if n, err := strconv.Atoi(os.Getenv(name)); err == nil {
		return n
	}
	if testkit.Soak() {
		return soak
	}
	return usual
}

func seed() int   { return int(testkit.Seed()) }
func rounds() int { return setting("TEST_ROUNDS", 8, 200) }

func failOn(findings map[string]string) {
	GinkgoHelper()
	if len(findings) > 0 {
		Fail(fmt.Sprintf("%d differences. Replay with TEST_SEED=%d TEST_ROUNDS=%d.\n%s", len(findings), seed(), rounds(), describe(findings)))
	}
}

var _ = AfterEach(func() {
	if CurrentSpecReport().Failed() && inFlight != "" {
		AddReportEntry("last command", fmt.Sprintf("%s (TEST_SEED=%d)", inFlight, seed()))
	}
	inFlight = ""
})

var _ = Describe("replies and data are Redis's", func() {
	for _, f := range append(slices.DeleteFunc(slices.Clone(families), func(f *family) bool { return f.Newer || f.Cluster }), mixed(false)) {
		for _, protocol := range []int{2, 3} {
			It(fmt.Sprintf("for %s in RESP%d", f.Name, protocol), func() {
				c := comparison{
					generator: newGenerator(uint64(seed()), uint64(protocol)),
					family:    f,
					protocol:  protocol,
					redis:     newSide(testkit.StartRedis(), f, protocol),
					picket:    newSide(testkit.StartPicket(), f, protocol),
					findings:  map[string]string{},
				}
				c.commands = readCatalog(c.picket.admin.Do("COMMAND"))
				c.run(rounds())
				failOn(c.findings)
			})
		}
	}
})

var _ = Describe("coverage", func() {
	It("has a form or an excuse for each of Picket's commands", func() {
		const samples = 100
		commands := readCatalog(testkit.StartPicket().Dial().Do("COMMAND"))
		covered := map[string]bool{}
		g := newGenerator(1, 1)
		for _, f := range families {
			for _, one := range f.Forms {
				for range samples {
					args := one.valid(g)
					name, _ := commands.name(args)
					covered[name], covered[strings.ToLower(args[0])] = true, true
				}
			}
		}
		var missing []string
		for name := range commands {
			parent, _, _ := strings.Cut(name, "|")
			if !covered[name] && excuses[name] == "" && excuses[parent] == "" {
				missing = append(missing, name)
			}
		}
		slices.Sort(missing)
		Expect(commands).To(HaveKey("get"))
		Expect(strings.Join(missing, " ")).To(BeEmpty())
	})

	It("finds each of Redis's commands in Picket", func() {
		theirs := readCatalog(testkit.StartRedis().Dial().Do("COMMAND"))
		ours := readCatalog(testkit.StartPicket().Dial().Do("COMMAND"))
		var missing []string
		for name := range theirs {
			// Without cluster support, every CLUSTER subcommand gets the same error.
			if _, ok := ours[name]; !ok && !strings.HasPrefix(name, "cluster|") {
				missing = append(missing, name)
			}
		}
		slices.Sort(missing)
		Expect(strings.Join(missing, " ")).To(BeEmpty())
	})
})
