package cluster_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/tlsconf/tlstest"
)

var _ = Describe("A cluster with mutual TLS", Ordered, func() {
	var (
		d       deployment
		client  *redis.ClusterClient
		written ledger
	)
	BeforeAll(func() {
		authority := tlstest.NewAuthority()
		own := authority.Issue("localhost")
		tls := []string{"tls-cert-file " + own.CertFile, "tls-key-file " + own.KeyFile, "tls-ca-cert-file " + authority.CertFile, "tls-replication yes"}
		opts := options(2, 0, 2, tls...)
		opts.SentinelConfig, opts.Access.TLS = tls, authority.Client(own)
		d = deployment{grouptest.LaunchCluster(opts), []string{"--cacert", authority.CertFile, "--cert", own.CertFile, "--key", own.KeyFile}}
		client = d.client()
	})

	It("names a node that the sentinels may not tell of the cluster", func() {
		deaf := d.Groups()[1].Nodes()[1]
		Expect(deaf.Do(ctx, "ACL", "SETUSER", "default", "-picket-slots").Err()).To(Succeed())
		create := d.start("cluster", "create", "shard1", "shard2")
		Eventually(create.Err).Should(gbytes.Say("waiting for %s of shard2 to hear", deaf.Addr))
		Expect(d.findings()).To(ContainElements(
			HavePrefix("CRITICAL shard2 permissions: "+deaf.Addr+" would refuse PICKET-SLOTS"),
			HavePrefix("WARNING shard2 slots: "+deaf.Addr+" has not heard")))
		Expect(deaf.Do(ctx, "ACL", "SETUSER", "default", "+@all").Err()).To(Succeed())
		Eventually(create).Should(gexec.Exit(0))
		d.expectSlots("0-8191", "8192-16383")
	})

	It("moves slots", func() {
		written.fill(client)
		d.must("move", "--slots", "0-8191", "--to", "shard2")
		d.expectSlots("", "0-16383")
		written.expectKept(client)
	})

	It("takes a shard that has come back empty for the one that it was", func() {
		d.must("move", "--slots", "5", "--to", "shard1")
		group := d.Groups()[0]
		procgroup.KillAll(group.Nodes()...)
		for _, p := range group.Nodes() {
			Expect(p.Wipe(ctx)).To(Succeed())
		}
		Expect(procgroup.StartAll(ctx, group.Nodes()...)).To(Succeed())
		Expect(d.must("add", "shard1")).To(ContainSubstring("Nothing to do"))
		d.expectSlots("5", "0-4,6-16383")
	})
})
