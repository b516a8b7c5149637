package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"picket/internal/drill"
)

// The targets for silence, which are added to down-after.
const (
	medianAllowance drill.Millis = 150
	worstAllowance  drill.Millis = 400
)

func (b *bench) measureFaults(ctx context.Context, downAfter time.Duration, scenarios []drill.Scenario) error {
	systems := b.systems()
	rows := make([][]drill.Row, len(scenarios))
	for i, scenario := range scenarios {
		var err error
		if rows[i], err = b.playFault(ctx, scenario, systems, func(s system) drill.Config { return s.config(downAfter) }); err != nil {
			return err
		}
	}
	table := newTable(fmt.Sprintf("Longest gap in writes: down-after %s, %d runs each, %d at a time", downAfter, b.runs, b.parallel),
		"FAULT\tSYSTEM\tMEDIAN\tWORST\tMEDIAN/PEER'S\tLOST WRITES\tFAILED RUNS\tTARGET")
	for _, bySystem := range rows {
		for i, row := range bySystem {
			ratio, verdict := "", ""
			if i == 0 {
				verdict = b.judgeFault(row, drill.Millis(downAfter.Milliseconds()))
			}
			if i == 0 && len(bySystem) > 1 {
				ratio = fmt.Sprintf("%.2f", float64(row.MedianGap/bySystem[1].MedianGap))
			}
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%d\t%s\n",
				row.Scenario, systems[i].name, row.MedianGap, row.WorstGap, ratio, row.Lost(), row.Failed, verdict)
		}
	}
	return table.Flush()
}

// playFault takes the systems in turns, so that a change in the machine's load falls on all alike.
func (b *bench) playFault(ctx context.Context, scenario drill.Scenario, systems []system, configure func(system) drill.Config) ([]drill.Row, error) {
	results := make([][]drill.Result, len(systems))
	for i := range results {
		results[i] = make([]drill.Result, b.runs)
	}
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(b.parallel)
	for run := range b.runs {
		for i, s := range systems {
			tasks.Go(func() error {
				config := configure(s)
				// Redis takes up to 20 s to take an old primary back, which is no part of the gap.
				config.SkipRejoin, config.Seed = true, uint64(run)
				result, err := drill.Run(ctx, config, staggered(scenario))
				if err != nil {
					return fmt.Errorf("%s on %s: %w", scenario.Name, s.name, err)
				}
				progress("%s %d/%d, %s: gap %s %s", scenario.Name, run+1, b.runs, s.name, result.Gap, strings.Join(result.Problems, "; "))
				result.Ledger = nil
				results[i][run] = result
				return nil
			})
		}
	}
	if err := tasks.Wait(); err != nil {
		return nil, err
	}
	rows := make([]drill.Row, len(systems))
	for i := range rows {
		rows[i] = drill.Summarise(results[i])
	}
	return rows, nil
}

// staggered delays the fault at random, or it would always fall at the same point between two pings.
func staggered(scenario drill.Scenario) drill.Scenario {
	play := scenario.Play
	scenario.Play = func(s *drill.Stage) {
		s.Sleep(time.Duration(s.Rand.Int64N(int64(time.Second))))
		play(s)
	}
	return scenario
}

func (b *bench) judgeFault(row drill.Row, downAfter drill.Millis) string {
	met, targets := true, []string{}
	if b.writeSafety == "replicated" {
		met, targets = row.Failed == 0, append(targets, "no loss")
	}
	switch row.Scenario {
	case "kill":
		met = met && row.MedianGap <= crashTarget
		targets = append(targets, fmt.Sprint("median <= ", crashTarget))
	case "freeze", "partition":
		median, worst := downAfter+medianAllowance, downAfter+worstAllowance
		met = met && row.MedianGap <= median && row.WorstGap <= worst
		targets = append(targets, fmt.Sprintf("median <= %s, worst <= %s", median, worst))
	case "switchover":
		met = met && row.MedianGap <= switchoverTarget
		targets = append(targets, fmt.Sprint("median <= ", switchoverTarget))
	}
	if len(targets) == 0 {
		return ""
	}
	return b.judge(met, strings.Join(targets, ", "))
}
