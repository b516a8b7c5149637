package supervisor_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/testkit"
	"picket/sentinel/internal/cluster"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/store"
	"picket/sentinel/internal/supervisor"
)

func TestSupervisor(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "supervisor")
}

// world is a disk and a name server that a spec can stall or break, and the events published so far.
type world struct {
	diskStall sync.Mutex
	diskFull  atomic.Bool
	dnsHangs  atomic.Bool
	saves     atomic.Int64

	mu     sync.Mutex
	events []string
}

func (w *world) Save(store.Setup) error {
	w.diskStall.Lock()
	defer w.diskStall.Unlock()
	if w.diskFull.Load() {
		return errors.New("no space left on device")
	}
	w.saves.Add(1)
	return nil
}

func (w *world) Rewrite(store.Setup) error { return nil }

func (w *world) SaveClusters(*cluster.State) error { return w.Save(store.Setup{}) }

func (w *world) stallDisk() (resume func()) {
	w.diskStall.Lock()
	resume = sync.OnceFunc(w.diskStall.Unlock)
	DeferCleanup(resume)
	return resume
}

func (w *world) lookup(ctx context.Context, _ string) ([]netip.Addr, error) {
	if w.dnsHangs.Load() {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func (w *world) publish(channel, payload string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.events = append(w.events, channel+" "+payload)
}

func (w *world) published() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.events, "\n")
}

func (w *world) supervise(groups ...config.Group) *supervisor.Supervisor {
	GinkgoHelper()
	cfg := config.DefaultSentinel()
	cfg.Groups, cfg.ResolveHostnames, cfg.AnnounceHostnames = groups, true, true
	s, err := supervisor.New(supervisor.Options{
		Config: cfg, Setup: store.Declared(cfg), Disk: w, Lookup: w.lookup, Publish: w.publish,
		Port: testkit.FreePort(), Log: zerolog.New(GinkgoWriter),
		Dial: func(ctx context.Context, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		},
	})
	Expect(err).NotTo(HaveOccurred())
	ctx, cancel := context.WithCancel(context.Background())
	started, done := make(chan struct{}), make(chan error)
	go func() { done <- s.Run(ctx, func() { close(started) }) }()
	<-started
	DeferCleanup(func() error { cancel(); return <-done })
	return s
}

func group(name, host string, port int) config.Group {
	g := config.NewGroup(name, config.Address{Host: host, Port: port}, 1)
	g.DownAfter = 500 * time.Millisecond
	return g
}

func primaryOf(s *supervisor.Supervisor, name string) func() core.InstanceView {
	return func() core.InstanceView {
		view, _ := s.Group(name)
		return view.Primary
	}
}

var answering = And(HaveField("RunID", Not(BeEmpty())), HaveField("Down", false), HaveField("Disconnected", false))

// requestVote returns the channel that says when the answer may be sent.
func requestVote(s *supervisor.Supervisor, port, epoch int) chan error {
	_, pending := s.PeerCommand([]string{"is-master-down-by-addr", "127.0.0.1", strconv.Itoa(port), strconv.Itoa(epoch), strings.Repeat("a", 40)})
	released := make(chan error, 1)
	go func() { released <- pending() }()
	return released
}

var _ = Describe("The supervisor", func() {
	var w *world
	BeforeEach(func() { w = &world{} })

	Context("while the disk stalls", func() {
		It("holds a vote and its event, and lets later votes share one write", func() {
			port := testkit.FreePort()
			g := group("main", "127.0.0.1", port)
			g.DownAfter = time.Hour
			s := w.supervise(g)
			resume := w.stallDisk()
			before := w.saves.Load()
			var votes []chan error
			for epoch := range 20 {
				votes = append(votes, requestVote(s, port, epoch+1))
			}
			Consistently(votes[0]).ShouldNot(Receive())
			Expect(w.published()).NotTo(ContainSubstring("+vote-for-leader"))

			resume()
			for _, vote := range votes {
				Eventually(vote).Should(Receive(Succeed()))
			}
			Eventually(w.published).Should(ContainSubstring("+vote-for-leader"))
			Expect(w.saves.Load() - before).To(BeNumerically("<=", 2))
		})

		It("goes on pinging, and reports other groups", func() {
			voting, other := testkit.StartRedis(), testkit.StartRedis()
			s := w.supervise(group("voting", "127.0.0.1", voting.Port), group("other", "127.0.0.1", other.Port))
			Eventually(primaryOf(s, "voting")).Should(answering)
			Eventually(primaryOf(s, "other")).Should(answering)
			Expect(s.Set("other", []string{"quorum", "2"})).To(Succeed())

			w.stallDisk()
			vote := requestVote(s, voting.Port, 1)
			other.Kill()
			Eventually(w.published).Should(ContainSubstring("+sdown master other"))
			c := voting.Dial()
			Expect(c.Ask("CONFIG RESETSTAT")).To(Equal("+OK"))
			Eventually(c.Info).WithArguments("cmdstat_ping").Should(MatchRegexp(`^calls=([3-9]|\d\d+),`))
			Expect(vote).NotTo(Receive())
		})
	})

	It("gives no vote while the disk is full, and recovers unaided", func() {
		port := testkit.FreePort()
		s := w.supervise(group("main", "127.0.0.1", port))
		w.diskFull.Store(true)
		for range 2 {
			Eventually(requestVote(s, port, 1)).Should(Receive(MatchError("ERR The sentinel cannot save its state: no space left on device")))
		}
		Expect(s.Status().SaveError).To(HaveOccurred())

		w.diskFull.Store(false)
		Eventually(w.published).Should(ContainSubstring("-state-unsaved"))
		Expect(strings.Count(w.published(), "+state-unsaved")).To(Equal(1))
		Eventually(requestVote(s, port, 1)).Should(Receive(Succeed()))
	})

	It("fails over while every look-up hangs", func() {
		primary := testkit.StartRedis()
		replica := testkit.StartRedis("--replicaof", "127.0.0.1", strconv.Itoa(primary.Port), "--replica-announce-ip", "replica.test")
		Eventually(replica.Dial().Info).WithArguments("master_link_status").Should(Equal("up"))
		s := w.supervise(group("main", "primary.test", primary.Port))
		Eventually(func() []core.InstanceView {
			view, _ := s.Group("main")
			return view.Replicas
		}).Should(ConsistOf(And(answering, HaveField("Obstacle", ""))))

		w.dnsHangs.Store(true)
		// The replica has to be dialled again, by name.
		Expect(replica.Dial().Ask("CLIENT KILL TYPE normal")).To(HavePrefix(":"))
		primary.Kill()
		Eventually(w.published).Should(ContainSubstring(fmt.Sprintf("+switch-master main primary.test %d replica.test %d", primary.Port, replica.Port)))
	})

	Describe("links", func() {
		It("carry Redis's names, and use renamed commands", func() {
			node := testkit.StartRedis("--rename-command", "SUBSCRIBE", "listen", "--rename-command", "INFO", "tell")
			g := group("main", "127.0.0.1", node.Port)
			g.RenameCommand = []config.Rename{{From: "subscribe", To: "listen"}, {From: "INFO", To: "tell"}}
			s := w.supervise(g)
			Eventually(primaryOf(s, "main")).Should(answering)
			name := "name=sentinel-" + s.Status().ID[:8]
			Eventually(node.Dial().Ask).WithArguments("CLIENT LIST").Should(And(ContainSubstring(name+"-cmd "), MatchRegexp(name+`-pubsub [^\\]* sub=1 `)))
		})

		It("report a wrong password in the node's words, and recover when it is put right", func() {
			node := testkit.StartRedis("--requirepass", "right")
			g := group("main", "127.0.0.1", node.Port)
			g.AuthPass = "wrong"
			s := w.supervise(g)
			Eventually(primaryOf(s, "main")).Should(HaveField("Problem", ContainSubstring("WRONGPASS")))
			Expect(s.Set("main", []string{"auth-pass", "right"})).To(Succeed())
			Eventually(primaryOf(s, "main")).Should(answering)
		})

		It("work with a password that the node does not need yet", func() {
			g := group("main", "127.0.0.1", testkit.StartRedis().Port)
			g.AuthPass = "early"
			Eventually(primaryOf(w.supervise(g), "main")).Should(answering)
		})

		It("say when a node refuses the subscription to hellos", func() {
			node := testkit.StartRedis("--user", "default", "on", "nopass", "resetchannels", "+@all")
			w.supervise(group("main", "127.0.0.1", node.Port))
			Eventually(w.published).Should(MatchRegexp(`-hello-refused master main .* NOPERM`))
		})
	})
})
