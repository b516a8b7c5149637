package sentinel_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	"github.com/redis/go-redis/v9"
	"github.com/rs/zerolog"

	"picket/sentinel"
	"picket/server"
)

// A data node and a sentinel that watches it, both on free ports, with a client that finds one through the other.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "picket")
	check(err)
	defer os.RemoveAll(dir)

	nodeConfig, err := server.ParseConfig("--bind", "127.0.0.1", "--port", "0", "--dir", dir, "--save", "", "--write-safety", "none")
	check(err)
	node, err := server.New(nodeConfig, zerolog.Nop())
	check(err)
	defer node.Close()
	check(node.Start(ctx))

	host, port, err := net.SplitHostPort(node.Addr().String())
	check(err)
	cfg, err := sentinel.ParseConfig("--bind", "127.0.0.1", "--port", "0", "--dir", dir, "--sentinel", "monitor", "main", host, port, "1")
	check(err)
	watcher, err := sentinel.New(cfg, zerolog.Nop())
	check(err)
	defer watcher.Close()
	check(watcher.Start(ctx))

	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: []string{watcher.Addr().String()}})
	defer client.Close()
	fmt.Println(client.Incr(ctx, "visits").Result())
	// Output: 1 <nil>
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
