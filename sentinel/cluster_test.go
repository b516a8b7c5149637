package sentinel_test

import (
	"fmt"
	"io"
	"net/http"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/slots"
	"picket/internal/testkit"
)

var _ = Describe("A sentinel of a cluster", func() {
	It("learns it from a primary, shows it, and remembers it when that is gone", func() {
		node := testkit.StartPicket("--cluster-enabled", "yes", "--write-safety", "fenced")
		web := "127.0.0.1:" + strconv.Itoa(testkit.FreePort())
		f := start("http-listen "+web, fmt.Sprintf("sentinel monitor shard 127.0.0.1 %d 1", node.Port))
		c, events, primary := f.dial(), f.dial(), node.Dial()
		get := func(path string) (string, error) {
			response, err := http.Get("http://" + web + path)
			if err != nil {
				return "", err
			}
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			return string(body), err
		}
		Expect(c.Ask("SENTINEL CLUSTER shard")).To(Equal("nil"))
		Expect(c.Ask("SENTINEL CLUSTER other")).To(Equal("-ERR No such master with that name"))
		events.Do("SUBSCRIBE", "+slots")

		join := &slots.Join{Cluster: slots.NewID(), Shard: slots.NewID(), Name: "shard"}
		join.Table = slots.Assign(slots.All(), slots.Entry{Owner: join.Shard, Version: 1})
		Eventually(func() string { return primary.Do(slots.ShardCommand, "JOIN", slots.Encode(join)).Text }).Should(ContainSubstring(string(join.Shard)))
		Expect(events.Next()).To(ContainSubstring("master shard 127.0.0.1 %d #cluster %s", node.Port, join.Cluster))
		isTheCluster := And(HaveField("Cluster", join.Cluster), HaveField("You", join.Shard), HaveField("Table", join.Table),
			HaveField("Shards", HaveExactElements(HaveField("Primary.Addr.Port", node.Port))))
		Expect(slots.Decode[slots.Handout](c.Do("SENTINEL", "CLUSTER", "shard").Text)).To(isTheCluster)
		Expect(c.Ask("SENTINEL CLUSTER main")).To(Equal("nil"))

		Eventually(primary.Ask).WithArguments("SET k v").Should(Equal("+OK"))
		Eventually(get).WithArguments("/metrics").Should(And(
			ContainSubstring("picket_sentinel_cluster_slots_assigned{cluster=%q} 16384", join.Cluster),
			ContainSubstring(`picket_sentinel_shard_keys{cluster=%q,group="shard"} 1`, join.Cluster),
		))
		Expect(get("/state.json?group=shard")).To(ContainSubstring(`"ranges":[[0,16383]]`))
		Expect(get("/state.json?group=main")).NotTo(ContainSubstring(`"cluster"`))

		node.Kill()
		f.restart()
		Expect(slots.Decode[slots.Handout](f.dial().Do("SENTINEL", "CLUSTER", "shard").Text)).To(isTheCluster)
		Expect(get("/metrics")).To(ContainSubstring("picket_sentinel_cluster_slots_down{cluster=%q} 16384", join.Cluster))
	})
})
