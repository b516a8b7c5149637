package sentinel_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/rs/zerolog"

	"picket/internal/testkit"
	"picket/sentinel"
)

func TestSentinel(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "sentinel")
}

// fixture is a sentinel in this process. Unless a spec says otherwise, nothing listens where its primary should be.
type fixture struct {
	*sentinel.Sentinel
	dir, config string
	primaryPort int
	log         *gbytes.Buffer
	done        chan error
}

func prepare(lines ...string) *fixture {
	GinkgoHelper()
	f := &fixture{dir: GinkgoT().TempDir(), primaryPort: testkit.FreePort(), log: gbytes.NewBuffer()}
	f.config = filepath.Join(f.dir, "sentinel.conf")
	text := fmt.Sprintf("# the operator's comment\nbind 127.0.0.1\nport %d\ndir %q\nsentinel monitor main 127.0.0.1 %d 2\n%s\n",
		testkit.FreePort(), f.dir, f.primaryPort, strings.Join(lines, "\n"))
	Expect(os.WriteFile(f.config, []byte(text), 0o600)).To(Succeed())
	return f
}

func start(lines ...string) *fixture {
	GinkgoHelper()
	f := prepare(lines...)
	f.run()
	return f
}

func (f *fixture) open(args ...string) (*sentinel.Sentinel, error) {
	cfg, err := sentinel.LoadConfig(append([]string{f.config}, args...)...)
	if err != nil {
		return nil, err
	}
	return sentinel.New(cfg, zerolog.New(f.log))
}

func (f *fixture) run() {
	GinkgoHelper()
	s, err := f.open()
	Expect(err).NotTo(HaveOccurred())
	done := make(chan error, 1)
	f.Sentinel, f.done = s, done
	go func() { done <- s.Run(context.Background()) }()
	DeferCleanup(s.Close)
}

func (f *fixture) restart() {
	GinkgoHelper()
	Expect(f.Close()).To(Succeed())
	f.run()
}

func (f *fixture) dial() *testkit.Client {
	GinkgoHelper()
	return testkit.Dial(f.Addr().String())
}

func (f *fixture) configText() string {
	GinkgoHelper()
	text, err := os.ReadFile(f.config)
	Expect(err).NotTo(HaveOccurred())
	return string(text)
}

// fields reads a reply of names and values.
func fields(c *testkit.Client, args ...string) map[string]string {
	GinkgoHelper()
	words, pairs := c.Do(args...).Texts(), map[string]string{}
	for i := 0; i+1 < len(words); i += 2 {
		pairs[words[i]] = words[i+1]
	}
	return pairs
}

var _ = Describe("A sentinel's life", func() {
	It("ends with its context, and frees its port and state file", func() {
		f := prepare()
		s, err := f.open()
		Expect(err).NotTo(HaveOccurred())
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan error)
		go func() { done <- s.Run(ctx) }()
		c := testkit.Dial(s.Addr().String())
		id := c.Ask("SENTINEL MYID")
		cancel()
		Eventually(done).Should(Receive(Succeed()))
		Expect(c.Closed()).To(BeTrue())
		Expect(s.Run(context.Background())).NotTo(Succeed())

		f.run()
		Expect(f.dial().Ask("SENTINEL MYID")).To(Equal(id))
	})

	It("ends at SHUTDOWN", func() {
		f := start()
		c := f.dial()
		c.Tell("SHUTDOWN NOSAVE")
		Expect(c.Closed()).To(BeTrue())
		Eventually(f.done).Should(Receive(Succeed()))
	})

	It("does not share its state file with a second one", func() {
		f := start()
		Expect(f.open("--port", fmt.Sprint(testkit.FreePort()))).Error().To(MatchError(ContainSubstring("in use by another process")))
	})

	It("refuses a host name unless resolve-hostnames is on", func() {
		Expect(prepare("sentinel monitor named localhost 1 2").open()).Error().To(MatchError(ContainSubstring("resolve-hostnames")))
	})

	It("keeps a vote through a restart, even if the config is put back", func() {
		f := prepare()
		original := f.configText()
		f.run()
		a, b := strings.Repeat("a", 40), strings.Repeat("b", 40)
		ask := func(candidate string) string {
			return f.dial().Ask(fmt.Sprintf("SENTINEL is-master-down-by-addr 127.0.0.1 %d 7 %s", f.primaryPort, candidate))
		}
		Expect(ask(a)).To(Equal(`[:0 "` + a + `" :7]`))
		Expect(os.ReadFile(f.config+".state")).To(ContainSubstring(a), "the vote is on disk before its reply")
		Eventually(f.configText).Should(ContainSubstring("sentinel leader-epoch main 7"))

		Expect(f.Close()).To(Succeed())
		Expect(os.WriteFile(f.config, []byte(original), 0o600)).To(Succeed())
		f.run()
		Expect(ask(b)).To(Equal(`[:0 "` + a + `" :7]`))
	})

	It("does not undo an edit of the config when it stops", func() {
		f := start()
		Expect(f.dial().Ask("SENTINEL FLUSHCONFIG")).To(Equal("+OK"))
		Expect(os.WriteFile(f.config, []byte(f.configText()+"sentinel parallel-syncs main 5\n"), 0o600)).To(Succeed())
		f.restart()
		Expect(fields(f.dial(), "SENTINEL", "MASTER", "main")).To(HaveKeyWithValue("parallel-syncs", "5"))
	})
})
