// Command bench measures Picket beside redis-server, in turns in one run, and
// prints medians, spread and ratios as a Markdown table. It needs Linux and redis-benchmark.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A scenario starts servers of one kind and takes some measures. It runs once for each kind in each round.
type scenario struct {
	// name is a family, or a family, a slash and one of its members.
	name string
	run  func(*trial)
	// unpinnedToo repeats it with the processes left to the scheduler.
	unpinnedToo bool
}

var scenarios = slices.Concat([]scenario{
	{"pipelined", pipelinedStrings, true},
	{"unpipelined", unpipelinedStrings, true},
}, otherCommands(), []scenario{
	{"script", shortScript, true},
}, scriptScenarios(), largeScenarios(), requestScenarios, clusterScenarios, []scenario{
	{"mixed", mixedLoad, false},
	{"replicated", replicatedWrites, true},
	{"distant", distantReplicas, false},
	{"aof", loggedWrites, true},
	{"memory", memoryPerItem, false},
	{"start", startAndSync, true},
	{"snapshot", snapshotMemory, false},
	{"pauses", pauses, true},
	{"connections", manyConnections, false},
	{"churn", churn, false},
	{"sentinel/20", func(t *trial) { watchGroups(t, 20) }, false},
	{"sentinel/200", func(t *trial) { watchGroups(t, 200) }, false},
})

type options struct {
	picket, peer    string
	rounds          int
	keys, largeKeys int
}

func main() {
	var opts options
	flag.StringVar(&opts.picket, "picket", "bin/picket", "Picket's binary")
	flag.StringVar(&opts.peer, "peer", "redis-server", "the server to compare with")
	flag.IntVar(&opts.rounds, "rounds", 3, "how often each server takes each measure")
	flag.IntVar(&opts.keys, "keys", 1_000_000, "keys in most scenarios")
	flag.IntVar(&opts.largeKeys, "large-keys", 10_000_000, "keys in the scenario \"pauses\"")
	names := make([]string, len(scenarios))
	for i, s := range scenarios {
		names[i] = s.name
	}
	only := flag.String("only", ".*", "a regular expression for the whole names of the scenarios to run, or for what is before the slash: "+strings.Join(slices.Compact(names), ", "))
	pinnedOnly := flag.Bool("pinned-only", false, "leave out the unpinned repeats")
	flag.Parse()
	if err := run(opts, *only, *pinnedOnly); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(opts options, only string, pinnedOnly bool) error {
	wanted, err := regexp.Compile("^(" + only + ")$")
	for _, program := range []string{opts.picket, opts.peer, "redis-benchmark", "taskset"} {
		_, missing := exec.LookPath(program)
		err = errors.Join(err, missing)
	}
	if err != nil {
		return err
	}
	fmt.Printf("| Measure | Picket | %s | Ratio |\n|---|---|---|---|\n", opts.peer)
	for _, s := range scenarios {
		if family, _, _ := strings.Cut(s.name, "/"); !wanted.MatchString(s.name) && !wanted.MatchString(family) {
			continue
		}
		if err := compare(opts, s, true); err != nil {
			return err
		}
		if s.unpinnedToo && !pinnedOnly {
			if err := compare(opts, s, false); err != nil {
				return err
			}
		}
	}
	return nil
}

// compare runs a scenario's rounds and prints its rows.
func compare(opts options, s scenario, pinned bool) error {
	var order []string
	var results [2]map[string][]float64
	for round := range opts.rounds {
		for turn := range 2 {
			side := (round + turn) % 2 // neither always goes first
			t := &trial{options: opts, isPicket: side == 0, pinned: pinned}
			t.report = func(measure string, value float64) {
				if !slices.Contains(order, measure) {
					order = append(order, measure)
				}
				if results[side] == nil {
					results[side] = map[string][]float64{}
				}
				results[side][measure] = append(results[side][measure], value)
			}
			if err := t.perform(s.run); err != nil {
				return fmt.Errorf("%s, %s: %w", s.name, t.program()[0], err)
			}
		}
	}
	for _, measure := range order {
		ours, theirs := results[0][measure], results[1][measure]
		if !pinned {
			measure += ", unpinned"
		}
		if theirs == nil {
			fmt.Printf("| %s | %s | | |\n", measure, summary(ours))
			continue
		}
		fmt.Printf("| %s | %s | %s | %.2f |\n", measure, summary(ours), summary(theirs), medianRatio(ours, theirs))
	}
	return nil
}

// medianRatio compares round by round, since a machine's speed drifts.
func medianRatio(ours, theirs []float64) float64 {
	ratios := make([]float64, len(ours))
	for round := range ours {
		ratios[round] = ours[round] / theirs[round]
	}
	return median(ratios)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// summary gives the median and the range.
func summary(values []float64) string {
	places := 2
	if m := median(values); m >= 100 {
		places = 0
	} else if m >= 10 {
		places = 1
	}
	format := func(f float64) string { return strconv.FormatFloat(f, 'f', places, 64) }
	return fmt.Sprintf("%s (%s–%s)", format(median(values)), format(slices.Min(values)), format(slices.Max(values)))
}
