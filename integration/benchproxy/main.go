// Benchproxy compares the CPU time that picket proxy and HAProxy take per operation, in turns, in front of one primary.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"text/tabwriter"
	"time"

	"picket/internal/inspect"
	"picket/internal/launch"
	"picket/internal/procgroup"
)

// load is one row: redis-benchmark's SET and then its GET, so many of each.
type load struct {
	name                          string
	clients, depth, size, howMany int
}

var loads = []load{
	{"50 clients", 50, 1, 16, 50_000},
	{"50 clients, pipelines of 16", 50, 16, 16, 640_000},
	{"1 client", 1, 1, 16, 10_000},
	{"50 clients, 16 kB values", 50, 1, 16 << 10, 20_000},
}

// haproxyConfig is plain TCP forwarding, without the health checks that would find a primary.
const haproxyConfig = `defaults
  mode tcp
  timeout connect 2s
  timeout client 1h
  timeout server 1h
listen primary
  bind %s
  server node %s
`

type bench struct {
	picket, haproxy string
	rounds          int
	scale           float64
	group           *procgroup.Group
}

func main() {
	var b bench
	flag.StringVar(&b.picket, "picket", "bin/picket", "the program to measure")
	flag.StringVar(&b.haproxy, "haproxy", "haproxy", "its peer")
	flag.IntVar(&b.rounds, "rounds", 3, "turns for each; the median counts")
	flag.Float64Var(&b.scale, "scale", 1, "multiplies the number of operations")
	flag.Parse()
	if err := b.run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "benchproxy:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context) (err error) {
	if b.rounds < 1 || b.scale <= 0 {
		return errors.New("-rounds and -scale must be above zero")
	}
	b.group, err = procgroup.Start(ctx, procgroup.Options{
		Nodes: procgroup.PicketServer(b.picket).Times(1), Sentinels: procgroup.PicketSentinel(b.picket).Times(1),
		WriteSafety: "none", DownAfter: time.Minute,
	})
	if err != nil {
		return err
	}
	defer b.group.Close()
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "LOAD\tPICKET µs CPU/op\tHAPROXY µs CPU/op\tRATIO")
	for _, l := range loads {
		l.howMany = max(int(float64(l.howMany)*b.scale), l.clients*l.depth)
		var costs [2][]float64
		for turn := range 2 * b.rounds {
			cost, err := b.measure(ctx, l, turn%2 == 0)
			if err != nil {
				return fmt.Errorf("%s: %w", l.name, err)
			}
			costs[turn%2] = append(costs[turn%2], cost)
		}
		ours, theirs := median(costs[0]), median(costs[1])
		fmt.Fprintf(table, "%s\t%.2f\t%.2f\t%.2f\n", l.name, ours, theirs, ours/theirs)
	}
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (b *bench) command(addr string, ours bool) (*exec.Cmd, error) {
	if ours {
		return exec.Command(b.picket, "proxy", b.group.Name(), "-s", b.group.SentinelAddrs()[0], "--listen", addr), nil
	}
	path := filepath.Join(b.group.Options().Dir, "haproxy.cfg")
	return exec.Command(b.haproxy, "-db", "-f", path), os.WriteFile(path, fmt.Appendf(nil, haproxyConfig, addr, b.group.Nodes()[0].Addr), 0o600)
}

// measure returns the microseconds of user and system time per operation, over a new proxy's whole life.
func (b *bench) measure(ctx context.Context, l load, ours bool) (float64, error) {
	port, err := procgroup.ClaimPort(0)
	if err != nil {
		return 0, err
	}
	defer port.Release()
	cmd, err := b.command(port.Addr(), ours)
	if err != nil {
		return 0, err
	}
	proxy, err := launch.Start(cmd)
	if err != nil {
		return 0, err
	}
	err = drive(ctx, port, l)
	proxy.Signal(syscall.SIGTERM)
	used := proxy.Wait().UserTime() + proxy.Wait().SystemTime()
	return float64(used.Microseconds()) / float64(2*l.howMany), err
}

func drive(ctx context.Context, port procgroup.Port, l load) error {
	err := procgroup.Poll(ctx, func() error {
		c := inspect.Access{}.NodeClient(port.Addr())
		defer c.Close()
		return c.Ping(ctx).Err()
	})
	if err != nil {
		return err
	}
	n := strconv.Itoa
	out, err := exec.Command("redis-benchmark", "-p", n(port.Number), "-t", "set,get", "-q",
		"-c", n(l.clients), "-P", n(l.depth), "-d", n(l.size), "-n", n(l.howMany)).CombinedOutput()
	if err != nil {
		return fmt.Errorf("redis-benchmark: %w: %s", err, out)
	}
	return nil
}
