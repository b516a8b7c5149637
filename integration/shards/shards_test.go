package shards_test

import (
	"context"
	"fmt"
	"net"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/slots"
	"picket/internal/testkit"
)

func TestShards(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "shards")
}

var ctx = context.Background()

// The keys {b}… and {f}… start on the first of two shards, and {a}… on the second.
const slotA, slotB, slotF = 15495, 3300, 3168

// pair is two shards of a primary and a replica.
type pair struct{ *procgroup.Cluster }

func startPair(change func(*procgroup.Options)) pair {
	opts := procgroup.Options{
		Nodes: grouptest.PicketServer().Times(2), Sentinels: grouptest.PicketSentinel().Times(1),
		NodeConfig: []string{"min-in-sync-replicas 0", "notify-keyspace-events KA"},
	}
	change(&opts)
	return pair{grouptest.StartCluster(procgroup.ClusterOptions{Shards: 2, Options: opts})}
}

func (p pair) primary(shard int) *procgroup.Process {
	GinkgoHelper()
	primary, err := p.Groups()[shard].Primary(ctx)
	Expect(err).NotTo(HaveOccurred())
	return primary
}

func (p pair) replica(shard int) *procgroup.Process {
	return p.Groups()[shard].Others(p.primary(shard))[0]
}

func dial(p *procgroup.Process) *testkit.Client { return testkit.Dial(p.DirectAddr()) }

func reader(replica *procgroup.Process) *testkit.Client {
	GinkgoHelper()
	c := dial(replica)
	Expect(c.Ask("READONLY")).To(Equal("+OK"))
	return c
}

func (p pair) tryMove(slot slots.Slot, to int) error {
	_, err := p.Operator().Move(ctx, slots.SetOf(slots.Range{First: slot, Last: slot}), procgroup.ShardName(to))
	return err
}

func (p pair) move(slot slots.Slot, to int) {
	GinkgoHelper()
	Expect(p.tryMove(slot, to)).To(Succeed())
}

func moved(slot int, to *procgroup.Process) string { return fmt.Sprintf("-MOVED %d %s", slot, to.Addr) }

func port(p *procgroup.Process) string {
	_, port, _ := net.SplitHostPort(p.Addr)
	return port
}

func report(c *testkit.Client) *slots.Report {
	GinkgoHelper()
	r, err := slots.Decode[slots.Report](c.Do(slots.ShardCommand, "REPORT").Text)
	Expect(err).NotTo(HaveOccurred())
	return r
}

func hidden(c *testkit.Client) func() int { return func() int { return report(c).Hidden } }

func asking(c *testkit.Client, line string) func() string {
	return func() string { return c.Ask(line) }
}
