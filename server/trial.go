package server

import (
	"context"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/server/internal/engine"
)

// TryLoad returns the error that a node with these settings would meet in loading a file: a snapshot whose
// name ends in .rdb, an append-only file or a manifest. It changes no file, and needs as much memory as that node.
func TryLoad(ctx context.Context, cfg *Config, path string, log zerolog.Logger) error {
	return engine.TryLoad(ctx, config.Unseal(cfg), path, log)
}

// CommandNames lists the commands that a node has, in lower case and without subcommands.
func CommandNames() (names []string) {
	for _, spec := range engine.Specs() {
		names = append(names, spec.Name)
	}
	return names
}
