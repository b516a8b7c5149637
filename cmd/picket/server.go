package main

import (
	"context"
	"errors"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/internal/logging"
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
		settings := config.Unseal(cfg)
		return runService(cmd, &settings.Common, func(log zerolog.Logger) (program, error) {
			go paceCollector(cmd.Context())
			node, err := server.New(cfg, log)
			if settings.HideUserDataFromLog {
				return discreet{node}, err
			}
			return node, err
		})
	})
}

// discreet hides users' data in the error that ends a node, such as a key that cannot be loaded.
type discreet struct{ *server.Server }

func (d discreet) Run(ctx context.Context) error {
	if err := d.Server.Run(ctx); err != nil {
		return errors.New(logging.Redact(err.Error()))
	}
	return nil
}
