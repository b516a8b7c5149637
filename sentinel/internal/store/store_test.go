package store_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/config"
	"picket/internal/vfs"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/store"
)

func TestStore(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "store")
}

var _ = Describe("The state file", func() {
	const monitor = "sentinel monitor main 127.0.0.1 7001 2\n"
	var (
		dir    string
		places []string
		first  = core.Addr{Host: "127.0.0.1", Port: 7001}
		second = core.Addr{Host: "127.0.0.1", Port: 7002}
	)

	declare := func(text string) store.Setup {
		GinkgoHelper()
		path := filepath.Join(dir, "sentinel.conf")
		Expect(os.WriteFile(path, []byte(text), 0o600)).To(Succeed())
		cfg, err := config.LoadSentinel([]string{path})
		Expect(err).NotTo(HaveOccurred())
		return store.Declared(cfg)
	}
	// run is one life of a sentinel whose config is never rewritten.
	run := func(text string, live ...func(*store.Setup)) store.Setup {
		GinkgoHelper()
		s, setup, err := store.Open(vfs.OS, places, declare(text))
		Expect(err).NotTo(HaveOccurred())
		defer s.Close()
		for _, change := range live {
			change(&setup)
		}
		Expect(s.Save(setup)).To(Succeed())
		return setup
	}
	failOver := func(s *store.Setup) {
		g := &s.State.Groups[0]
		s.State.CurrentEpoch = 5
		g.Primary, g.Replicas = second, []core.Addr{first}
		g.ConfigEpoch, g.LeaderEpoch, g.Leader, g.Register = 4, 5, "leader", &core.Register{Voter: "voter", Promised: 5}
	}

	BeforeEach(func() {
		dir = GinkgoT().TempDir()
		places = store.Places(filepath.Join(dir, "sentinel.conf"), dir, 7000)
	})

	It("remembers failovers and votes that the config does not show", func() {
		before := run(monitor, failOver)
		Expect(run(monitor).State).To(Equal(before.State))
	})

	It("remembers what commands changed, until the config is edited", func() {
		run(monitor, func(s *store.Setup) {
			s.State.Groups[0].Settings.DownAfter = time.Second
			s.Access["main"] = link.Access{Password: "by command"}
			s.Globals.AnnouncePort = 1
		})
		setup := run(monitor)
		Expect(setup.State.Groups[0].Settings.DownAfter).To(Equal(time.Second))
		Expect(setup.Access["main"].Password).To(Equal("by command"))
		Expect(setup.Globals.AnnouncePort).To(Equal(1))

		setup = run(monitor + "sentinel down-after-milliseconds main 2000\nsentinel auth-pass main edited\nsentinel announce-port 2\n")
		Expect(setup.State.Groups[0].Settings.DownAfter).To(Equal(2 * time.Second))
		Expect(setup.Access["main"].Password).To(Equal("edited"))
		Expect(setup.Globals.AnnouncePort).To(Equal(2))
	})

	It("remembers groups that commands added and removed", func() {
		run(monitor, func(s *store.Setup) { s.State.Groups = []core.GroupState{{Name: "added", Primary: second}} })
		for range 2 {
			Expect(run(monitor).State.Groups).To(ConsistOf(HaveField("Name", "added")))
		}
	})

	It("drops a group that was deleted from the config", func() {
		run(monitor, failOver)
		Expect(run("").State.Groups).To(BeEmpty())
	})

	DescribeTable("with a config that has changed", func(text string, primary core.Addr, keepsRegister bool) {
		run(monitor, failOver)
		g := run(text).State.Groups[0]
		Expect(g.Primary).To(Equal(primary))
		Expect(g.Register != nil).To(Equal(keepsRegister))
		Expect(g.LeaderEpoch).To(BeEquivalentTo(5), "a vote is never forgotten")
	},
		Entry("follows a later epoch", monitor+"sentinel config-epoch main 9\n", first, true),
		Entry("ignores an earlier one", monitor+"sentinel config-epoch main 3\n", second, true),
		Entry("keeps its epoch when a template names a known node", "sentinel monitor main 127.0.0.1 7002 2\n", second, true),
		Entry("starts afresh on other nodes", "sentinel monitor main 127.0.0.1 7009 2\n", core.Addr{Host: "127.0.0.1", Port: 7009}, false),
	)

	It("does not copy the config's passwords", func() {
		run(monitor + "sentinel auth-pass main hunter2\nsentinel sentinel-pass hunter2\n")
		Expect(os.ReadFile(places[0])).NotTo(ContainSubstring("hunter2"))
	})

	It("falls back to dir, and finds the newer file when the folder is writable again", func() {
		beside := places[0]
		run(monitor)
		places[0] = filepath.Join(dir, "unwritable", "sentinel.conf.state")
		run(monitor)
		run(monitor, failOver)
		Expect(filepath.Join(dir, "sentinel-7000.state")).To(BeAnExistingFile())

		places[0] = beside
		Expect(run(monitor).State.Groups[0].Primary).To(Equal(second))
	})

	It("belongs to one sentinel at a time", func() {
		s, _, err := store.Open(vfs.OS, places, declare(monitor))
		Expect(err).NotTo(HaveOccurred())
		defer s.Close()
		Expect(store.Open(vfs.OS, places, declare(monitor))).Error().To(MatchError(vfs.ErrLocked))
	})

	DescribeTable("is refused and left alone", func(text, cause string) {
		Expect(os.WriteFile(places[0], []byte(text), 0o600)).To(Succeed())
		_, _, err := store.Open(vfs.OS, places, declare(monitor))
		Expect(err).To(MatchError(And(ContainSubstring(places[0]), ContainSubstring(cause))))
		Expect(os.ReadFile(places[0])).To(BeEquivalentTo(text))
	},
		Entry("from a later version", `{"version":2,"state":[]}`, "has version 2"),
		Entry("cut short", `{"version":1,"seq`, "damaged"),
		Entry("zeroed", strings.Repeat("\x00", 64), "damaged"),
		Entry("of another kind", `{}`, "damaged"),
	)
})
