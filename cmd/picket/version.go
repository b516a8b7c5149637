package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"picket/internal/version"
)

// versionLine has "v=" and Redis's version third, where scripts look in `redis-server --version`.
func versionLine() string {
	return fmt.Sprintf("Picket %s v=%s %s %s/%s", version.Picket, version.Redis, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print Picket's version, and (as v=) the Redis version that it follows",
		Args:  cobra.NoArgs,
		Run:   func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), versionLine()) },
	}
}
