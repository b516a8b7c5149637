package sim

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

var _ = Describe("The plain protocol", func() {
	It("fails over with Redis's events, and makes the old primary a replica when it returns", func() {
		s := plainTrio()
		s.priorities = []int{100, 10, 100}
		st := begin(s)
		st.n0.kill()
		Expect(st.failsOver(st.n0)).To(Equal(st.n1))
		st.run(time.Second)

		var told []string
		for _, e := range st.leader().events {
			told = append(told, e.Type+" "+e.Payload)
		}
		const primary, under = "master g 10.0.0.0 6379", " @ g 10.0.0.0 6379"
		const chosen, other = "slave 10.0.0.1:6379 10.0.0.1 6379" + under, "slave 10.0.0.2:6379 10.0.0.2 6379" + under
		for _, want := range []string{
			"+sdown " + primary, "+new-epoch 1", "+try-failover " + primary, "+elected-leader " + primary,
			"+failover-state-select-slave " + primary, "+selected-slave " + chosen,
			"+failover-state-send-slaveof-noone " + chosen, "+failover-state-wait-promotion " + chosen, "+promoted-slave " + chosen,
			"+failover-state-reconf-slaves " + primary, "+switch-master g 10.0.0.0 6379 10.0.0.1 6379",
			"+slave-reconf-sent " + other, "+slave-reconf-inprog " + other, "+slave-reconf-done " + other, "+failover-end " + primary,
		} {
			Expect(told).To(ContainElement(want))
			for told[0] != want {
				told = told[1:]
			}
		}
		Expect(st.events("+switch-master")).To(HaveLen(3))

		st.n0.boot()
		st.run(200 * ms)
		Expect(st.n0.upstream()).To(Equal(st.n1.addr))
	})

	DescribeTable("takes the first write within 150 ms of down-after", func(downAfter time.Duration) {
		s := plainTrio()
		s.downAfter = downAfter
		Expect(medianGap(s, func(st *story) { st.n0.kill() })).To(BeNumerically("<", downAfter+150*ms))
	}, Entry(nil, 200*ms), Entry(nil, time.Second), Entry(nil, 5*time.Second))

	Describe("chooses", func() {
		It("by offset among equal priorities", func() {
			st := begin(plainTrio())
			st.cutApart(&st.n0.process, &st.n1.process)
			st.run(500 * ms)
			st.n0.kill()
			Expect(st.failsOver(st.n0)).To(Equal(st.n2))
		})

		It("by run id among equal offsets", func() {
			st := begin(plainTrio())
			st.n0.pause()
			st.run(10 * ms)
			st.n0.kill()
			Expect(st.failsOver(st.n0).runID).To(Equal(min(st.n1.runID, st.n2.runID)))
		})

		It("no replica that has come back empty, while another has data", func() {
			s := plainTrio()
			s.priorities = []int{100, 1, 100}
			st := begin(s)
			st.n0.kill()
			restart(&st.n1.process)
			Expect(st.failsOver(st.n0)).To(Equal(st.n2))
		})

		It("the replica that an operator names", func() {
			st := begin(plainTrio())
			Expect(st.s0.failover(core.FailoverOptions{To: st.n0.addr})).To(MatchError(HavePrefix("NOGOODSLAVE")))
			Expect(st.s0.failover(core.FailoverOptions{To: st.n2.addr})).To(Succeed())
			Expect(st.s0.failover(core.FailoverOptions{})).To(MatchError(core.ErrInProgress))
			st.run(100 * ms)
			Expect(st.n0.upstream()).To(Equal(st.n2.addr))
		})
	})

	It("says for each replica why it does not fail over", func() {
		s := plainTrio()
		s.priorities = []int{100, 0, 100}
		st := begin(s)
		st.n2.kill()
		st.n0.kill()
		st.run(3 * time.Second)
		Expect(st.events("-failover-abort-no-good-slave")).NotTo(BeEmpty())
		Expect(st.events("+failover-blocked")).To(ContainElement(And(
			ContainSubstring("10.0.0.1:6379: its replica-priority is 0"), ContainSubstring("10.0.0.2:6379: connection refused"))))
		st.n2.boot()
		Expect(st.failsOver(st.n0)).To(Equal(st.n2))
	})

	It("does not promote from a minority", func() {
		s := plainTrio()
		s.quorum = 1
		st := begin(s)
		st.isolate(&st.s0.process, &st.n1.process)
		st.run(time.Minute)
		Expect(st.events("+odown")).NotTo(BeEmpty())
		Expect(st.events("+failover-blocked")).To(ContainElement(ContainSubstring("1 of 3 sentinels are reachable")))
		Expect(st.lastPromoted).To(Equal(st.n0))
	})

	It("retries a split vote within tens of milliseconds", func() {
		st := begin(plainTrio())
		st.s2.kill()
		st.n0.kill()
		// The other's vote of that epoch goes to a sentinel that is gone.
		st.at("+vote-for-leader", func(p *process) {
			other := st.s0
			if p == &st.s0.process {
				other = st.s1
			}
			other.execute(other, []string{"SENTINEL", "is-master-down-by-addr", "10.0.0.0", "6379", "1", st.s2.core.MyID()})
		})
		st.failsOver(st.n0)
		Expect(st.events("-failover-abort-not-elected")).NotTo(BeEmpty())
		Expect(st.longestGap).To(BeNumerically("<", st.downAfter+400*ms))
	})

	It("blames nobody for its own pause, and acts at once after one", func() {
		s := plainTrio()
		s.quorum = 1
		st := begin(s)
		for _, sen := range st.sentinels {
			sen.pause()
		}
		st.run(3 * time.Second)
		for _, sen := range st.sentinels {
			sen.resume()
		}
		st.run(100 * ms)
		Expect(st.events("+sdown")).To(BeEmpty())
		st.n0.kill()
		st.failsOver(st.n0)
		Expect(st.longestGap).To(BeNumerically("<", st.downAfter+400*ms))
	})

	It("stops counting sentinels that were replaced at new addresses", func() {
		st := begin(plainTrio())
		for _, old := range []*sentinel{st.s0, st.s1, st.s2} {
			old.kill()
			st.addSentinel()
			st.run(5 * time.Second)
		}
		st.sentinels[5].kill()
		st.n0.kill()
		st.failsOver(st.n0)
	})

	It("says beforehand that an ACL would stop a failover, in the node's words", func() {
		st := begin(plainTrio())
		st.n1.acl = map[string]bool{"SLAVEOF": true}
		st.run(61 * time.Second)
		Expect(st.events("+problem")).To(ContainElement(And(HavePrefix("slave 10.0.0.1:6379"), ContainSubstring("NOPERM"))))
		st.n0.kill()
		Expect(st.failsOver(st.n0)).To(Equal(st.n2))
	})

	It("fails over though it may not run CLIENT KILL", func() {
		st := begin(plainTrio())
		st.n1.acl, st.n2.acl = map[string]bool{"CLIENT": true}, map[string]bool{"CLIENT": true}
		st.n0.kill()
		st.failsOver(st.n0)
		st.recovers()
	})

	It("finishes a failover whose leader dies after the promotion", func() {
		st := begin(plainTrio())
		for _, sen := range st.sentinels {
			sen.core.SimulateFailure(false, true)
		}
		st.at("+promoted-slave", func(*process) {
			for _, sen := range st.sentinels {
				sen.core.SimulateFailure(false, false)
			}
		})
		st.n0.kill()
		st.recovers()
		Expect(st.leader()).NotTo(BeNil())
		Expect(st.events("+promoted-slave")).To(HaveLen(2))
	})
})

var _ = DescribeTable("Another deployment's node at a known address is reported and left alone", func(s setup) {
	st := begin(s)
	// Its own primary, of a group that these sentinels do not watch.
	theirs := st.addNode(3)
	theirs.kill()
	theirs.savedUpstream = core.Addr{}
	st.n2.kill()
	st.n2.wipe()
	st.n2.savedUpstream = theirs.addr
	theirs.config.Mode, st.n2.config.Priority = guard.Unset, 1
	st.lossExcused = true // the simulator's client writes to every primary
	theirs.boot()
	st.n2.boot()
	st.run(30 * time.Second)
	Expect(st.events("+problem")).To(ContainElement(ContainSubstring("another deployment")))

	st.n0.kill()
	st.run(30 * time.Second)
	Expect(st.lastPromoted).To(Equal(st.n1))
	Expect(st.n2.upstream()).To(Equal(theirs.addr))
}, Entry("in a plain group", plainTrio()), Entry("in a protected group", trio(guard.Replicated)))
