// Package moves is the drill of cluster mode. It moves slots to and fro between two shards while clients
// use them, breaks something at an exact step of each move, and accounts for every write, read and slot.
package moves

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"picket/internal/procgroup"
	"picket/internal/slots"
)

const (
	groupSize   = 3
	minPatience = 45 * time.Second
	// tries is how often a round is played before its step counts as one that does not come.
	// A failover that nobody asked for takes a move past the processes that are watched.
	tries = 3
)

// moving is a part of the first shard's slots.
var moving = slots.Range{First: 0, Last: 4095}

// Config says what a drill runs on, and which faults strike at which steps.
type Config struct {
	// Picket is the program's path.
	Picket      string
	WriteSafety string
	// Durable gives the nodes an AOF with appendfsync always. Otherwise one that is killed comes back empty.
	Durable   bool
	DownAfter time.Duration
	Seed      uint64
	Rounds    []Round
	// Progress is told what the drill is doing, and Finished each result.
	Progress func(text string)
	Finished func(Result)
}

// Round is one move, with a fault at one step.
type Round struct {
	Step  Step
	Fault Fault
}

func (r Round) String() string { return r.Fault.Name + " at " + r.Step.Name }

type run struct {
	Config
	cluster  *procgroup.Cluster
	rand     *rand.Rand
	patience time.Duration
	// source has the moving slots, and target is to get them.
	source, target *procgroup.Group
}

// Run plays the rounds on one cluster, up to the first that leaves it in disorder.
// An error means that the drill could not run; what befell the cluster is in the Findings.
func Run(ctx context.Context, config Config) (*Findings, error) {
	config.DownAfter = cmp.Or(config.DownAfter, procgroup.DefaultDownAfter)
	config.Progress(fmt.Sprintf("start two shards of %d data nodes, and %[1]d sentinels", groupSize))
	nodeConfig := []string{"repl-diskless-sync-delay 0"}
	if config.Durable {
		nodeConfig = append(nodeConfig, "appendonly yes", "appendfsync always")
	}
	cluster, err := procgroup.StartCluster(ctx, procgroup.ClusterOptions{Shards: 2, Options: procgroup.Options{
		Nodes: procgroup.PicketServer(config.Picket).Times(groupSize), Sentinels: procgroup.PicketSentinel(config.Picket).Times(groupSize),
		WriteSafety: config.WriteSafety, DownAfter: config.DownAfter, FailoverTimeout: 5 * max(config.DownAfter, time.Second),
		NodeConfig: nodeConfig, Cuttable: true,
	}})
	if err != nil {
		return nil, err
	}
	defer cluster.Close()
	d := &run{
		Config: config, cluster: cluster, rand: rand.New(rand.NewPCG(config.Seed, 0)), patience: minPatience + 10*config.DownAfter,
		source: cluster.Groups()[0], target: cluster.Groups()[1],
	}
	if err := d.within(ctx, d.loadBallast); err != nil {
		return nil, fmt.Errorf("before any fault: %w", err)
	}
	report := &Findings{Format: reportFormat, Seed: config.Seed, WriteSafety: config.WriteSafety, Passed: true}
	for _, round := range config.Rounds {
		result, err := d.playUntilStruck(ctx, round)
		if err != nil {
			return nil, err
		}
		report.Rounds, report.Passed = append(report.Rounds, result), report.Passed && result.Passed
		if config.Finished(result); result.Failure != "" {
			report.Logs = cluster.Logs()
			break
		}
	}
	return report, nil
}

func (d *run) playUntilStruck(ctx context.Context, round Round) (Result, error) {
	for range tries {
		result, struck := (&play{run: d, Round: round}).perform(ctx)
		if ctx.Err() != nil {
			return Result{}, ctx.Err()
		}
		if d.source, d.target = d.target, d.source; struck || !result.Passed {
			return result, nil
		}
	}
	return Result{}, errors.New("no move came to the step " + round.Step.Name)
}

// within runs do with the drill's patience as its deadline.
func (d *run) within(ctx context.Context, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	return do(ctx)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
