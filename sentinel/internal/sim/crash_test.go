package sim

import (
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
)

// patient is a group with Redis's default down-after.
func patient(mode guard.Mode) setup {
	s := trio(mode)
	s.downAfter = 30 * time.Second
	return s
}

func patientAndDurable() setup {
	s := patient(guard.Unset)
	s.persistence = keepsAll
	return s
}

// feignCrash has a firewall reset all of n0's connections, and refuse new ones.
func (st *story) feignCrash() {
	st.reject(&st.n0.process, true, st.processes()...)
	for _, c := range slices.Clone(st.n0.conns) {
		c.sever()
	}
}

// restartAheadOfReplicas has a supervisor bring back a primary whose log alone holds the writes of the last while.
func (st *story) restartAheadOfReplicas(ahead, away time.Duration) {
	st.cutApart(&st.n0.process, &st.n1.process, &st.n2.process)
	st.run(ahead)
	st.n0.kill()
	for _, c := range slices.Concat(st.n1.conns, st.n2.conns) {
		if c.peer.owner == &st.n0.process {
			c.sever()
		}
	}
	st.heal()
	st.run(away)
	st.n0.boot()
	if st.settle() == nil && st.lost() > 0 {
		st.fail("the restart has lost %d writes that clients were shown", st.lost())
	}
}

var _ = Describe("A protected group with a long down-after", func() {
	DescribeTable("takes the first write within 400 ms of a crash", func(mode guard.Mode) {
		Expect(medianGap(patient(mode), func(st *story) { st.n0.kill() })).To(BeNumerically("<", 400*ms))
	}, Entry("unset", guard.Unset), Entry("fenced", guard.Fenced), Entry("replicated", guard.Replicated))

	DescribeTable("waits for down-after", func(s setup, fault func(*story)) {
		st := begin(s)
		fault(st)
		st.run(s.downAfter - 2*time.Second)
		Expect(st.events("+odown")).To(BeEmpty())
		st.failsOver(st.n0)
	},
		Entry("when the primary's host loses power", patient(guard.Replicated), func(st *story) { st.n0.crash(true) }),
		Entry("when fewer than the quorum are refused", patient(guard.Replicated), func(st *story) {
			st.reject(&st.n0.process, true, &st.s0.process)
			st.cutApart(&st.n0.process, &st.s1.process, &st.s2.process)
		}),
		Entry("with failover-on-refusal no", func() setup { s := patient(guard.Replicated); s.ignoreRefusals = true; return s }(),
			func(st *story) { st.n0.kill() }),
		Entry("under fenced, while the primary still feeds its replicas", patient(guard.Unset), func(st *story) {
			st.reject(&st.n0.process, true, &st.s0.process, &st.s1.process, &st.s2.process)
		}),
	)

	It("does not call a primary down early that no replica could replace", func() {
		s := patient(guard.Unset)
		s.priorities = []int{100, 0, 0}
		st := begin(s)
		st.feignCrash()
		st.run(5 * time.Second)
		Expect(st.events("+sdown")).To(BeEmpty())
	})

	It("keeps a primary that its supervisor restarts while the lease is outwaited, with the writes that only it has", func() {
		st := begin(patientAndDurable())
		st.restartAheadOfReplicas(100*ms, 50*ms)
		Expect(st.events("+elected-leader")).To(HaveLen(1))
		Expect(st.lastPromoted).To(Equal(st.n0))
	})

	It("keeps a primary whose refusals end while the lease is outwaited", func() {
		st := begin(patient(guard.Unset))
		st.feignCrash()
		st.at("sealed", func(*process) { st.heal() })
		st.run(time.Second)
		st.recovers()
		Expect(st.events("+reappointed")).To(HaveLen(1))
		Expect(st.lost()).To(BeZero())
	})

	It("probes no more while idle than with a long lease, and then has a command wait one round trip", func() {
		idleProbes := func(ignoreRefusals bool) (*story, int64) {
			s := patient(guard.Fenced)
			s.ignoreRefusals = ignoreRefusals
			st := begin(s)
			st.idleUntil = time.Hour
			st.run(5 * time.Second)
			before := st.n0.offset()
			st.run(time.Minute)
			return st, st.n0.offset() - before
		}
		_, long := idleProbes(true)
		st, short := idleProbes(false)
		Expect(short).To(BeNumerically("~", long, long/10))

		Expect(st.until(time.Second, func() bool { held, _ := st.n0.guard.Lease(st.n0.clock()); return !held })).To(BeTrue())
		Expect(st.n0.guard.Info(st.n0.clock())).To(ContainElements("write_safety_state:serving", "write_safety_lease_ms:200"))
		before := len(st.acked)
		st.n0.try(true)
		Expect(st.acked).To(HaveLen(before))
		st.run(3 * st.latency)
		Expect(st.acked).To(HaveLen(before + 1))
	})

	DescribeTable("holds no command of a busy client", func(fault func(*story)) {
		st := begin(patient(guard.Fenced))
		fault(st)
		st.postponements = 0
		Expect(st.acksDuring(10 * time.Second)).To(BeNumerically(">", 100))
		Expect(st.postponements).To(BeZero())
	},
		Entry("when all is well", func(*story) {}),
		Entry("with a member frozen", func(st *story) { st.n1.pause() }),
		Entry("with every sentinel down", func(st *story) { st.s0.kill(); st.s1.kill(); st.s2.kill() }),
	)

	It("fits the lease to a slow network, and shortens it again", func() {
		st := begin(patient(guard.Replicated))
		lease := func() time.Duration { return st.n0.report().Record.Lease }
		st.latency = 300 * ms
		st.run(15 * time.Second)
		Expect(lease()).To(BeNumerically(">", 2*guard.ShortLease))
		Expect(st.acksDuring(5 * time.Second)).To(BeNumerically(">", 100))
		st.latency = ms
		st.run(15 * time.Second)
		Expect(lease()).To(Equal(guard.ShortLease))
	})

	It("neither fails over nor refuses a command when its processes stall for a second", func() {
		st := begin(patient(guard.Replicated))
		for range 30 {
			for _, p := range st.processes() {
				if st.oneIn(2) {
					p.pause()
					st.after(time.Second, p.resume)
				}
			}
			st.until(2*time.Second, func() bool {
				Expect(st.n0.verdict(true).Refusal()).To(BeEmpty())
				return false
			})
		}
		Expect(st.events("+sdown")).To(BeEmpty())
		Expect(st.n0.report().Record.Lease).To(Equal(guard.ShortLease))
	})
})

var _ = It("A primary that is wiped and cannot save does not end protection over a replica of priority 0", func() {
	s := trio(guard.Unset)
	s.nodes, s.priorities = 2, []int{100, 0}
	st := begin(s)
	had := st.n1.writes
	st.n0.kill()
	st.n0.wipe()
	st.n0.readOnly = true
	st.isolate(&st.n1.process)
	st.n0.boot()
	st.run(time.Second)
	st.heal()
	st.run(5 * time.Second)
	Expect(extends(st.n1.writes, had)).To(BeTrue())
})
