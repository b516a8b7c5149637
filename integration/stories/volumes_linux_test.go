package stories

import (
	"os"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

var _ = Describe("Volumes:", func() {
	story("a node of an old group is started as the replica of an unrelated primary", func(d *deployment) {
		d.stopAll()
		standalone := d.newNode()
		d.redeploy(standalone, standalone)
		tell(one(standalone), "SET", "theirs", "1")
		d.redeploy(standalone, d.node(1))
		write := func() error { return standalone.Do(ctx, "INCR", "theirs").Err() }
		Consistently(write, 2*downAfter).Should(Succeed())
		d.stop(standalone)
		d.start(standalone)
		Eventually(write).Should(Succeed())
		Consistently(write, downAfter).Should(Succeed())
	}, durable, quick)

	story("a replica comes back with a volume of an old group", func(d *deployment) {
		old := d.another(durable)
		old.stopAll()
		replica := d.node(2)
		d.wipe(replica)
		d.copyVolume(old.node(1), replica)
		d.start(replica)
		d.keepsServing(2 * downAfter)
		// Following would wipe the other group's data, so Picket leaves that to the operator.
		d.onPicket(func() {
			d.doctorSays(`%s .*another deployment.*\n.*empty`, replica.Addr)
			d.wipe(replica)
			d.start(replica)
		})
		d.isWhole()
	}, durable)

	story("a new replica is seeded with a copy of another's volume", func(d *deployment) {
		added := d.newNode()
		d.stop(d.node(1))
		d.copyVolume(d.node(1), added)
		d.start(d.node(1))
		d.redeploy(d.primary(), added)
		d.isWhole()
		d.survivesACrash()
	}, durable, replicated)

	restores := func(clear func(*deployment)) func(*deployment) {
		return func(d *deployment) {
			tell(one(d.node(1)), "SAVE")
			backup, err := os.ReadFile(filepath.Join(d.node(1).Dir, "dump.rdb"))
			Expect(err).NotTo(HaveOccurred())
			backedUp := len(d.written.all())
			d.write(20)
			d.stopAll()
			clear(d)
			Expect(os.WriteFile(filepath.Join(d.node(0).Dir, "dump.rdb"), backup, 0o600)).To(Succeed())
			d.written.forgetAfter(backedUp)
			d.redeploy(d.node(0), d.Processes()...)
			d.isWhole()
			Expect(d.primary().Do(ctx, "SCARD", writtenKey).Int()).To(BeNumerically("<", backedUp+20))
			d.survivesACrash()
		}
	}
	snapshots := nodeConfig("save 3600 1")
	story("a backup is restored by the runbook", restores(func(d *deployment) { d.wipe(d.Processes()...) }), snapshots, replicated)
	story("a backup is restored as for Redis, by replacing the snapshots alone", restores(func(d *deployment) {
		for _, p := range d.Nodes() {
			Expect(os.Remove(filepath.Join(p.Dir, "dump.rdb"))).To(Succeed())
		}
	}), snapshots)

	story("every node loses its volume, and the sentinels stay", func(d *deployment) {
		d.wipe(d.Nodes()...)
		d.written.forgetAfter(0)
		d.redeploy(d.node(0), d.Nodes()...)
		d.isWhole()
	}, stockTimeout)

	story("the nodes return on new IPs with their volumes, and the sentinels are told", func(d *deployment) {
		d.stop(d.node(1), d.node(2))
		d.stop(d.node(0))
		d.newHosts(d.Nodes()...)
		d.redeploy(d.node(0), d.Nodes()...)
		for _, s := range d.Sentinels() {
			tell(one(s), "SENTINEL", "REMOVE", d.Name())
			tell(one(s), "SENTINEL", "MONITOR", d.Name(), d.node(0).Host(), d.node(0).Port(), 2)
			tell(one(s), "SENTINEL", "SET", d.Name(), "down-after-milliseconds", downAfter.Milliseconds())
		}
		d.isWhole()
		d.survivesACrash()
	}, durable)
})
