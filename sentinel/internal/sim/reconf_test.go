package sim

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = DescribeTable("A plain failover repoints as many replicas at a time as parallel-syncs says", func(parallelSyncs int) {
	s := plainTrio()
	s.nodes = 5
	st := begin(s)
	for _, sen := range st.sentinels {
		settings := sen.view().Settings
		settings.ParallelSyncs = parallelSyncs
		Expect(sen.core.Configure(sen.clock(), groupName, settings)).To(Succeed())
	}
	st.n0.kill()
	st.failsOver(st.n0)
	st.run(5 * time.Second)

	syncing, most := 0, 0
	for _, e := range st.leader().events {
		switch e.Type {
		case "+slave-reconf-sent":
			syncing++
		case "+slave-reconf-done":
			syncing--
		}
		most = max(most, syncing)
	}
	Expect(most).To(Equal(parallelSyncs))
	Expect(st.events("+slave-reconf-done")).To(HaveLen(3))
}, Entry(nil, 1), Entry(nil, 2))
