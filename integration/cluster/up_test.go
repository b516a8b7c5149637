package cluster_test

import (
	"regexp"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"
	"github.com/redis/go-redis/v9"

	"picket/internal/testkit"
)

var _ = It("picket up --shards runs a cluster, and carries on with it as it was left", func() {
	dir := GinkgoT().TempDir()
	var session *gexec.Session
	printed := func(pattern string) string {
		GinkgoHelper()
		match := regexp.MustCompile(pattern).FindSubmatch(session.Out.Contents())
		Expect(match).NotTo(BeNil())
		return string(match[1])
	}
	up := func(flags ...string) *redis.ClusterClient {
		GinkgoHelper()
		session = testkit.Run(testkit.Binary(), append([]string{"up", "--dir", dir, "--port", "0", "--sentinel-port", "0", "--http-port", "0"}, flags...)...)
		Eventually(session.Out, commandPatience).Should(gbytes.Say("Ready"))
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: strings.Split(printed(`Cluster clients: +(\S+)`), ",")})
		DeferCleanup(client.Close)
		return client
	}
	var written ledger
	written.fill(up("--shards", "2"))
	Expect(testkit.Run(testkit.Binary(), strings.Fields(printed(`Try a move: .* (cluster move .*)`))...).Wait(commandPatience)).To(gexec.Exit(0))
	Eventually(session.Interrupt()).Should(gexec.Exit(0))

	other := testkit.Run(testkit.Binary(), "up", "--dir", dir, "--shards", "3").Wait(commandPatience)
	Expect(other.Err).To(gbytes.Say("was made with --shards 2"))

	written.expectKept(up())
	status := testkit.Run(testkit.Binary(), "status", "-s", printed(`status -s (\S+)`)).Wait(commandPatience)
	Expect(status.Out).To(gbytes.Say(`shard2 +9192 +\d+ +0-999,8192-16383 +ok`))
	Eventually(session.Interrupt()).Should(gexec.Exit(0))
})
