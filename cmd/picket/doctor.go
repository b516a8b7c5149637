package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/inspect"
)

// exitUnknown is what a monitoring plugin returns when it could not tell.
const exitUnknown = 3

func newDoctorCommand() *cobra.Command {
	var (
		target deployment
		sample time.Duration
	)
	cmd := &cobra.Command{
		Use:   "doctor [group ...]",
		Short: "Check whether a failover would work right now",
		Long: `Check whether a failover would work right now, on Picket or Redis, and say what to do about each finding.
In a cluster it also checks the slots, the moves, and that the shards can log in to each other. It changes nothing.

Exit status, as for a monitoring plugin: 0 all is well, 1 warnings, 2 critical, 3 it could not check.`,
		Example: "  picket doctor --sentinel 10.0.0.1:26379 mymaster",
		RunE: func(cmd *cobra.Command, names []string) error {
			if sample <= 0 {
				return &exitError{code: exitUnknown, err: errors.New("--sample must be above zero")}
			}
			groups, err := target.survey(cmd, names...)
			if err != nil {
				return &exitError{code: exitUnknown, err: err}
			}
			diagnosis := inspect.Diagnose(cmd.Context(), target.access, groups, sample)
			switch {
			case cmd.Context().Err() != nil:
				err = errors.New("interrupted")
			case target.json:
				err = writeJSON(cmd.OutOrStdout(), struct {
					Format int `json:"format"`
					inspect.Diagnosis
				}{inspectFormat, diagnosis})
			default:
				err = diagnosis.Write(cmd.OutOrStdout())
			}
			if err != nil {
				return &exitError{code: exitUnknown, err: err}
			}
			if diagnosis.Severity != inspect.OK {
				return &exitError{code: int(diagnosis.Severity)}
			}
			return nil
		},
	}
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return &exitError{code: exitUnknown, err: fmt.Errorf("%w; see %q", err, cmd.CommandPath()+" --help")}
	})
	target.addFlags(cmd)
	cmd.Flags().DurationVar(&sample, "sample", time.Second, "how long to watch the write rate, and moves of slots")
	return cmd
}
