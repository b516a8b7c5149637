package stories

import (
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"
)

var _ = Describe("Disks:", func() {
	// Redis's replicas need the first to sync without a disk, and the second not to exit when theirs is full.
	diskless, tolerant := nodeConfig("repl-diskless-load swapdb"), nodeConfig("replica-ignore-disk-write-errors yes")

	story("a cache has a read-only dir", func(d *deployment) {
		setReadOnly(true, d.Nodes()...)
		d.boot()
		d.knowEachOther()
		d.write(20)
		d.keepsServing(4 * downAfter)
		d.onPicket(func() { d.doctorSays(`cannot save its state.*\n.*writable`) })
		d.survivesACrash()
	}, smallDisks, diskless, unbooted, quick)

	story("a cache's dir turns read-only, and later writable", func(d *deployment) {
		setReadOnly(true, d.Nodes()...)
		d.keepsServing(2 * downAfter)
		old := d.primary()
		d.survivesACrash()
		setReadOnly(false, d.Nodes()...)
		d.start(old)
		d.isWhole()
	}, smallDisks, diskless)

	fillByWriting := func(d *deployment) {
		GinkgoHelper()
		Eventually(d.onPrimary).WithPolling(0).WithArguments(func(c *redis.Client) error {
			return c.Set(ctx, "bulk", strings.Repeat("x", 20_000), 0).Err()
		}).ShouldNot(Succeed())
	}

	story("three equal disks fill together, and are enlarged", func(d *deployment) {
		fillByWriting(d)
		d.passes(2 * downAfter)
		d.staysCalm(func() { Consistently(d.answersReads, 3*downAfter).Should(Succeed()) })
		d.doctorSays("cannot write to its disk")
		enlargeDisks(d.Nodes()...)
		d.isWhole()
	}, smallDisks, durable, tolerant, quick)

	story("every node restarts on a full disk", func(d *deployment) {
		fillByWriting(d)
		d.crash(d.Nodes()...)
		fillDisks(d.Nodes()...)
		d.start(d.Nodes()...)
		Eventually(d.answersReads).Should(Succeed())
		enlargeDisks(d.Nodes()...)
		d.isWhole()
	}, smallDisks, durable, tolerant)

	story("the primary dies while another program has filled the disks of a cache", func(d *deployment) {
		fillDisks(d.Nodes()...)
		d.survivesACrash()
	}, smallDisks, diskless)

	story("the primary's disk alone fills", func(d *deployment) {
		enlargeDisks(d.node(1), d.node(2))
		fillByWriting(d)
		d.serves()
		enlargeDisks(d.node(0))
		d.isWhole()
	}, smallDisks, durable, tolerant)

	story("the primary dies while the sentinels' disks are full", func(d *deployment) {
		fillDisks(d.Sentinels()...)
		d.keepsServing(2 * downAfter)
		d.survivesACrash()
	}, smallSentinelDisks)

	story("a replica fails to shut down, and is then the only one left", func(d *deployment) {
		replica := d.node(1)
		setReadOnly(true, replica)
		Expect(replica.Do(ctx, "SHUTDOWN", "SAVE").Err()).To(MatchError(ContainSubstring("SHUTDOWN")))
		setReadOnly(false, replica)
		d.survivesACrash()
	}, smallDisks, nodes(2), diskless, quick)
})
