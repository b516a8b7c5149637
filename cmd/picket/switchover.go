package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/inspect"
)

func newSwitchoverCommand() *cobra.Command {
	var (
		target deployment
		to     string
		wait   time.Duration
	)
	cmd := &cobra.Command{
		Use:   "switchover <group>",
		Short: "Move a group's primary on purpose, and measure the pause",
		Long: `Make a replica the primary, and report how long writes paused. The deployment may be Picket's or Redis's.
A group under Picket's protection loses no write. One under Redis's sentinels loses those that reach the old primary meanwhile.

Exit status: 0 the primary moved, 1 it did not, 2 the group could not be reached.`,
		Example: "  picket switchover mymaster --to 10.0.0.2:6379 --sentinel 10.0.0.1:26379",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 {
				return &exitError{code: 2, err: errors.New(`switchover takes the name of one group; "picket status" lists them`)}
			}
			if wait <= 0 {
				return &exitError{code: 2, err: errors.New("--wait must be above zero")}
			}
			groups, err := target.survey(cmd, args[0])
			if err != nil {
				return &exitError{code: 2, err: err}
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), wait)
			defer cancel()
			done, err := inspect.Switchover(ctx, target.access, groups[0], to, func(text string) { cmd.PrintErrln(inspect.Printable(text)) })
			if err != nil {
				return err
			}
			if target.json {
				return writeJSON(cmd.OutOrStdout(), struct {
					Format int `json:"format"`
					inspect.Switch
				}{inspectFormat, done})
			}
			loss := "The group is protected, so the new primary has every acknowledged write."
			if !done.Protected {
				loss = "The group is not protected: writes that the old primary acknowledged meanwhile may be lost."
			}
			moved := fmt.Sprintf("%s: the primary moved from %s to %s in %.0f ms.", done.Group, done.From, done.To, done.TotalMillis)
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\nWrites paused for %.1f ms. %s\n", inspect.Printable(moved), done.PauseMillis, loss)
			return err
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "`host:port` of the replica to promote; by default the sentinel chooses")
	cmd.Flags().DurationVar(&wait, "wait", time.Minute, "how long to wait for the new primary")
	target.addFlags(cmd)
	return cmd
}
