package clients

import (
	"context"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func TestClients(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Clients")
}

// installed returns the path of a program that only `make test-clients` provides.
func installed(name string) string {
	GinkgoHelper()
	if os.Getenv("TEST_CLIENTS") == "" {
		Skip("needs make test-clients")
	}
	return testkit.Peer(name)
}

func startGroup() *procgroup.Group {
	GinkgoHelper()
	return grouptest.Start(procgroup.Options{
		Nodes: grouptest.PicketServer().Times(3), Sentinels: grouptest.PicketSentinel().Times(3), WriteSafety: "replicated",
	})
}

// crash kills the primary and returns its successor.
func crash(g *procgroup.Group) *procgroup.Process {
	GinkgoHelper()
	old := grouptest.Settle(g)
	old.Kill()
	return grouptest.AwaitFailover(g, old)
}

// switchover leaves the old primary running, so a client has to notice the change by other means than a dead port.
func switchover(g *procgroup.Group) *procgroup.Process {
	GinkgoHelper()
	old := grouptest.Settle(g)
	Eventually(func() error { return g.Sentinels()[0].Do(context.Background(), "SENTINEL", "FAILOVER", g.Name()).Err() }).Should(Succeed())
	return grouptest.AwaitFailover(g, old)
}

// inBackground calls step again and again until the spec ends.
func inBackground(step func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		defer GinkgoRecover()
		pace := time.NewTicker(5 * time.Millisecond)
		defer pace.Stop()
		for ; ctx.Err() == nil; <-pace.C {
			step(ctx)
		}
	})
	DeferCleanup(running.Wait)
	DeferCleanup(cancel)
}

// ledger is a list that goroutines add to.
type ledger struct {
	mu    sync.Mutex
	items []string
}

func (l *ledger) add(item string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

func (l *ledger) all() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.items[:len(l.items):len(l.items)]
}

// produce calls write with one new name after another, and returns those for which it succeeded.
func produce(write func(ctx context.Context, name string) error) (acknowledged func() []string) {
	var done ledger
	n := 0
	inBackground(func(ctx context.Context) {
		n++
		if name := strconv.Itoa(n); write(ctx, name) == nil {
			done.add(name)
		}
	})
	return done.all
}

// expectProgress waits until a list has grown.
func expectProgress(list func() []string) {
	GinkgoHelper()
	before := len(list())
	Eventually(func() int { return len(list()) }).Should(BeNumerically(">", before+20))
}

// throughFailovers expects a list to grow before, between and after a switchover and a crash, and returns the last primary.
func throughFailovers(g *procgroup.Group, list func() []string) *procgroup.Process {
	GinkgoHelper()
	expectProgress(list)
	switchover(g)
	expectProgress(list)
	primary := crash(g)
	expectProgress(list)
	return primary
}

// runProgram starts a file of the programs folder with the group's name and sentinels.
func runProgram(g *procgroup.Group, interpreter, file string) (printed func(word string) []string) {
	session := testkit.Run(installed(interpreter), append([]string{"programs/" + file, g.Name()}, g.SentinelAddrs()...)...)
	return func(word string) []string { return printedBy(word, session) }
}

// printedBy returns what follows a word on the lines that programs have printed.
func printedBy(word string, sessions ...*gexec.Session) (items []string) {
	for _, session := range sessions {
		for line := range strings.Lines(string(session.Out.Contents())) {
			if item, found := strings.CutPrefix(line, word+" "); found && strings.HasSuffix(item, "\n") {
				items = append(items, strings.TrimSpace(item))
			}
		}
	}
	return items
}

// missing returns the wanted items that have is without.
func missing(wanted, have []string) (absent []string) {
	present := map[string]bool{}
	for _, item := range have {
		present[item] = true
	}
	for _, item := range wanted {
		if !present[item] {
			absent = append(absent, item)
		}
	}
	return absent
}
