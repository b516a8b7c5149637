package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/server"
)

func newServerCommand() *cobra.Command {
	return redisStyle(&cobra.Command{
		Use:   "server [redis.conf] [--directive value ...]",
		Short: "Run a data node",
		Long:  "Run a data node, a primary or a replica. It takes redis-server's config file and flags.",
		Example: `  picket server /etc/redis/redis.conf
  picket server --port 7000 --save "" --appendonly yes
  picket server --port 7001 --replicaof 127.0.0.1 7000`,
	}, func(cmd *cobra.Command, args []string) error {
		cfg, err := server.LoadConfig(args...)
		if err != nil {
			return err
		}
		return runService(cmd, &config.Unseal(cfg).Common, func(log zerolog.Logger) (program, error) {
			go paceCollector(cmd.Context())
			return server.New(cfg, log)
		})
	})
}
