package proxy

import (
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

func TestProxy(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Proxy")
}

var _ = DescribeTable("With a at epoch 5 as the primary, and three sentinels", func(want string, opinions ...opinion) {
	Expect(choose(opinion{"a", 5}, opinions, 3).addr).To(Equal(want))
},
	Entry("one with a later epoch is followed", "b", opinion{"a", 5}, opinion{"b", 6}, opinion{"a", 5}),
	Entry("one that has missed a failover is not", "a", opinion{"b", 4}),
	Entry("most with an earlier epoch are", "b", opinion{"b", 0}, opinion{"b", 0}),
	Entry("a tie changes nothing", "a", opinion{"b", 5}, opinion{"a", 5}),
	Entry("a primary that has a new address is followed", "b", opinion{"a", 5}, opinion{"b", 5}, opinion{"b", 5}),
	Entry("silence changes nothing", "a"),
)
