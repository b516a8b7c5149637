package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/sentinel"
)

func newSentinelCommand() *cobra.Command {
	return redisStyle(&cobra.Command{
		Use:   "sentinel [sentinel.conf] [--directive value ...]",
		Short: "Run a sentinel, which watches groups of data nodes and fails them over",
		Long: `Run a sentinel, which watches groups of data nodes, Picket's or Redis's, and fails them over.

It takes redis-sentinel's config file and flags. Votes and epochs are kept in a state file,
beside the config file or else in dir, so the config file may be read-only.`,
		Example: `  picket sentinel /etc/redis/sentinel.conf
  picket sentinel sentinel.conf --port 26380 --http-listen 8080
  picket sentinel --sentinel monitor mymaster 127.0.0.1 6379 2`,
	}, func(cmd *cobra.Command, args []string) error {
		cfg, err := config.Seal(config.LoadSentinel(args))
		if err != nil {
			return err
		}
		return runService(cmd, &config.Unseal(cfg).Common, func(log zerolog.Logger) (program, error) {
			go keepSmall(cmd.Context())
			return sentinel.New(cfg, log)
		})
	})
}
