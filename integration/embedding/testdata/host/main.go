// Host embeds Picket as another module would, in the folder that it is given, and prints what it sees.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"os"
	"strings"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/sentinel"
	"picket/server"
)

var (
	ctx      = context.Background()
	anywhere = []string{"--bind", "127.0.0.1", "--port", "0"}
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func ask(addr net.Addr, command string) string {
	conn := must(net.Dial(addr.Network(), addr.String()))
	defer conn.Close()
	must(fmt.Fprintf(conn, "%s\r\n", command))
	return strings.TrimSpace(must(bufio.NewReader(conn).ReadString('\n')))
}

type service interface {
	Start(context.Context) error
	Addr() net.Addr
	Close() error
	Wait() error
}

func ping(title string, s service) {
	check(s.Start(ctx))
	fmt.Printf("%s: %s %s\n", title, s.Addr().(*net.TCPAddr).IP, ask(s.Addr(), "PING"))
	check(s.Close())
	check(s.Wait())
}

func node(args ...string) *server.Server {
	return must(server.New(must(server.ParseConfig(append(args, anywhere...)...)), zerolog.Nop()))
}

// ownFS shows that an FS can be written outside Picket.
type ownFS struct{ aof.FS }

func (o ownFS) OpenFile(path string, flag int, perm fs.FileMode) (aof.File, error) {
	return o.FS.OpenFile(path, flag, perm)
}

func main() {
	check(os.Chdir(os.Args[1]))
	ping("zero node", must(server.New(&server.Config{}, zerolog.Nop())))
	ping("nil node", must(server.New(nil, zerolog.Logger{})))
	ping("zero sentinel", must(sentinel.New(&sentinel.Config{}, zerolog.Nop())))
	ping("parsed node", node())
	ping("parsed sentinel", must(sentinel.New(must(sentinel.ParseConfig(anywhere...)), zerolog.Nop())))
	ping("loaded node", must(server.New(must(server.LoadConfig(anywhere...)), zerolog.Nop())))
	ping("loaded sentinel", must(sentinel.New(must(sentinel.LoadConfig(anywhere...)), zerolog.Nop())))

	local := node("--unixsocket", "s")
	fmt.Println("socket only:", local.Addr().Network())
	check(local.Close())

	check(os.WriteFile("dump.rdb", []byte("REDIS0010 and then nonsense"), 0o600))
	fmt.Println("corrupt dump:", node().Start(ctx))
	check(os.Remove("dump.rdb"))

	logging := node("--appendonly", "yes", "--appendfsync", "always")
	check(logging.Start(ctx))
	fmt.Println("second start:", logging.Start(ctx))
	closed := node()
	check(closed.Close())
	fmt.Println("start after close:", closed.Start(ctx))

	ask(logging.Addr(), "SET k v")
	_, err := aof.Open(aof.In("."))
	fmt.Println("log in use:", errors.Is(err, aof.ErrLocked))
	check(logging.Close())
	var commands []string
	must(aof.Check(ownFS{aof.OS}, aof.In(".").ManifestPath(), aof.Replay{
		Snapshot: func(in *bufio.Reader) error { _, err := io.Copy(io.Discard, in); return err },
		Command:  func(_ int, args [][]byte) error { commands = append(commands, fmt.Sprintf("%s", args)); return nil },
	}))
	fmt.Println("logged:", commands)
}
