package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/internal/daemon"
	"picket/internal/listen"
	"picket/internal/logging"
	"picket/internal/version"
)

// A program is a server or a sentinel that is listening.
type program interface {
	Run(context.Context) error
}

// A slowStarter has data to load before it can serve.
type slowStarter interface {
	Ready() <-chan struct{}
}

// redisStyle completes a command whose arguments are a file and --directive flags, which cobra must not parse.
func redisStyle(cmd *cobra.Command, run func(cmd *cobra.Command, args []string) error) *cobra.Command {
	cmd.DisableFlagParsing = true
	cmd.DisableFlagsInUseLine = true
	cmd.ValidArgsFunction = completeDirective
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch append(args, "")[0] {
		case "-h", "--help":
			return cmd.Help()
		case "-v", "--version":
			newVersionCommand().Run(cmd, nil)
			return nil
		}
		return run(cmd, args)
	}
	return cmd
}

func completeDirective(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return config.CompleteFlag(typed, cmd.Name() == "sentinel"), cobra.ShellCompDirectiveDefault
}

// runService does what both programs need around their work: background, log, pid file and init system.
func runService(cmd *cobra.Command, cfg *config.Common, start func(zerolog.Logger) (program, error)) (err error) {
	if !cfg.HasPort() { // an embedded node would pick a port, which nobody could know here
		return errors.New("nothing to listen on: set port, tls-port or unixsocket")
	}
	if calledAsRedis(cmd.Context()) {
		cfg.PreferLogFormat(config.LogLegacy)
	}
	service := daemon.New(cfg)
	if service.MustDetach() {
		return daemon.Detach(bytes.NewReader(cfg.Stdin))
	}
	defer func() { service.Finish(err) }()
	// Caught rather than ignored, since scripts would inherit an ignored signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)

	log, err := logging.Open(cfg, cmd.OutOrStdout())
	if err != nil {
		return err
	}
	if cmd.Name() == "sentinel" {
		log = logging.AsSentinel(log)
	}
	log.Info().Str("version", version.Picket).Int("pid", os.Getpid()).Str("config", cfg.File).Msgf("Starting Picket %s", cmd.Name())
	if room := listen.ClientRoom(); cfg.Maxclients > room {
		log.Warn().Msgf("Lowering maxclients from %d to %d: raise the limit on open files (ulimit -n) to serve more", cfg.Maxclients, room)
		cfg.Maxclients = room
	}
	addProcessors()
	p, err := start(log)
	if err == nil {
		service.Listening(log)
		go followLife(cmd.Context(), service, p, log)
		err = p.Run(cmd.Context())
		service.Stopping() // a quick stop may overtake followLife
	}
	if err != nil && (cfg.Logfile != "" || cfg.LogFormat != config.LogText) {
		log.Error().Err(err).Msg("Exiting") // otherwise main's line on stderr is enough
	}
	return err
}

// followLife tells the init system of each stage. It ends with the process.
func followLife(ctx context.Context, service *daemon.Service, p program, log zerolog.Logger) {
	if slow, ok := p.(slowStarter); ok {
		select {
		case <-slow.Ready():
		case <-ctx.Done():
		}
	}
	if ctx.Err() == nil {
		service.Ready()
	}
	<-ctx.Done()
	service.Stopping()

	// A shutdown waits for replicas, and for as long as its save fails. Ctrl-C insists, as in Redis.
	again := make(chan os.Signal, 1)
	signal.Notify(again, os.Interrupt)
	<-again
	log.Warn().Msg("Interrupted while shutting down: exiting now")
	service.Finish(nil)
	os.Exit(1)
}
