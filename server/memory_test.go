package server_test

import (
	"fmt"
	"strconv"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// pipeline sends count commands at once, and returns how many were answered with errors.
func pipeline(c *testkit.Client, count int, line func(i int) string) (failures int) {
	GinkgoHelper()
	var all strings.Builder
	for i := range count {
		all.WriteString(line(i) + "\r\n")
	}
	c.SendRaw(all.String())
	for range count {
		if strings.HasPrefix(c.Next(), "-") {
			failures++
		}
	}
	return failures
}

func number(c *testkit.Client, field string) int {
	GinkgoHelper()
	n, err := strconv.Atoi(c.Info(field))
	Expect(err).NotTo(HaveOccurred(), field)
	return n
}

var _ = Describe("expiry", func() {
	It("removes keys and hash fields that nobody reads, and frees their memory", func() {
		n := servertest.Start()
		script(n.Client, "SET stays v EX 1000", "+OK", "HSET h f v", ":1", "HPEXPIRE h 20 FIELDS 1 f", "[:1]")
		Expect(pipeline(n.Client, 30_000, func(i int) string { return fmt.Sprint("SET k", i, " v PX 20") })).To(BeZero())
		Eventually(asking(n.Client, "DBSIZE")).Should(Equal(":1"))
		Expect(n.Info("expired_keys")).To(Equal("30000"))
		Eventually(func() int { return number(n.Client, "used_memory") }).Should(BeNumerically("<", 100_000))
	})
})

var _ = Describe("maxmemory", func() {
	const limit = 1 << 20
	value := strings.Repeat("v", 1000)
	start := func(policy string) *servertest.Node {
		return servertest.Start("--maxmemory", strconv.Itoa(limit), "--maxmemory-policy", policy, "--maxmemory-samples", "10")
	}
	// fill writes one at a time, so that no client's buffer counts against the limit.
	fill := func(n *servertest.Node, prefix string, count int, options string) {
		for i := range count {
			script(n.Client, fmt.Sprint("SET ", prefix, i, " ", value, options), "+OK")
		}
	}
	surviving := func(n *servertest.Node, prefix string) int { return len(n.Do("KEYS", prefix+"*").Items) }

	It("with noeviction refuses writes, and goes on with reads and deletes", func() {
		n := start("noeviction")
		// The margins are wide, since clients' buffers count too.
		fill(n, "k", 500, "")
		script(n.Client, fmt.Sprint("SETRANGE big ", limit, " x"), fmt.Sprint(":", limit+1),
			"SET k v", "-OOM command not allowed when used memory > 'maxmemory'.", "STRLEN k0", ":1000", "DEL big", ":1", "SET k v", "+OK")
		Expect(pipeline(n.Client, 2000, func(i int) string { return fmt.Sprint("SET more", i, " ", value) })).To(BeNumerically(">", 1400))
	})

	It("stops counting a client's buffer as soon as that has been sent", func() {
		const size = 32 << 20
		n := servertest.Start("--hz", "1")
		c := n.Dial()
		script(c, fmt.Sprint("SETRANGE big ", size-1, " x"), fmt.Sprint(":", size))
		c.Tell("GET big")
		Eventually(func() int { return number(n.Client, "mem_clients_normal") }).Should(BeNumerically(">", size))
		Expect(c.Receive().Text).To(HaveLen(size))
		script(c, "PING", "+PONG")
		Expect(number(c, "mem_clients_normal")).To(BeNumerically("<", size/2))
	})

	It("does not report the program's own memory as fragmentation", func() {
		Expect(strconv.ParseFloat(servertest.Start().Info("mem_fragmentation_ratio"), 64)).To(BeNumerically("<", 10))
	})

	DescribeTable("evicts to stay within the limit, and tells its replica",
		func(policy string) {
			n := start(policy)
			replica := startReplica(n, "--maxmemory", "100000", "--maxmemory-policy", policy)
			fill(n, "lasting", 100, "")
			fill(n, "volatile", 1500, " EX 1000")
			Expect(number(n.Client, "used_memory")).To(BeNumerically("~", limit, 20_000))
			spared := surviving(n, "lasting") == 100
			Expect(spared).To(Equal(strings.HasPrefix(policy, "volatile")))
			script(n.Client, "CONFIG SET maxmemory 0", "+OK") // or reading it all could evict more
			expectSameData(n.Client, replica.Client)
			Expect(replica.Info("evicted_keys")).To(Equal("0"))
		},
		Entry(nil, "allkeys-lru"), Entry(nil, "allkeys-lfu"), Entry(nil, "allkeys-random"),
		Entry(nil, "volatile-lru"), Entry(nil, "volatile-lfu"), Entry(nil, "volatile-random"), Entry(nil, "volatile-ttl"),
	)

	DescribeTable("evicts the worst keys first",
		func(policy, worstOptions string) {
			n := start(policy)
			script(n.Client, "SET model "+value+"x", "+OK")
			payload := n.Do("DUMP", "model").Text
			for i := range 450 {
				Expect(n.Do(append([]string{"RESTORE", fmt.Sprint("worst", i), "100000", payload}, strings.Fields(worstOptions)...)...).Text).To(Equal("OK"))
			}
			fill(n, "good", 700, " EX 1000")
			Expect(surviving(n, "good")).To(BeNumerically(">", 690))
			Expect(surviving(n, "worst")).To(BeNumerically("<", 350))
		},
		Entry(nil, "allkeys-lru", "IDLETIME 1000"), Entry(nil, "allkeys-lfu", "FREQ 0"), Entry(nil, "volatile-ttl", ""),
	)
})
