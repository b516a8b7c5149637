package differential

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/slots"
	"picket/internal/testkit"
)

var _ = It("a slot move leaves the same data, by its snapshot and by the journal that follows", func(ctx context.Context) {
	c := grouptest.LaunchCluster(procgroup.ClusterOptions{Shards: 2, Options: procgroup.Options{
		Nodes: grouptest.PicketServer().Times(1), Sentinels: grouptest.PicketSentinel().Times(1),
		WriteSafety: "fenced", DownAfter: testkit.Patience, Cuttable: true,
	}})
	Expect(c.Create(ctx)).To(Succeed())
	Expect(c.Operator().Move(ctx, slots.All(), procgroup.ShardName(0))).Error().NotTo(HaveOccurred())

	f := mixed(true)
	f.Config = nil
	// A flush ends the attempt, and so does a library that differs from the target's.
	f.Forms = slices.DeleteFunc(f.Forms, func(one form) bool {
		return strings.HasPrefix(one.Syntax, "FLUSH") || strings.HasPrefix(one.Syntax, "FUNCTION")
	})
	var sides []*side
	for _, node := range c.Nodes() {
		sides = append(sides, newSide(&testkit.Node{Addr: node.DirectAddr()}, f, 2))
	}
	w := &workload{generator: newGenerator(uint64(seed()), 0), family: f, commands: readCatalog(sides[0].admin.Do("COMMAND"))}
	w.tagsKeys = true

	for round := range rounds() {
		to := (round + 1) % 2
		w.side = sides[1-to]
		w.advance(round)

		// The first part waits, so that all further writes go by the journal.
		snapshotTaken, written, moved := make(chan struct{}), make(chan struct{}), make(chan error, 1)
		release := sync.OnceFunc(func() { close(written) })
		DeferCleanup(release)
		pause := sync.OnceFunc(func() { close(snapshotTaken); <-written })
		c.Intercept(func(_, _ *procgroup.Process, data []byte) bool {
			if bytes.Contains(data, []byte("\r\nDATA\r\n")) {
				pause()
			}
			return true
		})
		go func() {
			_, err := c.Operator().Move(ctx, slots.All(), procgroup.ShardName(to))
			moved <- err
		}()
		Eventually(snapshotTaken).Should(BeClosed())
		want := w.advance(round)
		Expect(len(want)).To(BeNumerically(">", len(keyTypes)))
		release()
		Eventually(moved).Should(Receive(Succeed()))
		failOn(readDataset(sides[to].admin).differences(want, 0))
		report, err := slots.Decode[slots.Report](w.admin.Do(slots.ShardCommand, "REPORT").Text)
		Expect(err).NotTo(HaveOccurred())
		Expect(report.Failed).To(BeNil(), "a second attempt would have sent it all as a snapshot")
	}
})
