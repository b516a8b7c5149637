package clients

import (
	"context"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"

	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = It("go-redis's Ring spreads keys over three groups, and two keep serving while one fails over", func(ctx SpecContext) {
	g := startGroup()
	groups := map[string]string{g.Name(): g.Name()}
	for _, name := range []string{"second", "third"} {
		primary := testkit.StartPicket("--write-safety", "replicated")
		port := strconv.Itoa(primary.Port)
		testkit.StartPicket("--write-safety", "replicated", "--replicaof", "127.0.0.1", port)
		for _, s := range g.Sentinels() {
			Expect(s.Do(ctx, "SENTINEL", "MONITOR", name, "127.0.0.1", port, "2").Err()).To(Succeed())
		}
		Eventually(func() string { return primary.Dial().Ask("DEL nothing") }).Should(Equal(":0"))
		groups[name] = name
	}
	ring := redis.NewRing(&redis.RingOptions{
		Addrs: groups,
		NewClient: func(shard *redis.Options) *redis.Client {
			return redis.NewFailoverClient(&redis.FailoverOptions{MasterName: shard.Addr, SentinelAddrs: g.SentinelAddrs()})
		},
		// Otherwise the Ring would move a failing group's keys to the others.
		HeartbeatFn: func(context.Context, *redis.Client) bool { return true },
	})
	DeferCleanup(ring.Close)

	var failing, elsewhere []string
	old := grouptest.Settle(g)
	for i := range 90 {
		key := strconv.Itoa(i)
		Expect(ring.Set(ctx, key, key, 0).Err()).To(Succeed())
		if old.Do(ctx, "EXISTS", key).Val() == int64(1) {
			failing = append(failing, key)
		} else {
			elsewhere = append(elsewhere, key)
		}
	}
	Expect(len(failing)).To(BeNumerically("~", 30, 20))

	served := produce(func(_ context.Context, name string) error {
		n, _ := strconv.Atoi(name)
		key := elsewhere[n%len(elsewhere)]
		Expect(ring.Set(context.Background(), key, key, 0).Err()).To(Succeed())
		return nil
	})
	crash(g)
	expectProgress(served)
	for _, key := range append(failing, elsewhere...) {
		Eventually(func() string { return ring.Get(ctx, key).Val() }).Should(Equal(key))
	}
})
