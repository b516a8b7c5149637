package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/procgroup"
	"picket/internal/resize"
)

func newResizeCommand() *cobra.Command {
	var (
		target deployment
		size   int
		wait   time.Duration
	)
	cmd := &cobra.Command{
		Use:   "resize <group> --size N",
		Short: "Bring the sentinels up to date after nodes and sentinels were added or removed",
		Long: `Wait until every sentinel sees N data nodes and N sentinels up, and knows of no others. It starts and stops nothing.

While nodes are missing, any that replicates from a replica, where no sentinel finds it, is pointed at the primary.
Once exactly N of each are up, each sentinel that knows of more gets SENTINEL RESET, one at a time.`,
		Example: "  picket resize mymaster --size 3 -s 10.0.0.1:26379",
		RunE: func(cmd *cobra.Command, args []string) error {
			err := target.complete()
			switch {
			case len(args) != 1 || size < 1:
				err = errors.New(`name one group and its size, as in "picket resize mymaster --size 3"`)
			case wait <= 0:
				err = errors.New("--wait must be above zero")
			case target.json:
				err = errors.New("resize prints no JSON")
			}
			if err != nil {
				return &exitError{code: 2, err: err}
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), wait)
			defer cancel()
			goal := resize.Goal{Access: target.access, Sentinels: target.sentinels, Group: args[0], Size: size}
			if err := procgroup.Poll(ctx, func() error { return goal.Step(ctx) }); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Every sentinel of %q knows %d data nodes and %[2]d sentinels.\n", goal.Group, size)
			return nil
		},
	}
	cmd.Flags().IntVar(&size, "size", 0, "how many data nodes there are to be, and as many sentinels")
	cmd.Flags().DurationVar(&wait, "wait", 4*time.Minute, "how long to try")
	target.addFlags(cmd)
	cmd.Flags().Lookup("json").Hidden = true
	return cmd
}
