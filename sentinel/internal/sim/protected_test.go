package sim

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

func durableTrio() setup {
	s := trio(guard.Replicated)
	s.persistence = keepsAll
	return s
}

func laggingTrio() setup {
	s := durableTrio()
	s.diskLag = 5 * ms
	return s
}

var _ = Describe("A protected group", func() {
	for name, mode := range map[string]guard.Mode{"unset": guard.Unset, "fenced": guard.Fenced, "replicated": guard.Replicated} {
		Context("with write-safety "+name, func() {
			var st *story
			BeforeEach(func() { st = begin(trio(mode)) })

			It("stops a primary that is cut off with a sentinel before its successor starts", func() {
				st.isolate(&st.n0.process, &st.s0.process)
				st.failsOver(st.n0)
				Expect(st.n0.verdict(true)).To(Equal(guard.ReadOnly))
				Expect(st.n0.verdict(false)).To(Equal(guard.PrimaryDown))
				st.heal()
				st.recovers()
			})

			It("promotes a replica when the primary restarts empty, without waiting for down-after", func() {
				st.n0.pause()
				st.run(10 * ms)
				restart(&st.n0.process)
				st.failsOver(st.n0)
				Expect(st.longestGap).To(BeNumerically("<", st.downAfter/2))
				st.recovers()
				Expect(st.lost()).To(BeZero())
			})

			It("switches over with no loss and no full sync", func() {
				before := st.n1.fullSyncs + st.n2.fullSyncs
				Expect(st.s1.failover(core.FailoverOptions{To: st.n2.addr})).To(Succeed())
				Expect(st.until(40*ms, func() bool { return st.lastPromoted == st.n2 }) || st.lastPromoted == st.n2).To(BeTrue())
				st.recovers()
				Expect(st.lost()).To(BeZero())
				Expect(st.n0.fullSyncs + st.n1.fullSyncs + st.n2.fullSyncs).To(Equal(before))
				Expect(st.events("+possible-data-loss")).To(BeEmpty())
			})

			It("switches over when the primary gets SIGTERM", func() {
				st.n0.terminate()
				st.run(100 * ms)
				Expect(st.n0.alive).To(BeFalse())
				st.failsOver(st.n0)
				Expect(st.lost()).To(BeZero())
			})

			It("never lets the old primary take a write when it returns with its old config", func() {
				st.n0.kill()
				st.failsOver(st.n0)
				st.isolate(&st.n0.process)
				st.n0.boot()
				st.run(time.Minute)
				Expect(st.n0.writes).To(BeEmpty())
				st.heal()
				st.recovers()
			})

			It("keeps the replicas' data when the primary comes back wiped", func() {
				st.n0.pause()
				st.run(10 * ms)
				had := st.n1.writes
				st.n0.kill()
				st.n0.wipe()
				st.n0.boot()
				Expect(extends(st.failsOver(st.n0).writes, had)).To(BeTrue())
				st.recovers()
			})

			It("goes on writing with every sentinel down", func() {
				for _, s := range st.sentinels {
					s.kill()
				}
				st.run(time.Minute)
				Expect(st.acksDuring(time.Second)).To(BeNumerically(">", 10))
			})
		})
	}

	DescribeTable("takes the first write within 150 ms of down-after", func(downAfter time.Duration, fault func(*story)) {
		s := trio(guard.Replicated)
		s.downAfter, s.ignoreRefusals = downAfter, true
		Expect(medianGap(s, fault)).To(BeNumerically("<", downAfter+150*ms))
	},
		Entry("after a crash", time.Second, func(st *story) { st.n0.kill() }),
		Entry("after a crash, at 200 ms", 200*ms, func(st *story) { st.n0.kill() }),
		Entry("after a freeze", time.Second, func(st *story) { st.n0.pause() }),
		Entry("after a partition", time.Second, func(st *story) { st.isolate(&st.n0.process, &st.s0.process) }),
	)

	It("says that writes may be lost when a fenced primary dies", func() {
		st := begin(trio(guard.Fenced))
		st.n0.kill()
		st.recovers()
		Expect(st.events("+possible-data-loss")).To(HaveLen(3))
	})

	It("lets the preferred replica catch up first", func() {
		s := trio(guard.Fenced)
		s.priorities = []int{100, 10, 100}
		st := begin(s)
		st.cutApart(&st.n0.process, &st.n1.process)
		st.run(2 * time.Second)
		st.n0.pause()
		Expect(st.failsOver(st.n0)).To(Equal(st.n1))
		Expect(st.lost()).To(BeZero())
	})

	It("passes over a preferred replica that cannot catch up", func() {
		s := trio(guard.Fenced)
		s.priorities = []int{100, 10, 100}
		st := begin(s)
		st.cutApart(&st.n1.process, &st.n0.process, &st.n2.process)
		st.run(2 * time.Second)
		st.n0.pause()
		Expect(st.failsOver(st.n0)).To(Equal(st.n2))
		Expect(st.lost()).To(BeZero())
	})

	It("takes the writes from a member of priority 0", func() {
		s := trio(guard.Replicated)
		s.priorities = []int{100, 0, 100}
		st := begin(s)
		st.n2.kill()
		st.run(time.Second)
		st.n0.kill()
		st.n2.boot()
		Expect(st.failsOver(st.n0)).To(Equal(st.n2))
		Expect(st.lost()).To(BeZero())
	})

	It("appoints the old primary again if the choice of a switchover cannot catch up", func() {
		st := begin(trio(guard.Replicated))
		st.cutApart(&st.n2.process, &st.n0.process, &st.n1.process)
		st.run(time.Second)
		Expect(st.s0.failover(core.FailoverOptions{To: st.n2.addr})).To(Succeed())
		st.run(2 * time.Second)
		Expect(st.events("+reappointed")).To(HaveLen(1))
		Expect(st.events("+switch-master")).To(BeEmpty())
		Expect(st.acksDuring(time.Second)).To(BeNumerically(">", 10))
	})

	DescribeTable("finishes a failover whose leader dies", func(milestone string) {
		st := begin(trio(guard.Replicated))
		st.at(milestone, func(p *process) {
			if leader := st.leader(); leader != nil {
				p = &leader.process
			}
			p.kill()
		})
		st.n0.kill()
		st.recovers()
		Expect(st.lost()).To(BeZero())
		Expect(st.longestGap).To(BeNumerically("<", 2*st.downAfter))
	}, Entry(nil, "+vote-for-leader"), Entry(nil, "+elected-leader"), Entry(nil, "sealed"), Entry(nil, "+selected-slave"), Entry(nil, "appointed"))

	It("replaces a primary that is cut off from its replicas only", func() {
		st := begin(trio(guard.Replicated))
		st.cutApart(&st.n0.process, &st.n1.process, &st.n2.process)
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
	})

	It("replaces a primary that its replicas cannot be heard by", func() {
		st := begin(trio(guard.Replicated))
		st.cut(&st.n1.process, &st.n0.process)
		st.cut(&st.n2.process, &st.n0.process)
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
	})

	It("keeps a member that is slow to be sealed, when writes would stop without it", func() {
		st := begin(trio(guard.Replicated))
		st.at("+elected-leader", func(*process) {
			st.n2.pause()
			st.after(600*ms, st.n2.resume)
		})
		st.n0.kill()
		st.recovers()
		Expect(st.lastPromoted.savedState.Record.Version).To(BeZero())
		Expect(st.lastPromoted.savedState.Record.Replicas).To(HaveLen(1))
	})

	It("replaces a primary whose disk has failed", func() {
		st := begin(trio(guard.Replicated))
		st.n0.diskFull = true
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
	})

	Context("of two data nodes", func() {
		pair := func(minInSync int) *story {
			s := trio(guard.Replicated)
			s.nodes, s.minInSync = 2, minInSync
			return begin(s)
		}

		It("refuses writes and serves reads when one dies", func() {
			st := pair(1)
			st.n0.kill()
			st.run(3 * time.Second)
			Expect(st.n1.verdict(true)).To(Equal(guard.NoReplicas))
			Expect(st.n1.verdict(false)).To(Equal(guard.Run))
			Expect(st.n1.guard.Safe()).To(Equal(st.n1.offset()))
			st.n0.boot()
			st.recovers()
			Expect(st.lost()).To(BeZero())
		})

		It("goes on with min-in-sync-replicas 0, and then needs FORCE to give up the sole member", func() {
			st := pair(0)
			st.n1.kill()
			Expect(st.acksDuring(time.Second)).To(BeNumerically(">", 10))
			st.n0.kill()
			st.n1.boot()
			Expect(st.acksDuring(time.Minute)).To(BeZero())
			Expect(st.events("+failover-blocked")).To(ContainElement(ContainSubstring("SENTINEL FAILOVER g FORCE")))
			Expect(st.s0.failover(core.FailoverOptions{})).To(MatchError(HavePrefix("NOGOODSLAVE")))

			st.lossExcused = true
			Expect(st.s0.failover(core.FailoverOptions{Force: true})).To(Succeed())
			st.failsOver(st.n0)
			Expect(st.events("+possible-data-loss")).To(HaveEach(ContainSubstring("forced")))
		})
	})

	It("comes back from a power cut with appendfsync always, though one node does not", func() {
		st := begin(durableTrio())
		restart(st.processes()...)
		st.n0.kill()
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
		Expect(st.events("+possible-data-loss")).To(BeEmpty())
	})

	It("does not trust a restarted member whose disk had yet to catch up with its memory", func() {
		st := begin(laggingTrio())
		st.restartBelowFloor()
		st.run(10 * time.Second)
		Expect(st.violation).NotTo(HaveOccurred())
		Expect(st.n2.life).To(Equal(2))
		st.n1.boot()
		st.recovers()
		Expect(st.lost()).To(BeZero())
		Expect(st.events("+possible-data-loss")).To(BeEmpty())
	})

	It("waits for nodes that only its older sentinels know of", func() {
		st := begin(eager(guard.Replicated))
		st.n1.kill()
		st.n2.kill()
		st.run(time.Second)
		st.addSentinel()
		st.run(time.Second)
		restart(&st.n0.process)
		Expect(st.acksDuring(failoverTimeout - time.Second)).To(BeZero())
		Expect(st.sentinels[3].view().Replicas).To(HaveLen(2))
	})

	It("is not failed over the plain way by a new sentinel that knows no better", func() {
		st := begin(eager(guard.Fenced))
		st.n0.kill()
		st.failsOver(st.n0)
		for _, p := range st.processes() {
			p.kill()
		}
		newcomer := st.addSentinel()
		newcomer.kill()
		newcomer.disk.Groups[0].Primary.Host = "10.0.0.99" // which n0's record does not name, so that the newcomer cannot learn it
		newcomer.disk.Groups[0].Replicas = []core.Addr{st.n0.addr}
		restart(&newcomer.process, &st.n0.process)
		st.run(5 * time.Second)
		Expect(st.n0.guard.Guarded()).To(BeTrue())
		Expect(st.events("+failover-blocked")).To(ContainElement(ContainSubstring("belongs to a protected group")))
	})

	It("ignores an old primary's longer tail when everything restarts", func() {
		st := begin(durableTrio())
		st.restartWithOldTail()
		Expect(st.lastPromoted).NotTo(Equal(st.n0))
		Expect(st.lost()).To(BeZero())
	})

	Describe("keeps its voters", func() {
		stillFailsOver := func(st *story) {
			GinkgoHelper()
			st.recovers()
			st.run(10 * time.Second)
			Expect(st.sentinels[len(st.sentinels)-1].field("voters")).To(Equal("3"))
			st.sentinels[len(st.sentinels)-1].kill()
			st.n0.kill()
			st.failsOver(st.n0)
			Expect(st.lost()).To(BeZero())
		}

		It("as they are wiped one by one", func() {
			st := begin(trio(guard.Replicated))
			for _, s := range st.sentinels {
				s.kill()
				s.wipe()
				s.boot()
				st.run(2 * time.Second)
			}
			Expect(st.events("+reappointed")).To(BeEmpty())
			stillFailsOver(st)
		})

		It("as they are replaced one by one at new addresses", func() {
			st := begin(trio(guard.Replicated))
			for _, s := range []*sentinel{st.s0, st.s1, st.s2} {
				s.kill()
				st.addSentinel()
				st.run(3 * time.Second)
			}
			Expect(st.events("+reappointed")).To(BeEmpty())
			stillFailsOver(st)
		})

		It("when all are wiped at once", func() {
			st := begin(trio(guard.Replicated))
			for _, s := range st.sentinels {
				s.kill()
				s.wipe()
			}
			for _, s := range st.sentinels {
				s.boot()
			}
			stillFailsOver(st)
		})

		It("down to three when some die, and takes those back that return", func() {
			s := trio(guard.Replicated)
			s.sentinels = 5
			st := begin(s)
			for _, dead := range st.sentinels[2:] {
				dead.kill()
				st.run(2 * time.Second)
			}
			Expect(st.s0.field("voters")).To(Equal("3"))
			for _, dead := range st.sentinels[2:] {
				dead.boot()
			}
			st.run(2 * time.Second)
			Expect(st.s0.field("voters")).To(Equal("5"))
		})

		It("until SENTINEL RESET retires the dead one of three", func() {
			st := begin(trio(guard.Replicated))
			st.s2.kill()
			st.run(time.Minute)
			Expect(st.s0.field("voters")).To(Equal("3"))
			Expect(st.s0.core.Reset(st.s0.clock(), groupName)).To(Succeed())
			st.run(5 * time.Second)
			Expect(st.s0.field("voters")).To(Equal("2"))
		})
	})

	It("lets the last sentinel fail over by FORCE", func() {
		st := begin(trio(guard.Replicated))
		st.s1.kill()
		st.s2.kill()
		st.n0.kill()
		st.run(3 * time.Second)
		Expect(st.s0.failover(core.FailoverOptions{})).To(MatchError(HavePrefix("NOQUORUM")))
		Expect(st.s0.failover(core.FailoverOptions{Force: true})).To(Succeed())
		st.failsOver(st.n0)
		st.s1.boot()
		st.s2.boot()
		st.n0.boot()
		st.recovers()
		Expect(st.lost()).To(BeZero())
	})

	It("lets the last sentinel keep the last node as primary by FORCE", func() {
		s := trio(guard.Replicated)
		s.minInSync = 0
		st := begin(s)
		st.s1.kill()
		st.s2.kill()
		st.n1.kill()
		st.n2.kill()
		st.run(3 * time.Second)
		Expect(st.acksDuring(time.Second)).To(BeZero())
		Expect(st.s0.failover(core.FailoverOptions{})).To(MatchError(HavePrefix("NOQUORUM")))
		Expect(st.s0.failover(core.FailoverOptions{Force: true})).To(Succeed())
		Expect(st.acksDuring(3 * time.Second)).To(BeNumerically(">", 10))
		Expect(st.events("+reappointed")).To(HaveLen(1))
		Expect(st.events("-failover-abort-no-good-slave")).To(BeEmpty())
		Expect(st.s0.field("voters")).To(Equal("1"))
		st.s1.boot()
		st.s2.boot()
		st.n1.boot()
		st.n2.boot()
		st.recovers()
		Expect(st.lost()).To(BeZero())
	})

	It("follows a change of down-after with its lease", func() {
		s := trio(guard.Replicated)
		s.downAfter, s.ignoreRefusals = 30*time.Second, true
		st := begin(s)
		for _, sen := range st.sentinels {
			settings := sen.view().Settings
			settings.DownAfter = time.Second
			Expect(sen.core.Configure(sen.clock(), groupName, settings)).To(Succeed())
		}
		st.run(time.Second)
		st.n0.kill()
		st.failsOver(st.n0)
		Expect(st.longestGap).To(BeNumerically("<", 1400*ms))
	})

	Describe("goes back to the plain protocol", func() {
		DescribeTable("while it is mixed, unseen by clients", func(swap func(*story, bool)) {
			st := begin(trio(guard.Unset))
			st.rivalsExcused = true
			swap(st, true)
			st.run(3 * time.Second)
			st.recovers()
			Expect(st.s0.field("protection-note")).To(ContainSubstring("is not Picket"))
			Expect(st.n0.guard.Guarded() || st.n1.guard.Guarded()).To(BeFalse())
			swap(st, false)
			st.run(3 * time.Second)
			st.recovers()
			Expect(st.s0.field("protected")).To(Equal("yes"))
			Expect(st.events("+switch-master")).To(BeEmpty())
			Expect(st.lost()).To(BeZero())
		},
			Entry("with a Redis replica", func(st *story, redis bool) {
				st.n2.redis = redis
				restart(&st.n2.process)
			}),
			Entry("with a Redis sentinel", func(st *story, redis bool) {
				st.s2.kill()
				st.s2.redis, st.s2.disk.Groups[0].Register = redis, nil
				st.s2.boot()
			}),
		)

		It("never by itself if the directive is set", func() {
			st := begin(trio(guard.Replicated))
			st.n2.redis = true
			restart(&st.n2.process)
			st.run(time.Minute)
			Expect(st.events("-protected")).To(BeEmpty())
		})

		It("when the primary gets write-safety none", func() {
			st := begin(trio(guard.Fenced))
			st.n0.configure(func(c *guard.Config) { c.Mode = guard.None })
			st.recovers()
			Expect(st.events("-protected")).To(HaveLen(3))
			Expect(st.events("+switch-master")).To(BeEmpty())
		})

		It("once every sentinel has removed it", func() {
			st := begin(trio(guard.Unset))
			for _, s := range st.sentinels {
				Expect(st.n0.guard.Guarded()).To(BeTrue())
				Expect(s.core.Remove(s.clock(), groupName)).To(Succeed())
				s.drain()
				st.run(100 * ms)
			}
			for _, n := range st.nodes {
				Expect(n.guard.Guarded()).To(BeFalse())
				Expect(n == st.n0 || n.synced()).To(BeTrue())
			}
		})
	})

	It("refuses REPLICAOF under replicated, and under fenced obeys it and then puts it right", func() {
		Expect(begin(trio(guard.Replicated)).n1.replicaOf("NO", "ONE").Text).To(ContainSubstring("Use SENTINEL FAILOVER"))

		st := begin(trio(guard.Fenced))
		Expect(st.n1.replicaOf("NO", "ONE").Text).To(Equal("OK"))
		st.n0.kill()
		st.run(100 * ms)
		Expect(st.failsOver(st.n0)).To(Equal(st.n2))
		st.recovers()
	})
})

// restartBelowFloor has an election make n2 a member for what it holds in memory,
// and then leaves it as the only node, with what its disk held.
func (st *story) restartBelowFloor() {
	st.n2.stallDisk(5 * time.Second)
	st.run(time.Second)
	st.n0.kill()
	st.at("appointed", func(*process) {
		st.n1.crash(true)
		st.n2.crash(true)
		st.n2.boot()
	})
}

// restartWithOldTail leaves n0 with more bytes than anyone, of an old epoch.
func (st *story) restartWithOldTail() {
	st.isolate(&st.n0.process)
	for range 1000 {
		st.n0.serve(true)
	}
	st.replaced(st.n0)
	st.run(time.Second)
	restart(st.processes()...)
	st.heal()
	st.run(tickEvery)
	_ = st.settle() // the caller reads st.violation
}
