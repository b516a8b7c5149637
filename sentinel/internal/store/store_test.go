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
	"picket/internal/guard"
	"picket/internal/vfs"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/store"
)

func TestStore(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "store")
}

// readOnlyFolder refuses to create files in one folder, even to root.
type readOnlyFolder struct {
	vfs.FS
	dir string
}

func (r readOnlyFolder) OpenFile(path string, flag int, perm os.FileMode) (vfs.File, error) {
	if filepath.Dir(path) == r.dir && flag&os.O_CREATE != 0 {
		return nil, os.ErrPermission
	}
	return r.FS.OpenFile(path, flag, perm)
}

var _ = Describe("The state file", func() {
	const monitor = "sentinel monitor main 127.0.0.1 7001 2\n"
	var (
		fsys   vfs.FS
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
		s, setup, err := store.Open(fsys, places, declare(text))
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
		fsys, dir = vfs.OS, GinkgoT().TempDir()
		places = store.Places(filepath.Join(dir, "sentinel.conf"), GinkgoT().TempDir(), 7000)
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

	Context("when the config's folder cannot be written", func() {
		readOnly := func() { fsys = readOnlyFolder{vfs.OS, dir} }

		It("lives in dir, and moves back when it can", func() {
			readOnly()
			before := run(monitor, failOver)
			Expect(places[0]).NotTo(BeAnExistingFile())
			Expect(run(monitor).State).To(Equal(before.State))

			fsys = vfs.OS
			Expect(run(monitor).State).To(Equal(before.State))
			Expect(places[1]).NotTo(BeAnExistingFile())
		})

		It("takes the topology, but no promises, from a file that it cannot replace", func() {
			run(monitor, failOver)
			readOnly()
			Expect(run(monitor).State.Groups[0]).To(And(HaveField("Primary", second), HaveField("Register", BeNil())))
		})

		It("is not taken over by a sentinel with another config and the same dir and port", func() {
			readOnly()
			run(monitor, failOver)
			fsys, places[0] = vfs.OS, filepath.Join(dir, "other.conf.state")
			Expect(run(monitor).State.Groups[0].Primary).To(Equal(first))
			Expect(places[1]).To(BeAnExistingFile())
		})

		It("is not trusted if another user owns it in a public dir", func() {
			readOnly()
			run(monitor, failOver)
			Expect(os.Chmod(filepath.Dir(places[1]), 0o777)).To(Succeed())
			if os.Chown(places[1], os.Geteuid()+1, -1) != nil {
				Skip("only root can give a file away")
			}
			Expect(store.Open(fsys, places, declare(monitor))).Error().To(MatchError(ContainSubstring("belongs to another user")))
			fsys = vfs.OS
			Expect(run(monitor).State.Groups[0].Primary).To(Equal(first))
		})
	})

	It("is still read in its first version", func() {
		old, err := os.ReadFile(filepath.Join("testdata", "version1.state"))
		Expect(err).NotTo(HaveOccurred())
		Expect(os.WriteFile(places[0], old, 0o600)).To(Succeed())

		setup := run("sentinel monitor main 127.0.0.1 27921 1\nsentinel down-after-milliseconds main 1000\n")
		Expect(setup.State.MyID).To(Equal("6c0e50ba33a9c37d52496eb8584f8e50bf4aa132"))
		Expect(setup.Access["main"].User).To(Equal("watcher"))
		Expect(setup.State.Groups).To(ConsistOf(And(
			HaveField("Primary.Port", 27922),
			HaveField("LeaderEpoch", uint64(2)),
			HaveField("Register.Promised", uint64(2)),
			HaveField("Register.Record.Lease", 500*time.Millisecond),
			HaveField("Register.Record.Mode", guard.Replicated),
			HaveField("Register.Record.Voters", HaveLen(1)),
		)))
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
