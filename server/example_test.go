package server_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/redis/go-redis/v9"
	"github.com/rs/zerolog"

	"picket/server"
)

// A node for a test: on a free port, in a folder of its own, and without snapshots.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "picket")
	check(err)
	defer os.RemoveAll(dir)

	cfg, err := server.ParseConfig("--bind", "127.0.0.1", "--port", "0", "--dir", dir, "--save", "")
	check(err)
	node, err := server.New(cfg, zerolog.Nop())
	check(err)
	defer node.Close()
	check(node.Start(ctx))

	client := redis.NewClient(&redis.Options{Addr: node.Addr().String()})
	defer client.Close()
	check(client.Set(ctx, "greeting", "hello", 0).Err())
	fmt.Println(client.Get(ctx, "greeting").Result())
	// Output: hello <nil>
}

// Start tells why the data could not be loaded.
func ExampleServer_Start() {
	dir, err := os.MkdirTemp("", "picket")
	check(err)
	defer os.RemoveAll(dir)
	check(os.WriteFile(filepath.Join(dir, "dump.rdb"), []byte("not a snapshot"), 0o600))

	cfg, err := server.ParseConfig("--bind", "127.0.0.1", "--port", "0", "--dir", dir)
	check(err)
	node, err := server.New(cfg, zerolog.Nop())
	check(err)
	defer node.Close()
	fmt.Println("started:", node.Start(context.Background()) == nil)
	// Output: started: false
}

// The end of Start's context shuts the node down as SIGTERM does, which here means with a snapshot.
func ExampleServer_Wait() {
	dir, err := os.MkdirTemp("", "picket")
	check(err)
	defer os.RemoveAll(dir)

	cfg, err := server.ParseConfig("--bind", "127.0.0.1", "--port", "0", "--dir", dir)
	check(err)
	node, err := server.New(cfg, zerolog.Nop())
	check(err)
	ctx, shutDown := context.WithCancel(context.Background())
	check(node.Start(ctx))

	shutDown()
	check(node.Wait())
	snapshot, err := os.Stat(filepath.Join(dir, "dump.rdb"))
	check(err)
	fmt.Println(snapshot.Name())
	// Output: dump.rdb
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
