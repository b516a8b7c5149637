package main

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "picket",
		Short: "A Redis-compatible server and Sentinel-compatible supervisor",
		Long: `Picket is a Redis-compatible primary/replica server and a Sentinel-compatible supervisor.

To try it, run "picket up" for a whole group on this machine, or "picket drill" to watch a failover.
Called as redis-server or redis-sentinel (through a link), it acts as that program.`,
		Version:       versionLine(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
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
		newServerCommand(),
		newSentinelCommand(),
		newVersionCommand(),
	)
	return root
}

// commandLine gives the subcommand and its arguments, so that the binary can stand in for
// redis-server and redis-sentinel.
func commandLine(argv []string) []string {
	program, args := filepath.Base(argv[0]), argv[1:]
	switch {
	case strings.HasSuffix(program, "-sentinel"):
		args = append([]string{"sentinel"}, args...)
	case strings.HasSuffix(program, "-server"):
		args = append([]string{"server"}, args...)
	}
	if len(args) == 0 || !slices.Contains(args, "--sentinel") {
		return args
	}
	if args[0] == "server" {
		return append([]string{"sentinel"}, args[1:]...)
	}
	// Other subcommands have a --sentinel flag of their own, which a shell may be completing.
	_, _, unknown := newRootCommand().Find(args[:1])
	if unknown != nil && !strings.HasPrefix(args[0], cobra.ShellCompRequestCmd) || strings.HasPrefix(args[0], "-") {
		return append([]string{"sentinel"}, args...)
	}
	return args
}
