package sim

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

func persistentTrio(mode guard.Mode) setup {
	s := trio(mode)
	s.persistence = keepsSnapshot
	return s
}

// servesWithin waits for a write to be acknowledged.
func (st *story) servesWithin(limit time.Duration) {
	GinkgoHelper()
	st.run(tickEvery)
	since := st.now
	Expect(st.until(limit, func() bool { return st.ackedAt > since })).To(BeTrue(), "no write is acknowledged")
}

// epochsDuring is how many elections are held in the next d.
func (st *story) epochsDuring(d time.Duration) uint64 {
	s := st.liveSentinels()[0]
	before := s.core.State().CurrentEpoch
	st.run(d)
	return s.core.State().CurrentEpoch - before
}

func (st *story) switchTo(n *node) {
	GinkgoHelper()
	Expect(st.liveSentinels()[1].failover(core.FailoverOptions{To: n.addr})).To(Succeed())
	st.run(time.Second)
	Expect(st.lastPromoted).To(Equal(n))
}

var _ = Describe("In an operator's hands, a group", func() {
	for name, mode := range map[string]guard.Mode{"unset": guard.Unset, "replicated": guard.Replicated} {
		Context("with write-safety "+name, func() {
			var st *story
			BeforeEach(func() { st = begin(persistentTrio(mode)) })

			It("returns on new addresses with new sentinels, and never names an old one", func() {
				st.switchTo(st.n1)
				st.redeploy(st.n0, true)
				st.servesWithin(2 * time.Second)
				st.recovers()
				Expect(st.lost()).To(BeZero())
				for _, s := range st.liveSentinels() {
					Expect(s.view().Replicas).To(HaveLen(2))
					Expect(s.events).NotTo(ContainElement(And(HaveField("Type", "+switch-master"), HaveField("Payload", ContainSubstring(" 10.0.0.")))))
				}
			})

			It("returns on new addresses though the template's primary has missed an election", func() {
				st.n0.kill()
				st.failsOver(st.n0)
				st.run(time.Second)
				st.redeploy(st.n0, true)
				st.servesWithin(2 * time.Second)
				Expect(st.lastPromoted).NotTo(Equal(st.n0))
			})

			It("does not wait, after a restart, for a node that was removed", func() {
				st.reelect()
				st.scaleDown(st.n2)
				Expect(st.s0.view().Replicas).To(HaveLen(1))
				st.redeploy(st.n1, false)
				st.servesWithin(2 * time.Second)
				Expect(st.lost()).To(BeZero())
			})

			It("holds no elections under two names, and fails over under both", func() {
				for _, s := range st.sentinels {
					s.toggleSecondName()
				}
				Expect(st.epochsDuring(20 * time.Second)).To(BeZero())
				st.n0.kill()
				next := st.failsOver(st.n0)
				Expect(st.epochsDuring(5 * time.Second)).To(BeZero())
				for _, s := range st.sentinels {
					addr, _ := s.core.PrimaryAddr(secondName)
					Expect(addr).To(Equal(next.addr))
				}
			})

			It("knows its record under a second name that is added while the primary is down", func() {
				st.n0.kill()
				st.s0.toggleSecondName()
				groups := st.s0.core.State().Groups
				Expect(groups[1].Register).To(Equal(groups[0].Register))
			})

			It("stays protected when the old name is removed", func() {
				for _, s := range st.sentinels {
					s.toggleSecondName()
				}
				st.run(time.Second)
				for _, s := range st.sentinels {
					s.toggleSecondName()
				}
				Expect(st.epochsDuring(5 * time.Second)).To(BeZero())
				Expect(st.n0.guard.Guarded()).To(BeTrue())
			})

			It("serves reads when every disk is full, and writes when they are not", func() {
				st.n0.diskFull = true
				st.at("+elected-leader", func(*process) { st.n1.diskFull, st.n2.diskFull = true, true })
				st.run(3 * time.Second)
				Expect(st.epochsDuring(10 * time.Second)).To(BeZero())
				Expect(st.lastPromoted.verdict(false)).To(Equal(guard.Run))
				st.n0.diskFull, st.n1.diskFull, st.n2.diskFull = false, false, false
				st.recovers()
				Expect(st.lost()).To(BeZero())
			})

			It("fails over though no node can save its state any more", func() {
				st.n0.readOnly, st.n1.readOnly, st.n2.readOnly = true, true, true
				st.n0.kill()
				st.failsOver(st.n0)
				st.run(st.downAfter / 4) // the saves fail in the background, and the next beats show it
				Expect(st.events("+problem")).To(ContainElement(ContainSubstring("cannot save")))
			})

			It("promotes a node whose shutdown was aborted", func() {
				st.n2.repl.Leave()
				st.run(time.Second)
				st.n2.guard.Stay(st.n2.clock())
				st.run(100 * ms)
				st.switchTo(st.n2)
			})

			It("passes over a replica that has diverged, and says so", func() {
				st.n1.configure(func(c *guard.Config) { c.Priority = 1 })
				st.cutApart(&st.n1.process, &st.n0.process, &st.n2.process)
				st.n1.diverge()
				st.run(time.Second)
				Expect(st.events("+problem")).To(ContainElement(ContainSubstring("diverged")))
				st.n0.kill()
				st.run(3 * time.Second)
				Expect(st.lastPromoted).To(Equal(st.n2))
				st.heal()
				st.recovers()
				Expect(st.n1.guard.Diverged()).To(BeEmpty())
			})

			DescribeTable("is left with one primary after a FORCE that was wrong", func(switchovers int) {
				st.lossExcused, st.rivalsExcused = true, true
				st.isolate(&st.n2.process, &st.s0.process)
				st.run(3 * time.Second)
				st.n2.configure(func(c *guard.Config) { c.MinInSync = 0 })
				Expect(st.s0.failover(core.FailoverOptions{Force: true})).To(Succeed())
				st.run(3 * time.Second)
				Expect(st.n2.verdict(true)).To(Equal(guard.Run))
				for i := range switchovers {
					st.switchTo(st.nodes[1-i%2])
				}
				st.heal()
				st.run(time.Second)
				Expect(st.disorder()).NotTo(ContainSubstring("both primaries"))
				st.recovers()
			}, Entry(nil, 0), Entry(nil, 1), Entry(nil, 2), Entry(nil, 3))

			It("lets the old primary go on when an election loses its voters", func() {
				st.at("sealed", func(*process) {
					st.s1.kill()
					st.s2.kill()
				})
				Expect(st.s0.failover(core.FailoverOptions{})).To(Succeed())
				st.run(100 * ms)
				st.servesWithin(time.Second)
				Expect(st.lastPromoted).To(Equal(st.n0))
				Expect(st.acksDuring(10 * time.Second)).To(BeNumerically(">", 100))
			})

			DescribeTable("survives a host's loss after its sentinels were rolled", func(downAfter time.Duration, roll func()) {
				s := persistentTrio(mode)
				s.downAfter = downAfter
				st = begin(s)
				roll()
				st.run(3 * time.Second)
				last := st.liveSentinels()[2]
				Expect(last.field("voters")).To(Equal("3"))
				last.kill()
				st.n0.kill()
				st.failsOver(st.n0)
			},
				Entry("3 s apart, new one first", 10*time.Second, func() {
					for _, old := range st.liveSentinels() {
						st.addSentinel()
						st.run(1500 * ms)
						old.retire()
						st.run(1500 * ms)
					}
				}),
				Entry("one of them three times within down-after", 5*time.Second, func() {
					for range 3 {
						st.liveSentinels()[2].retire()
						st.addSentinel()
						st.run(time.Second)
					}
				}),
			)

			It("stays apart from a deployment that is started on a copy of a node's volume", func() {
				st.reelect()
				st.lossExcused, st.rivalsExcused = true, true // the simulator's client writes to every primary
				clone := st.addNode(3)
				clone.kill()
				clone.savedData, clone.savedState = st.n0.snapshot(), st.n0.savedState
				clone.render(clone)
				clone.config.MinInSync = 0
				clone.boot()
				staging := []*sentinel{st.addSentinelFor(clone), st.addSentinelFor(clone), st.addSentinelFor(clone)}
				st.run(10 * time.Second)
				for _, s := range staging {
					Expect(s.view().Primary.Addr).To(Equal(clone.addr))
					Expect(s.view().Sentinels).To(HaveLen(2))
					Expect(s.view().Protected).To(BeTrue())
				}
				Expect(clone.verdict(true)).To(Equal(guard.Run))
				Expect(st.n0.verdict(true)).To(Equal(guard.Run))
				Expect(st.s0.view().Sentinels).To(HaveLen(2))
				Expect(st.s0.field("voters")).To(Equal("3"))
			})

			It("lets a replica be taken out to start a group under another name", func() {
				st.reelect()
				st.lossExcused, st.rivalsExcused = true, true
				st.scaleDown(st.n2)
				st.n2.render(st.n2)
				st.n2.config.MinInSync = 0
				st.n2.boot()
				var theirs []*sentinel
				for range 3 {
					s := st.addSentinelFor(st.n2)
					s.kill()
					s.disk.Groups[0].Name, s.disk.Groups[0].Register = secondName, nil
					s.boot()
					theirs = append(theirs, s)
				}
				st.run(10 * time.Second)
				for _, s := range theirs {
					addr, _ := s.core.PrimaryAddr(secondName)
					Expect(addr).To(Equal(st.n2.addr))
				}
				Expect(st.n2.verdict(true)).To(Equal(guard.Run))
				Expect(st.n0.verdict(true)).To(Equal(guard.Run))
			})

			It("leaves alone an unrelated primary that a new sentinel names by mistake", func() {
				st.lossExcused = true
				other := st.addNode(3)
				other.kill()
				other.render(other)
				other.config.Mode = guard.Unset
				other.boot()
				st.s2.kill()
				st.s2.wipe()
				st.s2.disk.Groups[0].Primary, st.s2.disk.Groups[0].Replicas = other.addr, nil
				st.s2.boot()
				st.run(30 * time.Second)
				Expect(st.s2.view().Primary.Addr).To(Equal(st.n0.addr))
				Expect(other.isPrimary()).To(BeTrue())
				Expect(other.verdict(true)).To(Equal(guard.Run))
			})

			It("forms though two new sentinels each name a replica", func() {
				s := persistentTrio(mode)
				s.sentinels = 0
				w := newWorld(1, s)
				for _, n := range w.nodes {
					w.addSentinelFor(n)
				}
				Expect(w.settle()).To(Succeed())
				Expect(w.lastPromoted).To(Equal(w.nodes[0]))
				Expect(w.appointed).To(HaveLen(1))
			})
		})
	}

	It("runs unprotected, and says why, if it was not asked for more and cannot save", func() {
		s := trio(guard.Unset)
		w := newWorld(1, s)
		for _, n := range w.nodes {
			n.readOnly = true
		}
		w.run(10 * time.Second)
		Expect(w.longestGap).To(BeNumerically("<", 300*ms))
		Expect(w.sentinels[0].core.State().CurrentEpoch).To(BeZero())
		Expect(w.sentinels[0].field("protection-note")).To(ContainSubstring("cannot save"))
		for _, n := range w.nodes {
			n.readOnly = false
		}
		Expect(w.settle()).To(Succeed())
	})

	It("serves after down-after, with the directive unset, when one node stays away from a restart", func() {
		st := begin(persistentTrio(guard.Unset))
		st.reelect()
		st.redeploy(st.n0, true, st.n2)
		st.servesWithin(3 * time.Second)
		Expect(st.events("+possible-data-loss")).NotTo(BeEmpty())
	})

	It("does not take voters that were trimmed for new sentinels", func() {
		s := persistentTrio(guard.Unset)
		s.sentinels = 5
		st := begin(s)
		s3, s4 := st.sentinels[3], st.sentinels[4]
		s3.kill()
		s4.kill()
		st.run(3 * time.Second)
		Expect(st.s0.field("voters")).To(Equal("3"))
		st.isolate(&st.n2.process, &st.s2.process, &s3.process, &s4.process)
		restart(&s3.process, &s4.process)
		st.run(time.Minute)
		Expect(st.lastPromoted).To(Equal(st.n0))
	})

	It("waits for a member whose address another node has taken", func() {
		st := begin(durableTrio())
		st.reelect()
		st.n1.kill()
		st.run(2 * time.Second)
		st.n0.kill()
		st.n2.kill()
		st.n0.wipe()
		taken := st.n2.addr
		st.n2.move(st.n0)
		st.n1.addr = taken
		st.n0.boot()
		st.n1.boot()
		Expect(st.acksDuring(time.Minute)).To(BeZero())
		Expect(st.lastPromoted).To(Equal(st.n0))
		st.n2.boot()
		st.recovers()
		Expect(st.lost()).To(BeZero())
	})

	It("is protected again under two names by sentinels that have restarted meanwhile", func() {
		st := begin(trio(guard.Unset))
		for _, s := range st.sentinels {
			s.toggleSecondName()
		}
		st.run(time.Second)
		st.n2.redis = true
		restart(&st.n2.process)
		st.run(3 * time.Second)
		Expect(st.n0.guard.Guarded()).To(BeFalse())
		st.n2.redis = false
		restart(&st.n2.process, &st.s0.process, &st.s1.process, &st.s2.process)
		st.recovers()
		Expect(st.epochsDuring(5 * time.Second)).To(BeZero())
	})

	It("waits for the members when the first node back has had its log repaired", func() {
		st := begin(durableTrio())
		st.reelect()
		for _, n := range st.nodes {
			n.kill()
		}
		st.n1.repairLog()
		st.n1.boot()
		Expect(st.acksDuring(time.Minute)).To(BeZero())
		Expect(st.n1.isPrimary()).To(BeFalse())
		st.n0.boot()
		st.n2.boot()
		st.recovers()
		Expect(st.lost()).To(BeZero())
	})

	It("holds no election while its nodes cannot reach one another, and one as soon as two can", func() {
		st := begin(trio(guard.Replicated))
		st.cutApart(&st.n0.process, &st.n1.process, &st.n2.process)
		st.cutApart(&st.n1.process, &st.n2.process)
		Expect(st.epochsDuring(40 * time.Second)).To(BeZero())
		st.heal()
		st.isolateFromNodes(st.n0)
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
	})

	It("holds writes, and refuses none, through a replica's pause that is shorter than down-after", func() {
		s := trio(guard.Replicated)
		s.nodes, s.downAfter = 2, 30*time.Second
		st := begin(s)
		st.n1.pause()
		st.run(25 * time.Second)
		Expect(st.n0.verdict(true)).To(Equal(guard.Hold))
		st.run(10 * time.Second)
		Expect(st.n0.verdict(true)).To(Equal(guard.NoReplicas))
	})

	It("holds commands on a primary that wakes from a pause that is shorter than down-after", func() {
		s := trio(guard.Unset)
		s.downAfter = 10 * time.Second
		st := begin(s)
		st.n0.pause()
		st.run(9500 * ms)
		Expect(st.n0.verdict(true)).To(Equal(guard.Hold))
	})
})

func (st *story) isolateFromNodes(n *node) {
	for _, o := range st.nodes {
		if o != n {
			st.cutApart(&n.process, &o.process)
		}
	}
}

var _ = Describe("SENTINEL FAILOVER in an unprotected group", func() {
	It("loses no write, though the replicas lag", func() {
		st := begin(plainTrio())
		st.isolateFromNodes(st.n0)
		st.run(300 * ms)
		Expect(st.s0.failover(core.FailoverOptions{})).To(Succeed())
		st.after(300*ms, st.heal)
		st.failsOver(st.n0)
		st.recovers()
		Expect(st.lost()).To(BeZero())
		Expect(st.n0.pausedUntil).To(BeZero())
	})

	It("leaves the primary serving if the choice cannot catch up, unless it is forced", func() {
		st := begin(plainTrio())
		st.isolateFromNodes(st.n0)
		st.run(300 * ms)
		Expect(st.s0.failover(core.FailoverOptions{})).To(Succeed())
		st.run(1100 * ms)
		st.servesWithin(200 * ms)
		Expect(st.lastPromoted).To(Equal(st.n0))
		Expect(st.events("+failover-blocked")).To(ContainElement(ContainSubstring("did not catch up")))

		Expect(st.s0.failover(core.FailoverOptions{Force: true})).To(Succeed())
		st.failsOver(st.n0)
		Expect(st.events("+possible-data-loss")).NotTo(BeEmpty())
	})

	It("does not keep writes paused for a replica that has frozen", func() {
		s := plainTrio()
		s.nodes, s.downAfter = 2, 30*time.Second
		st := begin(s)
		st.n1.pause()
		Expect(st.s0.failover(core.FailoverOptions{})).To(Succeed())
		st.run(100 * ms)
		st.servesWithin(6 * time.Second)
	})

	It("goes on with a warning if it may not pause the primary", func() {
		st := begin(plainTrio())
		st.n0.acl = map[string]bool{"CLIENT": true}
		Expect(st.s0.failover(core.FailoverOptions{})).To(Succeed())
		st.failsOver(st.n0)
		Expect(st.events("+possible-data-loss")).To(ContainElement(ContainSubstring("NOPERM")))
	})
})
