// Benchfailover measures Picket's failovers beside Redis's, in one run. `make bench-failover` runs it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"picket/internal/drill"
	"picket/internal/procgroup"
)

const (
	rowSteady     = "steady"
	rowThroughput = "throughput"
	rowCrash      = "crash"
	rowFencedLoss = "fenced-loss"
	rowStarved    = "starved"
	defaultRows   = "kill,freeze,partition,switchover,empty-restart,stale-replica," + rowSteady + "," + rowThroughput
)

// system is a product under test.
type system struct {
	name             string
	server, sentinel procgroup.Program
	writeSafety      string
}

func (s system) config(downAfter time.Duration) drill.Config {
	return drill.Config{Server: s.server, Sentinel: s.sentinel, WriteSafety: s.writeSafety, DownAfter: downAfter}
}

type bench struct {
	picket, peerServer, peerSentinel string
	writeSafety                      string
	runs, parallel                   int
	downAfter, steadyDownAfter       time.Duration
	steady, load                     time.Duration
	turns                            int
	modes                            []string

	peers  []system // none, or the one to compare with
	missed int      // targets
}

func main() {
	var b bench
	rows := flag.String("rows", defaultRows, "what to measure: any drill scenarios, "+rowCrash+" (a kill and a switchover with down-after 30s), "+
		rowFencedLoss+" (how often a kill loses writes), "+rowSteady+" and "+rowStarved+" (false failovers), and "+rowThroughput)
	flag.StringVar(&b.picket, "picket", "bin/picket", "the Picket binary")
	flag.StringVar(&b.peerServer, "peer-server", "redis-server", "the data node to compare with; empty for none")
	flag.StringVar(&b.peerSentinel, "peer-sentinel", "redis-sentinel", "the sentinel to compare with")
	flag.StringVar(&b.writeSafety, "write-safety", "replicated", "Picket's mode in the fault and "+rowSteady+" rows")
	flag.IntVar(&b.runs, "runs", 5, "runs of each fault on each system; the targets are set for 50")
	flag.IntVar(&b.parallel, "parallel", 1, "groups to run side by side in the fault rows; they share the processors")
	flag.DurationVar(&b.downAfter, "down-after", time.Second, "down-after in the fault rows")
	flag.DurationVar(&b.steadyDownAfter, "steady-down-after", 200*time.Millisecond, "down-after in the "+rowSteady+" row")
	flag.DurationVar(&b.steady, "duration", 30*time.Second, "length of the "+rowSteady+" and "+rowStarved+" rows on each system; the target is set for 10m")
	flag.DurationVar(&b.load, "load", 2*time.Second, "length of each "+rowThroughput+" measurement")
	flag.IntVar(&b.turns, "turns", 5, "measurements of each mode in the "+rowThroughput+" row")
	modes := flag.String("modes", "fenced,replicated", "the modes that the "+rowThroughput+" row compares with none")
	flag.Parse()
	b.modes = strings.Split(*modes, ",")

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.run(ctx, strings.Split(*rows, ","))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "benchfailover:", err)
		os.Exit(2)
	}
	if b.missed > 0 {
		fmt.Printf("\nTargets missed: %d\n", b.missed)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context, rows []string) error {
	if min(b.runs, b.parallel, b.turns) < 1 || min(b.downAfter, b.steadyDownAfter, b.steady, b.load) <= 0 {
		return errors.New("counts and durations must be above zero")
	}
	var faults []drill.Scenario
	var others []func(context.Context) error
	measures := map[string]func(context.Context) error{
		rowCrash: b.measureCrashes, rowFencedLoss: b.measureFencedLoss,
		rowSteady: b.measureSteadiness, rowStarved: b.measureStarvation, rowThroughput: b.measureThroughput,
	}
	for _, row := range rows {
		if measure := measures[row]; measure != nil {
			others = append(others, measure)
			continue
		}
		scenario, err := drill.Find(row)
		if err != nil {
			return err
		}
		faults = append(faults, scenario)
	}
	if err := b.introduce(); err != nil {
		return err
	}
	if len(faults) > 0 {
		if err := b.measureFaults(ctx, b.downAfter, faults); err != nil {
			return err
		}
	}
	for _, measure := range others {
		if err := measure(ctx); err != nil {
			return err
		}
	}
	return nil
}

// introduce prints what is measured, and on what.
func (b *bench) introduce() error {
	programs := []string{b.picket}
	if b.peerServer != "" {
		programs = append(programs, b.peerServer)
		b.peers = []system{{name: b.peerServer, server: procgroup.Command(b.peerServer), sentinel: procgroup.Command(b.peerSentinel)}}
	}
	for _, program := range programs {
		version, err := exec.Command(program, "--version").Output()
		if err != nil {
			return fmt.Errorf("running %s: %w", program, err)
		}
		fmt.Print(string(version))
	}
	fmt.Printf("%s/%s, %d processors; three data nodes and three sentinels on loopback\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	return nil
}

func (b *bench) ours(writeSafety string) system {
	return system{"picket " + writeSafety, procgroup.PicketServer(b.picket), procgroup.PicketSentinel(b.picket), writeSafety}
}

func (b *bench) systems() []system { return append([]system{b.ours(b.writeSafety)}, b.peers...) }

// judge words a target, and counts it if it was missed.
func (b *bench) judge(met bool, target string) string {
	if met {
		return "met: " + target
	}
	b.missed++
	return "MISSED: " + target
}

func newTable(title, header string) *tabwriter.Writer {
	fmt.Printf("\n%s\n", title)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	return table
}

func printTable(title, header string, lines []string) error {
	table := newTable(title, header)
	fmt.Fprintln(table, strings.Join(lines, "\n"))
	return table.Flush()
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, "  "+format+"\n", args...) }
