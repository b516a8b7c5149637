package failover_test

import (
	"context"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func TestFailover(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "failover")
}

const (
	// downAfter outlasts the stalls of a busy machine, which would otherwise end leases and start failovers.
	downAfter   = time.Second
	soakRepeats = 10

	// The values of write-safety.
	unset      = ""
	none       = "none"
	fenced     = "fenced"
	replicated = "replicated"
)

var ctx = context.Background()

// repeated runs a spec once, or several times in a soak.
func repeated() MustPassRepeatedly {
	if testkit.Soak() {
		return soakRepeats
	}
	return 1
}

// picketGroup describes three data nodes and three sentinels.
func picketGroup(mode string, shapes ...func(*procgroup.Options)) procgroup.Options {
	opts := procgroup.Options{
		Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(3),
		WriteSafety: mode, DownAfter: downAfter,
	}
	for _, shape := range shapes {
		shape(&opts)
	}
	return opts
}

// priorities gives the data nodes their replica-priority, in order.
func priorities(values ...string) func(*procgroup.Options) {
	return func(opts *procgroup.Options) {
		opts.ConfigFor = func(p *procgroup.Process) []string {
			if p.Sentinel {
				return nil
			}
			return []string{"replica-priority " + values[p.Index]}
		}
	}
}

func drillConfig(mode string) drill.Config {
	return drill.Config{
		Server: grouptest.PicketServer(), Sentinel: grouptest.PicketSentinel(), WriteSafety: mode, DownAfter: downAfter,
		Seed:     testkit.Seed() + uint64(CurrentSpecReport().NumAttempts),
		Patience: testkit.Patience,
	}
}

func scenario(name string) drill.Scenario {
	s, err := drill.Find(name)
	if err != nil {
		panic(err)
	}
	return s
}

// play runs a drill that must end with the group recovered.
func play(config drill.Config, s drill.Scenario) drill.Result {
	GinkgoHelper()
	result, err := drill.Run(ctx, config, s)
	Expect(err).NotTo(HaveOccurred())
	GinkgoWriter.Println(result, result.Logs)
	Expect(result.Recovered).To(BeTrue(), "%s", result.Problems)
	Expect(result.Tally.Acknowledged).To(BeNumerically(">", 0))
	Expect(result.Tally.Unexpected).To(BeZero())
	return result
}

// field polls one field of a process's INFO.
func field(p *procgroup.Process, name string) func() (string, error) {
	return func() (string, error) {
		info, err := p.Info(ctx)
		return info[name], err
	}
}

// value polls a key on one node.
func value(p *procgroup.Process, key string) func() (string, error) {
	return func() (string, error) { return p.Do(ctx, "GET", key).Text() }
}

// store writes a key, and waits until the given replicas have it too.
func store(primary *procgroup.Process, key, text string, replicas ...*procgroup.Process) {
	GinkgoHelper()
	Eventually(func() error { return primary.Do(ctx, "SET", key, text).Err() }).Should(Succeed())
	for _, replica := range replicas {
		Eventually(value(replica, key)).Should(Equal(text))
	}
}

// events polls the events of some channels.
func events(g *procgroup.Group, channels ...string) func() []procgroup.Event {
	return func() []procgroup.Event { return g.Events(channels...) }
}

func endpoints(processes ...*procgroup.Process) []procgroup.Endpoint {
	list := make([]procgroup.Endpoint, len(processes))
	for i, p := range processes {
		list[i] = p
	}
	return list
}
