package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"picket/internal/inspect"
	"picket/internal/reshard"
	"picket/internal/slots"
)

const clusterExitStatus = `

It can be interrupted and run again. A move that has begun goes on without it.
Exit status: 0 the work is done, 1 it was refused or is not finished, 2 the command line is wrong or no sentinel answered.`

func usageError(err error) error { return &exitError{code: 2, err: err} }

func newClusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Make a cluster of groups, and move slots between them",
		Long: `Make a cluster of protected groups whose nodes have cluster-enabled yes, and change it while it serves.
"picket status" shows the slots and the moves.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			return usageError(fmt.Errorf("picket cluster has create, add, remove, move and rebalance, and no %q", args[0]))
		},
	}
	cmd.AddCommand(newCreateCommand(), newAddCommand(), newRemoveCommand(), newMoveCommand(), newRebalanceCommand())
	return cmd
}

// operation is a subcommand of picket cluster, with its arguments checked.
type operation func(context.Context, reshard.Operator) (reshard.Result, error)

// operate completes a subcommand, whose own flags are defined, with those that all share and with its output.
func operate(cmd *cobra.Command, parse func(args []string) (operation, error)) *cobra.Command {
	var (
		target   deployment
		operator reshard.Operator
	)
	if name := cmd.Name(); name == "add" || name == "rebalance" {
		cmd.Flags().StringVar(&operator.Cluster, "cluster", "", "any `group` of the cluster, if the sentinels watch several")
	}
	cmd.Flags().DurationVar(&operator.Patience, "wait", reshard.DefaultPatience, "how long to wait while nothing advances")
	target.addFlags(cmd)
	cmd.Long += clusterExitStatus
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		do, err := parse(args)
		if err == nil && operator.Patience <= 0 {
			err = errors.New("--wait must be above zero")
		}
		if err == nil {
			err = target.complete()
		}
		if err != nil {
			return usageError(err)
		}
		operator.Access, operator.Sentinels = target.access, target.sentinels
		operator.Progress = func(text string) { cmd.PrintErrln(text) }
		result, err := do(cmd.Context(), operator)
		switch {
		case errors.Is(err, reshard.ErrUnreachable):
			return usageError(err)
		case err != nil:
			return errors.New(inspect.Printable(err.Error()))
		case target.json:
			return writeJSON(cmd.OutOrStdout(), struct {
				Format int `json:"format"`
				reshard.Result
			}{inspectFormat, result})
		}
		return result.Write(cmd.OutOrStdout())
	}
	return cmd
}

func newCreateCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:   "create <group>[=<slots>] ...",
		Short: "Make a cluster of groups",
		Long: `Make a cluster of groups. Those that are given no slots share the rest evenly, in the order given.
A group may have keys, if all are in database 0 and in its own slots.`,
		Example: "  picket cluster create a b c -s 10.0.0.1:26379\n  picket cluster create a=0-5460,6000 b c",
	}, func(args []string) (operation, error) {
		_, err := reshard.ParseShares(args)
		return func(ctx context.Context, o reshard.Operator) (reshard.Result, error) { return o.Create(ctx, args...) }, err
	})
}

// onOneGroup parses the arguments of a subcommand that takes a group and nothing else.
func onOneGroup(do func(reshard.Operator, context.Context, string) (reshard.Result, error)) func([]string) (operation, error) {
	return func(args []string) (operation, error) {
		if len(args) != 1 {
			return nil, errors.New(`name one group; "picket status" lists them`)
		}
		return func(ctx context.Context, o reshard.Operator) (reshard.Result, error) { return do(o, ctx, args[0]) }, nil
	}
}

func newAddCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:     "add <group>",
		Short:   "Make an empty group a shard",
		Long:    `Make an empty group a shard. It has no slots until "rebalance" or "move" gives it some.`,
		Example: "  picket cluster add d -s 10.0.0.1:26379",
	}, onOneGroup(reshard.Operator.Add))
}

func newRemoveCommand() *cobra.Command {
	return operate(&cobra.Command{
		Use:   "remove <group>",
		Short: "Empty a shard, and take it out of its cluster",
		Long: `Move a shard's slots to the shards that have the fewest, and take it out of its cluster. Its processes keep running.
A group that an unfinished creation has claimed is released.`,
		Example: "  picket cluster remove d -s 10.0.0.1:26379",
	}, onOneGroup(reshard.Operator.Remove))
}

func newMoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "move --slots <slots> --to <group>",
		Short:   "Move slots to a shard",
		Long:    "Move slots and their keys to a shard, from whichever shards have them.",
		Example: "  picket cluster move --slots 0-999,6000 --to d -s 10.0.0.1:26379",
	}
	ranges := cmd.Flags().StringSlice("slots", nil, "the `slots`, such as 0-999,6000")
	to := cmd.Flags().String("to", "", "the `group` that gets them")
	return operate(cmd, func(args []string) (operation, error) {
		if len(args) > 0 || len(*ranges) == 0 || *to == "" {
			return nil, errors.New(`move takes --slots and --to, and no argument, as in "picket cluster move --slots 0-999 --to b"`)
		}
		var set slots.Set
		for _, text := range *ranges {
			r, err := slots.ParseRange(strings.TrimSpace(text))
			if err != nil {
				return nil, fmt.Errorf("--slots: %w", err)
			}
			set.AddRange(r)
		}
		return func(ctx context.Context, o reshard.Operator) (reshard.Result, error) { return o.Move(ctx, set, *to) }, nil
	})
}

func newRebalanceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rebalance",
		Short:   "Give every shard as many slots",
		Long:    "Give every shard as many slots, give or take one, and move the fewest that it can.",
		Example: "  picket cluster rebalance --dry-run -s 10.0.0.1:26379",
	}
	dry := cmd.Flags().Bool("dry-run", false, "print the moves, and start none")
	return operate(cmd, func(args []string) (operation, error) {
		if len(args) > 0 {
			return nil, errors.New("rebalance takes no argument; --cluster chooses among several clusters")
		}
		return func(ctx context.Context, o reshard.Operator) (reshard.Result, error) {
			if *dry {
				return o.PlanRebalance(ctx)
			}
			return o.Rebalance(ctx)
		}, nil
	})
}
