package sim

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// Each of these seeds once failed. A change of timing can take a seed elsewhere,
// so the names say what to look for in its log. These were found with instant
// disks, and without switches of mode or resets.
var _ = DescribeTable("A group withstands the storm in which",
	func(seed int) {
		s := drawForecast(uint64(seed), 0).setup
		s.diskLag = 0
		Expect(weather(uint64(seed), forecast{setup: s}, GinkgoWriter)).To(Succeed())
	},
	Entry("new sentinels have met all the lost voters", 10134),
	Entry("they have, and the primary is left sealed", 12518),
	Entry("a plain primary ends up following its own replica", 29946),
	Entry("a sentinel crashes while connected to its own address", 65011),
)
