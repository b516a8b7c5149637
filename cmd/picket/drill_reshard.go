package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"picket/internal/drill/moves"
	"picket/internal/procgroup"
)

type reshardDrillFlags struct {
	config        moves.Config
	steps, faults []string
	runs          int
	json, quiet   bool
}

func newReshardDrillCommand() *cobra.Command {
	var f reshardDrillFlags
	var steps, faults strings.Builder
	for _, s := range moves.Steps() {
		fmt.Fprintf(&steps, "  %-14s %s\n", s.Name, s.Summary)
	}
	for _, s := range moves.Faults(true) {
		fmt.Fprintf(&faults, "  %-14s %s\n", s.Name, s.Summary)
	}
	cmd := &cobra.Command{
		Use:   "reshard",
		Short: "Break a throwaway cluster at every step of a slot move",
		Long: `Start two shards and three sentinels on loopback, and move slots to and fro with picket cluster move while clients
use them. Each move meets one fault at one step. Then the fault is mended, the command is run again, and every write,
read and slot is accounted for. All faults at all steps take some minutes.

Steps:
` + steps.String() + "\nFaults:\n" + faults.String() + `
Exit status: 0 nothing was lost and every move was finished, 1 otherwise, 2 the drill could not run.`,
		Example: `  picket drill reshard
  picket drill reshard --faults kill-source,cut-source --steps given --runs 10`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			passed, err := f.run(cmd)
			return drillExit(cmd, passed, err)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&f.steps, "steps", nil, "the `steps` at which to strike (default: all)")
	flags.StringSliceVar(&f.faults, "faults", nil, "the `faults` (default: all)")
	flags.IntVar(&f.runs, "runs", 1, "how often each fault strikes at each step")
	flags.StringVar(&f.config.WriteSafety, "write-safety", "replicated", "the data nodes' `mode`: replicated, or fenced, under which a crash can lose writes")
	flags.BoolVar(&f.config.Durable, "appendonly", false, "give the nodes an AOF with appendfsync always, so that a killed one comes back with its data")
	flags.DurationVar(&f.config.DownAfter, "down-after", procgroup.DefaultDownAfter, "how long the sentinels wait before they call a node down")
	flags.Uint64Var(&f.config.Seed, "seed", 0, "seed of the random choices (default: a random one)")
	flags.BoolVar(&f.json, "json", false, "print the report as JSON, with the processes' logs if the cluster did not recover")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "show no progress")
	return cmd
}

func (f *reshardDrillFlags) run(cmd *cobra.Command) (passed bool, err error) {
	if err := f.prepare(cmd); err != nil {
		return false, err
	}
	out, progress, done := cmd.OutOrStdout(), newProgressLine(f.quiet), 0
	defer progress.clear()
	f.config.Progress = func(text string) { progress.show(fmt.Sprintf("[%d/%d] %s", done+1, len(f.config.Rounds), text)) }
	f.config.Finished = func(r moves.Result) {
		progress.clear()
		if done++; done == 1 && !f.json {
			fmt.Fprintln(out, strings.TrimSpace(moves.Heading))
		}
		if !f.json {
			fmt.Fprintln(out, r)
		}
	}
	report, err := moves.Run(cmd.Context(), f.config)
	switch {
	case err != nil:
		return false, fmt.Errorf("reshard could not run: %w", err)
	case f.json:
		return report.Passed, writeJSON(out, report)
	}
	fmt.Fprint(cmd.ErrOrStderr(), report.Logs)
	_, err = fmt.Fprintf(out, "\n%s\n", report.Summary())
	return report.Passed, err
}

func (f *reshardDrillFlags) prepare(cmd *cobra.Command) (err error) {
	switch mode := f.config.WriteSafety; {
	case f.runs < 1:
		return errors.New("--runs must be at least 1")
	case f.config.DownAfter < minDownAfter:
		return fmt.Errorf("--down-after must be at least %s", minDownAfter)
	case mode != "replicated" && mode != "fenced":
		return fmt.Errorf("--write-safety is replicated or fenced in a cluster, not %q", mode)
	}
	steps, stepsErr := chooseNamed("--steps", f.steps, moves.Steps(), func(s moves.Step) string { return s.Name })
	faults, faultsErr := chooseNamed("--faults", f.faults, moves.Faults(f.config.Durable), func(s moves.Fault) string { return s.Name })
	if err := errors.Join(stepsErr, faultsErr); err != nil {
		return err
	}
	for _, fault := range faults {
		for _, step := range steps {
			f.config.Rounds = append(f.config.Rounds, slices.Repeat([]moves.Round{{Step: step, Fault: fault}}, f.runs)...)
		}
	}
	if !cmd.Flags().Changed("seed") {
		f.config.Seed = rand.Uint64N(defaultSeeds)
	}
	f.config.Picket, err = os.Executable()
	return err
}

// chooseNamed returns all if there are no names.
func chooseNamed[T any](flag string, names []string, all []T, nameOf func(T) string) (chosen []T, err error) {
	if len(names) == 0 {
		return all, nil
	}
	var known []string
	for _, one := range all {
		known = append(known, nameOf(one))
	}
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("%s has no %q; choose from %s", flag, name, strings.Join(known, ", "))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}
