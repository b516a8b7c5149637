package cluster_test

import (
	"context"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = DescribeTable("picket cluster exits with 2 for a wrong command line", func(line, cause string) {
	nobody := procgroup.Port{Number: testkit.FreePort()}.Addr()
	args := append([]string{"cluster"}, strings.Fields(strings.ReplaceAll(line, "NOBODY", nobody))...)
	session := testkit.Run(testkit.Binary(), args...).Wait(commandPatience)
	Expect(session).To(gexec.Exit(2))
	Expect(string(session.Err.Contents())).To(ContainSubstring(cause))
},
	Entry(nil, "reshard", `no "reshard"`),
	Entry(nil, "create a=0-9 -s NOBODY", "no group is given slots 10-16383"),
	Entry(nil, "add a b -s NOBODY", "name one group"),
	Entry(nil, "move --to a -s NOBODY", "--slots and --to"),
	Entry(nil, "move --slots 9-1 --to a -s NOBODY", "ends before it begins"),
	Entry(nil, "rebalance --wait 0 -s NOBODY", "--wait"),
	Entry(nil, "rebalance -s NOBODY", "no sentinel answered"),
)

var _ = Describe("picket cluster create", Ordered, func() {
	const plain, unsafe = "shard5", "shard6"
	var d deployment

	BeforeAll(func() {
		opts := options(3, 3, 1)
		opts.ConfigFor = func(p *procgroup.Process) []string {
			return map[string][]string{plain + "-node1": {"cluster-enabled no"}, unsafe + "-node1": {"write-safety none"}}[p.Name]
		}
		d = deployment{Cluster: grouptest.PlanCluster(opts)}
		Expect(d.Boot(ctx)).To(Succeed())
	})
	// interruptAt runs a creation, and ends it just before a step.
	interruptAt := func(step string, groups ...string) {
		GinkgoHelper()
		running, cancel := context.WithCancel(ctx)
		defer cancel()
		operator := d.Operator()
		operator.Progress = func(text string) {
			if strings.HasPrefix(text, step) {
				cancel()
			}
		}
		Expect(operator.Create(running, groups...)).Error().To(MatchError(context.Canceled))
	}
	clusters := func() []inspect.Cluster {
		GinkgoHelper()
		return decode[struct{ Clusters []inspect.Cluster }](d.run("status", "--json")).Clusters
	}

	It("waits for protection, and leaves claims that a rival respects and remove releases", func() {
		interruptAt("claim shard2", "shard2", "shard1")
		Expect(d.findings()).To(ContainElements(
			"CRITICAL shard1 slots: a creation has claimed shard1, and has not given out the slots",
			"WARNING shard2 slots: the group is in no cluster, and answers CLUSTERDOWN"))
		Expect(d.refused("create", "shard1", "shard3")).To(ContainSubstring("shard1 is claimed for another cluster"))
		Expect(d.must("remove", "shard1")).To(ContainSubstring("Done"))
		Expect(clusters()).To(BeEmpty())
	})

	It("refuses what cannot be a shard, and names the cause", func() {
		Expect(d.refused("create", "shard1", "shard9")).To(ContainSubstring(`no group called "shard9"`))
		Expect(d.refused("create", "shard1", plain)).To(ContainSubstring("a node of shard5, is not Picket with cluster-enabled yes"))
		Expect(d.refused("create", "shard1", unsafe)).To(ContainSubstring("has write-safety none"))
		Expect(d.refused("add", "shard1")).To(ContainSubstring("watch no cluster"))
		Expect(clusters()).To(BeEmpty())
	})

	It("releases its claims if one is refused", func() {
		Expect(d.primary(2).Do(ctx, "ACL", "SETUSER", "default", "-picket-shard|join").Err()).To(Succeed())
		Expect(d.refused("create", "shard1", "shard2", "shard3")).To(MatchRegexp(`(?s)release shard2.*release shard1.*cannot claim shard3: NOPERM`))
		Expect(clusters()).To(BeEmpty())
		Expect(d.primary(2).Do(ctx, "ACL", "SETUSER", "default", "+@all").Err()).To(Succeed())
	})

	It("finishes after an interruption at any step, and then changes nothing", func() {
		groups := []string{"shard3", "shard2=0-99,6000", "shard1"}
		for _, step := range []string{"claim shard1", "claim shard2", "claim shard3", "give shard1", "give shard2", "give shard3"} {
			interruptAt(step, groups...)
		}
		Expect(d.findings()).To(ContainElement("CRITICAL shard1 slots: a creation was interrupted before it gave shard3 any slots"))
		Expect(d.refused("rebalance")).To(ContainSubstring("creation is not finished for shard3"))

		create := append([]string{"create"}, groups...)
		Expect(d.must(create...)).To(ContainSubstring("Done"))
		d.expectSlots("8243-16383", "0-99,6000", "100-5999,6001-8242")
		before := clusters()
		Expect(d.must(create...)).To(ContainSubstring("Nothing to do"))
		Expect(clusters()).To(Equal(before))
		Expect(d.run("status").Out).To(gbytes.Say(`every slot has an owner\n.*\n.*\n +shard2 +101 +0 +0-99,6000 +ok`))
	})

	It("keeps two clusters under the same sentinels apart", func() {
		Expect(d.refused("create", "shard1", "shard4")).To(ContainSubstring("shard1 is a shard of another cluster"))
		d.must("create", "shard4")
		Expect(d.refused("rebalance")).To(ContainSubstring("--cluster"))
		Expect(d.refused("add", "shard4", "--cluster", "shard1")).To(ContainSubstring("shard4 belongs to another cluster"))
		Expect(d.refused("remove", "shard4")).To(ContainSubstring("last shard"))
		Expect(d.must("rebalance", "--cluster", "shard4")).To(ContainSubstring("Nothing to do"))
	})
})
