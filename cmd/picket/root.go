package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

// newRootCommand must set none of cobra's templates: text/template would keep the linker from dropping unused methods.
func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "picket",
		Short: "A Redis-compatible server and Sentinel-compatible supervisor",
		Long: `Picket is a Redis-compatible primary/replica server and a Sentinel-compatible supervisor.

To try it, run "picket up" for a whole group on this machine, or "picket drill" to watch a failover.
Called as redis-server, redis-sentinel, redis-check-rdb or redis-check-aof, or by Valkey's names for them,
it acts as that program. The name may be a link's, or the first argument.`,
		Version:       versionLine(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return &exitError{code: 2, err: fmt.Errorf("%w; see %q", err, cmd.CommandPath()+" --help")}
	})
	root.AddCommand(
		newCheckCommand(),
		newUpCommand(),
		newDrillCommand(),
		newStatusCommand(),
		newDoctorCommand(),
		newSwitchoverCommand(),
		newResizeCommand(),
		newClusterCommand(),
		newServerCommand(),
		newSentinelCommand(),
		newProxyCommand(),
		newVersionCommand(),
	)
	return root
}
