package engine

import (
	"context"

	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/guard"
)

// TryLoad loads a snapshot or a log with the code that a start uses, into a node that has no ports and writes no files.
func TryLoad(ctx context.Context, cfg *config.Server, path string, logger zerolog.Logger) error {
	e := newEngine(cfg, logger)
	defer context.AfterFunc(ctx, e.stop)()
	if err := e.openParts(guard.State{}); err != nil {
		return err
	}
	defer e.withLock(func() {
		e.stop()
		e.keys.FlushAll()
	})
	if err := e.openCommands(); err != nil {
		return err
	}
	return e.disk.Try(path)
}
