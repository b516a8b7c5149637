package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/procgroup"
	"picket/internal/reshard"
	"picket/internal/resize"
	"picket/internal/slots"
)

type resizeFlags struct {
	target       deployment
	size, shards int
	shrink       bool
	wait         time.Duration
}

func newResizeCommand() *cobra.Command {
	var f resizeFlags
	cmd := &cobra.Command{
		Use:   "resize <group> --size N",
		Short: "Bring the sentinels up to date after nodes, sentinels or shards were added or removed",
		Long: `Wait until every sentinel sees N data nodes and N sentinels up, and knows of no others. It starts and stops nothing.

While nodes are missing, any that replicates from a replica, where no sentinel finds it, is pointed at the primary.
Once exactly N of each are up, each sentinel that knows of more gets SENTINEL RESET, one at a time.

With --shards it does so for the groups <group>, <group>-1, <group>-2 and so on, and makes them an evenly balanced cluster.
Run it with --shards and --shrink before stopping the groups that a cluster is to lose.`,
		Example: "  picket resize mymaster --size 3 -s 10.0.0.1:26379\n  picket resize mymaster --shards 2 --shrink",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.check(args); err != nil {
				return &exitError{code: 2, err: err}
			}
			return f.run(cmd, args[0])
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&f.size, "size", 0, "how many data nodes there are to be, and as many sentinels")
	flags.IntVar(&f.shards, "shards", 0, "how many shards a cluster is to have")
	flags.BoolVar(&f.shrink, "shrink", false, "only empty the shards beyond --shards, and take them out of the cluster")
	flags.DurationVar(&f.wait, "wait", 4*time.Minute, "how long to try; slots that are moving may take longer")
	f.target.addFlags(cmd)
	flags.Lookup("json").Hidden = true
	return cmd
}

func (f *resizeFlags) check(args []string) error {
	switch {
	case f.shrink && (len(args) != 1 || f.shards < 1 || f.size != 0):
		return errors.New(`--shrink takes one group and --shards, and no --size, as in "picket resize mymaster --shards 2 --shrink"`)
	case !f.shrink && (len(args) != 1 || f.size < 1):
		return errors.New(`name one group and its size, as in "picket resize mymaster --size 3"`)
	case f.shards < 0 || f.shards > slots.Count:
		return fmt.Errorf("--shards must be from 1 to %d", slots.Count)
	case f.wait <= 0:
		return errors.New("--wait must be above zero")
	case f.target.json:
		return errors.New("resize prints no JSON")
	}
	return f.target.complete()
}

func (f *resizeFlags) run(cmd *cobra.Command, group string) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	// No try begins once patience has ended. One that is moving slots goes on, for as long as it advances.
	patience, cancel := context.WithTimeout(ctx, f.wait)
	defer cancel()
	cluster := resize.Cluster{First: group, Shards: f.shards, Operator: reshard.Operator{
		Access: f.target.access, Sentinels: f.target.sentinels, Patience: f.wait, Progress: func(text string) { cmd.PrintErrln(text) },
	}}
	if f.shrink {
		err := procgroup.Poll(patience, func() error { return cluster.Shrink(ctx) })
		if err == nil {
			fmt.Fprintf(out, "No shard beyond the first %d is in a cluster with %q.\n", f.shards, group)
		}
		return err
	}
	for _, name := range cluster.Groups() {
		goal := resize.Goal{Access: f.target.access, Sentinels: f.target.sentinels, Group: name, Size: f.size}
		if err := procgroup.Poll(patience, func() error { return goal.Step(patience) }); err != nil {
			return err
		}
		fmt.Fprintf(out, "Every sentinel of %q knows %d data nodes and %[2]d sentinels.\n", name, f.size)
	}
	if f.shards == 0 {
		return nil
	}
	err := procgroup.Poll(patience, func() error { return cluster.Grow(ctx) })
	if err == nil {
		fmt.Fprintf(out, "The cluster of %q has its %d shards, and is balanced.\n", group, f.shards)
	}
	return err
}
