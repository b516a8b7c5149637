package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/internal/guard"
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
		cfg, err := config.Seal(config.LoadServer(args))
		if err != nil {
			return err
		}
		settings := config.Unseal(cfg)
		return runService(cmd, &settings.Common, func(log zerolog.Logger) (program, error) {
			go paceCollector(cmd.Context())
			if namesItself(settings) {
				log.Info().Msg("replicaof names this node's own announced address, so it starts as a primary")
				settings.Replicaof = config.Address{}
			}
			node, err := server.New(cfg, log)
			if settings.HideUserDataFromLog {
				return discreet{node}, err
			}
			return node, err
		})
	})
}

// namesItself lets every node of a group have one config, whose replicaof names the first primary. It holds only
// where a primary waits for the sentinels, so that a replica that announces a wrong address takes no writes.
func namesItself(s *config.Server) bool {
	port := cmp.Or(s.ReplicaAnnouncePort, s.Port, s.TLS.Port)
	if s.ReplicaAnnouncePort == 0 && s.TLS.Replication {
		port = cmp.Or(s.TLS.Port, s.Port)
	}
	mode, _ := guard.ParseMode(string(s.WriteSafety)) // config has checked it
	return mode.Demanded() && s.Replicaof.IsSet() && s.Replicaof == config.Address{Host: s.ReplicaAnnounceIP, Port: port}
}

// discreet hides users' data in the error that ends a node, such as a key that cannot be loaded.
type discreet struct{ *server.Server }

func (d discreet) Run(ctx context.Context) error {
	if err := d.Server.Run(ctx); err != nil {
		return errors.New(logging.Redact(err.Error()))
	}
	return nil
}
