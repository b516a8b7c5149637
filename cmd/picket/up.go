package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/drill"
	"picket/internal/procgroup"
	"picket/internal/proxy"
)

const (
	upSize = 3
	// upRestartDelay is long enough for a failover to finish first.
	upRestartDelay = 5 * time.Second
	upStopTimeout  = 15 * time.Second
	// upEchoWindow is how long the same news from another sentinel is not repeated.
	upEchoWindow = 2 * time.Second
)

func newUpCommand() *cobra.Command {
	var (
		dir    string
		first  firstPorts
		shards int
	)
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run a primary, two replicas and three sentinels on this machine",
		Long: `Run three data nodes and three sentinels as separate processes on loopback, with write-safety replicated,
and show failovers as they happen. A proxy gives plain clients one address for whichever node is the primary.
A process that dies is started again after five seconds. Ctrl-C stops them all.
With --shards, it runs a cluster of that many such groups, under the same three sentinels.

Data, configs and logs stay in --dir, and the next "picket up" there carries on with them, on the same ports.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("shards") && (shards < 1 || shards > upMaxShards) {
				return usageError(fmt.Errorf("--shards takes 1 to %d", upMaxShards))
			}
			layout, err := loadLayout(dir, first, shards, cmd.Flags().Changed)
			if err == nil {
				err = (&localGroup{out: cmd.OutOrStdout(), layout: layout}).run(cmd.Context(), dir)
			}
			if errors.Is(err, procgroup.ErrPortTaken) {
				return fmt.Errorf("%w\nStop what is using it (another \"picket up\"?), or choose other ports with --port, --sentinel-port, --http-port and --proxy-port and a new --dir", err)
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&dir, "dir", "picket-data", "`folder` for data, configs and logs")
	flags.IntVar(&shards, "shards", 0, "run a cluster of this many groups")
	flags.Uint16Var(&first.node, "port", upNodePort, "first of the data nodes' ports, three for each group; 0 picks free ones")
	flags.Uint16Var(&first.sentinel, "sentinel-port", 27379, "first of three ports for the sentinels; 0 picks free ones")
	flags.Uint16Var(&first.http, "http-port", 9379, "first of the ports for metrics and the live page, one for each process; 0 picks free ones")
	flags.Uint16Var(&first.proxy, "proxy-port", 0, "port of the proxy (default: 7378 with the default --port, or else a free one)")
	return cmd
}

// localGroup is the group of `picket up`, and its commentary.
type localGroup struct {
	out    io.Writer
	layout upLayout
	shards []*procgroup.Group // or else the one group

	mu    sync.Mutex
	group *procgroup.Group // nil while starting and stopping, when events are not news
	told  map[string]time.Time
}

func (l *localGroup) run(ctx context.Context, dir string) error {
	server, err := ownProgram("server")
	if err != nil {
		return err
	}
	sentinel, err := ownProgram("sentinel")
	if err != nil {
		return err
	}
	group, err := l.start(ctx, procgroup.Options{
		Nodes:       server.Times(upSize),
		Sentinels:   sentinel.Times(upSize),
		WriteSafety: "replicated",
		NodeConfig:  []string{"appendonly yes"},
		ConfigFor:   func(p *procgroup.Process) []string { return []string{"http-listen " + l.layout.httpAddr(p)} },
		Dir:         dir,
		Ports:       l.layout.Ports,
		OnEvent:     l.tell,
	})
	if ctx.Err() != nil && err != nil {
		return nil
	}
	if err != nil {
		return err
	}
	defer group.Close()
	stopProxy, err := l.startProxy(group)
	if err != nil {
		return err
	}
	defer stopProxy()
	if err := l.introduce(ctx, group, server.Command[0]); err != nil {
		return err
	}
	l.watch(group)
	var wg sync.WaitGroup
	for _, p := range group.Processes() {
		wg.Go(func() { l.supervise(ctx, p) })
	}
	wg.Wait()
	l.watch(nil)
	stopProxy()
	return l.stop(group)
}

// start returns a group that has every process.
func (l *localGroup) start(ctx context.Context, opts procgroup.Options) (*procgroup.Group, error) {
	if l.layout.Shards == 0 {
		fmt.Fprintln(l.out, "Starting three data nodes and three sentinels...")
		group, err := procgroup.Start(ctx, opts)
		l.shards = []*procgroup.Group{group}
		return group, err
	}
	fmt.Fprintf(l.out, "Starting %d data nodes and three sentinels...\n", upSize*l.layout.Shards)
	cluster, err := procgroup.StartCluster(ctx, procgroup.ClusterOptions{Options: opts, Shards: l.layout.Shards, Created: l.layout.Created})
	if err != nil {
		return nil, err
	}
	l.shards, l.layout.Created = cluster.Groups(), true
	if err := l.layout.save(filepath.Join(opts.Dir, layoutFile)); err != nil {
		cluster.Close()
		return nil, err
	}
	return cluster.Group, nil
}

func (l *localGroup) startProxy(group *procgroup.Group) (stop func(), err error) {
	addr := procgroup.Port{Number: l.layout.Proxy}.Addr()
	if _, stop, err = proxy.Start(addr, proxy.Options{Group: group.Name(), Sentinels: group.SentinelAddrs()}); err != nil {
		return nil, fmt.Errorf("proxy: %w", err)
	}
	job := "follows the primary"
	if l.layout.Shards > 0 {
		job = "routes by slot"
	}
	fmt.Fprintf(l.out, "\nConnect:  redis-cli -p %d   (a proxy at %s, which %s)\n", l.layout.Proxy, addr, job)
	return stop, nil
}

func (l *localGroup) introduce(ctx context.Context, group *procgroup.Group, self string) error {
	var primaries []*procgroup.Process
	var addrs []string
	for _, shard := range l.shards {
		primary, err := shard.Primary(ctx)
		if err != nil {
			return err
		}
		primaries, addrs = append(primaries, primary), append(addrs, primary.Addr)
	}
	table := tabwriter.NewWriter(l.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n  NAME\tROLE\tADDRESS\tPID\tMETRICS")
	for _, p := range group.Processes() {
		role := "replica"
		if slices.Contains(primaries, p) {
			role = "primary"
		} else if p.Sentinel {
			role = "sentinel"
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%d\thttp://%s/metrics\n", p, role, p.Addr, p.PID(), l.layout.httpAddr(p))
	}
	sentinel, primary := group.Sentinels()[0], primaries[0]
	if l.layout.Shards == 0 {
		fmt.Fprintf(table, "\nSentinel clients:\tgroup %q at %s\n", group.Name(), strings.Join(group.SentinelAddrs(), ","))
		fmt.Fprintf(table, "The primary now:\tredis-cli -p %s\n", primary.Port())
	} else {
		fmt.Fprintf(table, "\nCluster clients:\t%s\n", strings.Join(addrs, ","))
		fmt.Fprintf(table, "Without the proxy:\tredis-cli -c -p %s\n", primary.Port())
	}
	if n := len(l.shards); n > 1 {
		fmt.Fprintf(table, "Try a move:\t%s cluster move --slots 0-999 --to %s -s %s\n", self, l.shards[n-1].Name(), sentinel.Addr)
	}
	fmt.Fprintf(table, "Live page:\thttp://%s/\n", l.layout.httpAddr(sentinel))
	fmt.Fprintf(table, "Status:\t%s status -s %s\n", self, sentinel.Addr)
	fmt.Fprintf(table, "Try a failover:\tkill -9 %d\n", primary.PID())
	fmt.Fprintf(table, "Data and logs:\t%s\n", group.Options().Dir)
	fmt.Fprintln(table, "\nReady. Events follow; Ctrl-C stops everything.")
	return table.Flush()
}

func (l *localGroup) watch(group *procgroup.Group) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.group, l.told = group, map[string]time.Time{}
}

func (l *localGroup) tell(e procgroup.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.group == nil {
		return
	}
	if step, ok := drill.Describe(l.group, e); ok && e.Time.Sub(l.told[step.Key]) > upEchoWindow {
		l.told[step.Key] = e.Time
		l.say("%s", step.Text)
	}
}

func (l *localGroup) say(format string, args ...any) {
	fmt.Fprintf(l.out, "%s  %s\n", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// supervise starts p again whenever it ends, until ctx does.
func (l *localGroup) supervise(ctx context.Context, p *procgroup.Process) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.Done():
		}
		l.say("%s has ended; starting it again in %s", p, upRestartDelay)
		select {
		case <-ctx.Done():
			return
		case <-time.After(upRestartDelay):
		}
		if err := p.Start(ctx); err == nil {
			l.say("%s runs again, as pid %d", p, p.PID())
		} else if ctx.Err() == nil {
			l.say("%v", err)
		}
	}
}

// stop ends the sentinels first, so that they do not fail over a primary that is only shutting down.
func (l *localGroup) stop(group *procgroup.Group) error {
	fmt.Fprintln(l.out, "\nStopping...")
	ctx, cancel := context.WithTimeout(context.Background(), upStopTimeout)
	defer cancel()
	err := errors.Join(procgroup.StopAll(ctx, group.Sentinels()...), procgroup.StopAll(ctx, group.Nodes()...))
	fmt.Fprintln(l.out, "Stopped. The data is in", group.Options().Dir)
	return err
}
