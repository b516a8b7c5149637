package stories

import (
	"bytes"
	"os"
	"path/filepath"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

func logDir(p *process) string { return filepath.Join(p.Dir, "appendonlydir") }

// damageAndRepair spoils the middle of a stopped node's log, and cuts it there with the product's own tool.
func damageAndRepair(p *process) {
	GinkgoHelper()
	logs, err := filepath.Glob(filepath.Join(logDir(p), "*.incr.aof"))
	Expect(logs, err).NotTo(BeEmpty())
	last := logs[len(logs)-1]
	content, err := os.ReadFile(last)
	Expect(err).NotTo(HaveOccurred())
	middle := len(content) / 2
	copy(content[middle+bytes.Index(content[middle:], []byte("*3\r\n")):], "a bad sector")
	Expect(os.WriteFile(last, content, 0o600)).To(Succeed())
	manifest := filepath.Join(logDir(p), "appendonly.aof.manifest")
	if p.Program().Picket {
		Eventually(testkit.Run(testkit.Binary(), "check", "--fix", manifest)).Should(gexec.Exit(0))
	} else {
		Eventually(testkit.Run("sh", "-c", `echo y | "$0" --fix "$1"`, testkit.Peer("redis-check-aof"), manifest)).Should(gexec.Exit(0))
	}
}

var _ = Describe("Data:", func() {
	returnsFirstWithLess := func(spoil func(*process)) func(*deployment) {
		return func(d *deployment) {
			d.write(200)
			d.crash(d.Processes()...)
			spoil(d.node(1))
			d.start(append(d.Sentinels(), d.node(1))...)
			d.passes(failoverTimeout + downAfter)
			d.start(d.node(0), d.node(2))
			d.serves()
			d.onPicket(d.isWhole)
		}
	}
	always := nodeConfig("appendonly yes", "appendfsync always")
	story("after a power cut, a replica whose log was repaired is back first",
		returnsFirstWithLess(damageAndRepair), replicated, always, quick)
	story("after a power cut, a replica whose log was removed is back first",
		returnsFirstWithLess(func(p *process) { Expect(os.RemoveAll(logDir(p))).To(Succeed()) }), replicated, always)

	story("the preferred replica has fewer databases than the primary", func(d *deployment) {
		small := d.node(1)
		c := dial(d.node(0))
		Expect([]string{c.Ask("SELECT 20"), c.Ask("SET far away")}).To(HaveEach("+OK"))
		d.onPicket(func() {
			d.doctorSays(`%s has diverged.*\n.*databases`, small.Addr)
			d.crash(d.node(0))
			Expect(grouptest.AwaitFailover(d.Group, d.node(0))).To(BeIdenticalTo(d.node(2)))
			Expect(small.Do(ctx, "GET", "far").Val()).To(BeNil())

			d.stop(small)
			d.configure(small)
			d.redeploy(d.node(2), small)
			d.isWhole()
			c = dial(small)
			Expect([]string{c.Ask("SELECT 20"), c.Ask("GET far")}).To(Equal([]string{"+OK", `"away"`}))
		})
		d.serves()
	}, replicated, durable, nodeConfig("databases 32"), onNode(1, "databases 16", "replica-priority 1"), quick)

	story("the preferred replica does not know a command", func(d *deployment) {
		tell(one(d.node(0)), "LPUSH", "list", "item")
		d.write(1)
		d.stop(d.node(1))
		d.start(d.node(1))
		d.settles()
		successor := d.survivesACrash()
		d.onPicket(func() { Expect(successor.Do(ctx, "LLEN", "list").Int()).To(Equal(1)) })
	}, replicated, durable, onNode(1, `rename-command lpush ""`, "replica-priority 1"))

	story("a lone node and sentinel are forced, while the others switch over twice", func(d *deployment) {
		lone, loneSentinel := d.node(2), d.sentinel(2)
		d.Isolate(lone, loneSentinel)
		Eventually(func() string { view, _ := loneSentinel.View(ctx); return view["flags"] }).Should(ContainSubstring("s_down"))
		Expect(d.force(loneSentinel)).To(BeIdenticalTo(lone))
		for range 2 {
			primary := d.switchover(d.sentinel(0))
			Eventually(info(primary)).Should(HaveKeyWithValue("connected_slaves", "1"))
		}
		Eventually(d.writable).Should(HaveLen(2))
		d.Heal()
		Eventually(d.writable, 10*time.Second).Should(HaveLen(1))
		d.isWhole()
	}, cuttable, quick)

	story("all nodes die, and an empty one is back first", func(d *deployment) {
		d.stop(d.Sentinels()...)
		d.stop(d.Nodes()...)
		d.wipe(d.node(1))
		d.start(append(d.Sentinels(), d.node(1))...)
		d.passes(failoverTimeout + 2*downAfter)
		d.start(d.node(0), d.node(2))
		d.serves()
		d.settles()
		d.onPicket(d.losesNothingSilently)
	}, durable, quick)

	story("a stale node is forced, and the others return", func(d *deployment) {
		stale := d.node(2)
		d.Partition(side(stale), side(d.Others(stale)...))
		d.writeToPrimary(50)
		d.holdEverything(d.node(1))
		d.crash(d.Others(stale)...)
		Expect(d.force(d.sentinel(0))).To(BeIdenticalTo(stale))
		d.serves()
		d.Heal()
		d.start(d.Others(stale)...)
		d.settles()
		d.onPicket(d.losesNothingSilently)
	}, cuttable, durable)

	story("a deposed primary is restarted before it has synced", func(d *deployment) {
		old := d.node(0)
		d.Partition(side(old), side(d.Others(old)...))
		tell(one(old), "SET", "rolled-back", "1")
		old.Freeze()
		grouptest.AwaitFailover(d.Group, old)
		old.Resume()
		Eventually(info(old)).Should(HaveKeyWithValue("role", "slave"))
		d.stop(old)
		d.start(old)
		read := func() any { return old.Do(ctx, "GET", "rolled-back").Val() }
		d.onPicket(func() { Consistently(read, downAfter).Should(BeNil()) })
		d.Heal()
		d.isWhole()
		Eventually(read).Should(BeNil())
	}, cuttable, durable)

	switchesUnderWrites := func(d *deployment) {
		stop := d.keepWriting()
		successor := d.switchover(d.sentinel(0))
		d.settles()
		d.writesGoOn()
		stop()
		d.onPicket(func() { d.holdEverything(successor) })
	}
	story("SENTINEL FAILOVER under writes, with Redis's nodes", switchesUnderWrites, quick, beforehand(func(d *deployment) {
		for _, p := range d.Nodes() {
			p.Install(grouptest.RedisServer())
		}
	}))
	picketStory("SENTINEL FAILOVER under writes, with write-safety none", switchesUnderWrites, func(p *plan) { p.WriteSafety = "none" })
	story("SENTINEL FAILOVER under writes, in a group's first moments", func(d *deployment) {
		d.boot()
		switchesUnderWrites(d)
	}, unbooted)
})
