package sim

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

func (st *story) setMode(mode guard.Mode) {
	for _, n := range st.nodes {
		n.setMode(mode)
	}
}

// switchAheadOfMembers asks for replicated while both members lack acknowledged writes.
func (st *story) switchAheadOfMembers() {
	st.cutApart(&st.n0.process, &st.n1.process, &st.n2.process)
	st.run(200 * ms)
	st.setMode(guard.Replicated)
	st.run(100 * ms)
}

var _ = Describe("A group that is switched from fenced to replicated", func() {
	It("says so at once when its members keep up, and then loses nothing", func() {
		st := begin(trio(guard.Fenced))
		st.setMode(guard.Replicated)
		st.run(150 * ms)
		Expect(st.s0.field("write-safety")).To(Equal("replicated"))
		st.isolate(&st.n0.process)
		st.failsOver(st.n0)
		Expect(st.lost()).To(BeZero())
		Expect(st.events("+possible-data-loss")).To(BeEmpty())
	})

	It("warns of the loss if the primary dies before its members hold the earlier writes", func() {
		st := begin(trio(guard.Fenced))
		st.switchAheadOfMembers()
		Expect(st.s0.field("write-safety")).To(Equal("fenced"))
		st.n0.kill()
		st.failsOver(st.n0)
		Expect(st.lost()).NotTo(BeZero())
		Expect(st.events("+possible-data-loss")).NotTo(BeEmpty())
	})

	It("holds no elections while it waits for them, and completes the switch when they return", func() {
		st := begin(trio(guard.Fenced))
		st.switchAheadOfMembers()
		Expect(st.acksDuring(5 * time.Second)).To(BeZero())
		Expect(st.events("+try-failover")).To(BeEmpty())
		st.heal()
		st.recovers()
		Expect(st.s0.field("write-safety")).To(Equal("replicated"))
		Expect(st.lost()).To(BeZero())
	})

	It("is not switched by an election that keeps a member that is behind", func() {
		st := begin(trio(guard.Fenced))
		st.cutApart(&st.n2.process, &st.n0.process, &st.n1.process)
		st.run(200 * ms)
		st.n1.setMode(guard.Replicated)
		st.at("appointed", func(*process) { st.after(20*ms, func() { st.isolate(&st.n0.process, &st.n1.process) }) })
		Expect(st.s0.failover(core.FailoverOptions{To: st.n1.addr})).To(Succeed())
		st.run(5 * time.Second)
		Expect(st.lastPromoted).To(Equal(st.n2))
		Expect(st.events("+possible-data-loss")).NotTo(BeEmpty())
	})
})

var _ = It("warns when new sentinels find only a record that the lost ones had replaced", func() {
	st := begin(trio(guard.Replicated))
	st.reelect()
	st.setMode(guard.Fenced)
	st.run(time.Second)
	st.cutApart(&st.n0.process, &st.n1.process, &st.n2.process)
	st.run(200 * ms)
	for _, s := range st.sentinels {
		s.kill()
		s.wipe()
	}
	restart(&st.n0.process, &st.s0.process, &st.s1.process, &st.s2.process)
	st.failsOver(st.n0)
	Expect(st.lost()).NotTo(BeZero())
	Expect(st.events("+possible-data-loss")).NotTo(BeEmpty())
})
