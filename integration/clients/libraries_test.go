package clients

import (
	"context"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"picket/internal/procgroup"
)

// A writer adds members to the set "written", and returns those that were acknowledged.
type writer func(*procgroup.Group) (acknowledged func() []string)

func goRedis(connect func(*redis.FailoverOptions) redis.UniversalClient) writer {
	return func(g *procgroup.Group) func() []string {
		client := connect(g.FailoverOptions())
		DeferCleanup(client.Close)
		return produce(func(ctx context.Context, name string) error { return client.SAdd(ctx, "written", name).Err() })
	}
}

func rueidisWriter(g *procgroup.Group) func() []string {
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: g.SentinelAddrs(), Sentinel: rueidis.SentinelOption{MasterSet: g.Name()}})
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(client.Close)
	return produce(func(ctx context.Context, name string) error {
		// It counts only once the client-side cache has been told of it.
		cached := func() (bool, error) {
			return client.DoCache(ctx, client.B().Sismember().Key("written").Member(name).Cache(), time.Minute).AsBool()
		}
		_, _ = cached()
		if err := client.Do(ctx, client.B().Sadd().Key("written").Member(name).Build()).Error(); err != nil {
			return err
		}
		return procgroup.Poll(ctx, func() error {
			if found, err := cached(); err != nil || found {
				return err
			}
			return rueidis.Nil
		})
	})
}

func program(interpreter, file string) writer {
	return func(g *procgroup.Group) func() []string {
		printed := runProgram(g, interpreter, file)
		return func() []string { return printed("wrote") }
	}
}

var _ = DescribeTable("a client library finds the primary, follows a switchover and a crash, and loses nothing",
	func(ctx SpecContext, start writer) {
		installed("go")
		g := startGroup()
		acknowledged := start(g)
		primary := throughFailovers(g, acknowledged)
		wanted := acknowledged()
		members, err := primary.Do(ctx, "SMEMBERS", "written").StringSlice()
		Expect(err).NotTo(HaveOccurred())
		Expect(missing(wanted, members)).To(BeEmpty())
	},
	Entry("go-redis FailoverClient", goRedis(func(o *redis.FailoverOptions) redis.UniversalClient { return redis.NewFailoverClient(o) })),
	Entry("go-redis FailoverClusterClient", goRedis(func(o *redis.FailoverOptions) redis.UniversalClient { return redis.NewFailoverClusterClient(o) })),
	Entry("rueidis, with its cache", writer(rueidisWriter)),
	Entry("ioredis", program("node", "ioredis.mjs")),
	Entry("node-redis", program("node", "node-redis.mjs")),
	Entry("redis-py", program("/usr/bin/python3", "writer.py")),
	Entry("redis-rb", program("ruby", "writer.rb")),
)
