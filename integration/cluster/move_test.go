package cluster_test

import (
	"fmt"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/inspect"
	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/reshard"
)

var _ = Describe("A cluster with passwords", Ordered, func() {
	const password, shardRights = "s3cret", "+ping +psync +replconf +picket-shard"
	var (
		d       deployment
		client  *redis.ClusterClient
		written ledger
	)
	BeforeAll(func() {
		opts := options(2, 1, 2, "requirepass "+password, "user peer on >pw "+shardRights, "masteruser peer", "masterauth pw")
		opts.Access.Node.Password, opts.Cuttable = password, true
		opts.ConfigFor = func(p *procgroup.Process) (lines []string) {
			for i := 0; p.Sentinel && i < 3; i++ {
				lines = append(lines, "sentinel auth-pass "+procgroup.ShardName(i)+" "+password)
			}
			return lines
		}
		d = deployment{grouptest.StartCluster(opts), []string{"--password", password}}
		client = d.client()
		written.fill(client)
	})
	AfterEach(func() { written.expectKept(client) })
	tell := func(p *procgroup.Process, args ...any) {
		GinkgoHelper()
		Expect(p.Do(ctx, args...).Err()).To(Succeed())
	}
	status := func() inspect.Cluster {
		GinkgoHelper()
		return decode[struct{ Clusters []inspect.Cluster }](d.run("status", "--json")).Clusters[0]
	}

	It("grows under writes, as the dry run said", func() {
		Expect(d.refused("move", "--slots", "0", "--to", "shard3")).To(ContainSubstring("shard3 is in no cluster"))
		written.during(client, func() {
			d.must("add", "shard3")
			d.expectSlots("0-8191", "8192-16383", "")
			Expect(d.must("add", "shard3")).To(ContainSubstring("Nothing to do"))
			Expect(decode[reshard.Result](d.run("cluster", "rebalance", "--dry-run", "--json")).Plan).To(HaveLen(2))
			Expect(d.must("rebalance", "--dry-run")).To(ContainSubstring("would move slots 5462-8191 (2730) from shard1 to shard3"))
			d.expectSlots("0-8191", "8192-16383", "")
			d.must("rebalance")
			d.expectSlots("0-5461", "8192-13652", "5462-8191,13653-16383")
		})
		Expect(d.must("rebalance")).To(ContainSubstring("Nothing to do"))
		Expect(d.findings()).NotTo(ContainElement(MatchRegexp(` (slots|moves|permissions):`)))
	})

	It("moves slots from several shards to one", func() {
		move := []string{"move", "--slots", "5000-8999", "--to", "shard2"}
		written.during(client, func() { d.must(move...) })
		d.expectSlots("0-4999", "5000-13652", "13653-16383")
		Expect(d.must(move...)).To(ContainSubstring("Nothing to do"))
	})

	It("refuses at once a move that cannot work, and names the cause", func() {
		source, target := d.primary(0), d.primary(2)
		move := []string{"move", "--slots", "0-999", "--to", "shard3"}
		Expect(d.start("cluster", "rebalance", "--user", "nobody").Wait(commandPatience).Err).To(gbytes.Say("WRONGPASS"))

		tell(target, "ACL", "SETUSER", "peer", "-picket-shard")
		Expect(d.refused(move...)).To(ContainSubstring("NOPERM"))
		Expect(d.findings()).To(ContainElements(
			MatchRegexp(`WARNING shard3 permissions: %s refuses .* \(user peer\).*NOPERM`, target.Addr),
			HavePrefix("OK shard1 moves: its last move, of slots 0-999, was given up")))
		tell(target, "ACL", "SETUSER", "peer", "+picket-shard")

		tell(target, "CONFIG", "SET", "maxmemory", "1")
		Expect(d.refused(move...)).To(ContainSubstring("memory"))
		tell(target, "CONFIG", "SET", "maxmemory", "0")

		for i, p := range []*procgroup.Process{source, target} {
			tell(p, "FUNCTION", "LOAD", fmt.Sprintf("#!lua name=lib\nredis.register_function('f', function() return %d end)", i))
		}
		Expect(strings.ToLower(d.refused(move...))).To(MatchRegexp(`librar.*lib`))
		tell(target, "FUNCTION", "FLUSH")
		d.expectSlots("0-4999", "5000-13652", "13653-16383")
	})

	It("shows a move that is stuck, and finishes it though the command is killed", func() {
		d.Cut(d.primary(0), d.primary(2))
		move := []string{"cluster", "move", "--slots", "0-999", "--to", "shard3"}
		session := d.start(move...)
		Eventually(session.Err).Should(gbytes.Say("moving slots 0-999 from shard1 to shard3: sending"))
		Eventually(session.Kill()).Should(gexec.Exit())

		Expect(status().Moves).To(ConsistOf(And(HaveField("From", "shard1"), HaveField("To", "shard3"))))
		Expect(d.run("status").Out).To(gbytes.Say("moving slots 0-999 from shard1 to shard3"))
		Expect(d.findings()).To(ContainElement(HavePrefix("WARNING shard1 moves: a move has not advanced")))
		Expect(d.refused(append(move[1:], "--wait", "100ms")...)).To(ContainSubstring("nothing has advanced for 100ms of waiting for the move of slots 0-999"))

		d.Heal()
		Eventually(func() string { return status().Shard("shard3").Slots.String() }).Should(Equal("0-999,13653-16383"))
		d.must(move[1:]...)
		d.expectSlots("1000-4999", "5000-13652", "0-999,13653-16383")
	})

	It("does not wait for a replica to hear from a primary that it is cut off from", func() {
		primary := d.primary(1)
		d.Cut(primary, d.Groups()[1].Others(primary)[0])
		defer d.Heal()
		d.must("move", "--slots", "1000", "--to", "shard3")
		d.expectSlots("1001-4999", "5000-13652", "0-1000,13653-16383")
	})

	It("empties and removes a shard through its failover, and takes it back", func() {
		old := grouptest.Settle(d.Groups()[2])
		old.Kill()
		d.must("remove", "shard3")
		d.expectSlots("0-4999,13653-16383", "5000-13652")
		Expect(status().Shards).To(HaveLen(2))
		Expect(d.must("remove", "shard3")).To(ContainSubstring("Nothing to do"))

		Expect(old.Start(ctx)).To(Succeed())
		grouptest.Settle(d.Groups()[2])
		d.must("add", "shard3")
		d.must("move", "--slots", "0-999", "--to", "shard3")
		d.expectSlots("1000-4999,13653-16383", "5000-13652", "0-999")
	})
})
