package grouptest

import (
	"context"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
)

// StartCluster returns a cluster that ends with the spec. If the spec fails, the processes' logs are shown.
func StartCluster(opts procgroup.ClusterOptions) *procgroup.Cluster {
	GinkgoHelper()
	c := LaunchCluster(opts)
	Expect(c.Create(context.Background())).To(Succeed())
	return c
}

// LaunchCluster is StartCluster up to the creation: its groups have settled, and none has joined.
func LaunchCluster(opts procgroup.ClusterOptions) *procgroup.Cluster {
	GinkgoHelper()
	c := PlanCluster(opts)
	Expect(c.Boot(context.Background())).To(Succeed())
	Expect(c.Settle(context.Background())).To(Succeed())
	return c
}

// PlanCluster is StartCluster for a spec that starts the processes itself.
func PlanCluster(opts procgroup.ClusterOptions) *procgroup.Cluster {
	GinkgoHelper()
	c, err := procgroup.PlanCluster(opts)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(func() {
		if CurrentSpecReport().Failed() {
			GinkgoWriter.Println(c.Logs())
		}
		c.Close()
	})
	return c
}
