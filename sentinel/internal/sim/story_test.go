package sim

import (
	"slices"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

// story is a healthy group to which a spec does one thing after another.
type story struct {
	*world
	n0, n1, n2 *node
	s0, s1, s2 *sentinel
}

func plainTrio() setup {
	s := trio(guard.None)
	s.redis = true
	return s
}

// begin starts a group and waits until it is healthy. No check may fail in it.
func begin(s setup) *story {
	GinkgoHelper()
	st := beginUnchecked(envNumber("SIM_SEED", 1), s)
	DeferCleanup(func() { Expect(st.violation).NotTo(HaveOccurred()) })
	return st
}

func beginUnchecked(seed uint64, s setup) *story {
	GinkgoHelper()
	s.log = GinkgoWriter
	w := newWorld(seed, s)
	st := &story{world: w, n0: w.nodes[0], n1: w.nodes[1], s0: w.sentinels[0], s1: w.sentinels[1], s2: w.sentinels[2]}
	if len(w.nodes) > 2 {
		st.n2 = w.nodes[2]
	}
	st.recovers()
	w.run(time.Second)
	w.longestGap = 0
	return st
}

func (st *story) recovers() {
	GinkgoHelper()
	st.run(tickEvery)
	Expect(st.settle()).To(Succeed())
}

// failsOver waits for a write to be acknowledged by a node other than from.
func (st *story) failsOver(from *node) *node {
	GinkgoHelper()
	Expect(st.replaced(from)).To(BeTrue(), "no failover")
	return st.lastPromoted
}

func (st *story) replaced(from *node) bool {
	return st.until(20*time.Second, func() bool {
		n := st.lastPromoted
		return n != from && len(n.writes) > 0 && len(st.acked) > 0 && n.writes[len(n.writes)-1] == st.acked[len(st.acked)-1] &&
			st.now-st.ackedAt < tickEvery
	})
}

// acksDuring counts the writes that are acknowledged in the next d.
func (st *story) acksDuring(d time.Duration) int {
	before := len(st.acked)
	st.run(d)
	return len(st.acked) - before
}

// events returns the payloads of one type of event, from every sentinel.
func (st *story) events(eventType string) []string {
	var payloads []string
	for _, s := range st.sentinels {
		for _, e := range s.events {
			if e.Type == eventType {
				payloads = append(payloads, e.Payload)
			}
		}
	}
	return payloads
}

func (st *story) leader() *sentinel {
	for _, s := range st.sentinels {
		if slices.ContainsFunc(s.events, func(e core.Event) bool { return e.Type == "+elected-leader" }) {
			return s
		}
	}
	return nil
}

// at runs f once, just after the first time that a process reaches a milestone.
func (st *story) at(milestone string, f func(*process)) {
	st.onMilestone = func(p *process, what string) {
		if what == milestone {
			st.onMilestone = func(*process, string) {}
			st.after(0, func() { f(p) })
		}
	}
}

func (st *story) cutApart(a *process, others ...*process) {
	for _, b := range others {
		st.cut(a, b)
		st.cut(b, a)
	}
}

func restart(processes ...*process) {
	for _, p := range processes {
		p.kill()
	}
	for _, p := range processes {
		p.boot()
	}
}

func (n *node) verdict(write bool) guard.Verdict { return n.guard.Admit(n.clock(), write) }

func (n *node) configure(change func(*guard.Config)) {
	change(&n.config)
	n.repl.Configure(n.settings())
}

// medianGap is the median, over some seeds, of the longest gap in writes around a fault.
func medianGap(s setup, fault func(*story)) time.Duration {
	GinkgoHelper()
	var gaps []time.Duration
	for seed := range uint64(15) {
		st := beginUnchecked(seed, s)
		st.run(st.upTo(s.downAfter))
		fault(st)
		st.failsOver(st.n0)
		gaps = append(gaps, st.longestGap)
	}
	slices.Sort(gaps)
	return gaps[len(gaps)/2]
}

// GomegaString keeps a failure from printing the whole world.
func (p *process) GomegaString() string { return p.name }
