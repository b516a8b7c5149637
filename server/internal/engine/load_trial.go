package engine

import (
	"context"
	"path/filepath"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/config"
	"picket/internal/guard"
)

// TryLoad loads a snapshot or a log with the code that a start uses, into a node that has no ports and writes no files.
func TryLoad(ctx context.Context, cfg *config.Server, path string, logger zerolog.Logger) error {
	e := newEngine(cfg, logger)
	defer context.AfterFunc(ctx, e.stop)()
	if err := e.openReplication(guard.State{}); err != nil {
		return err
	}
	defer e.withLock(func() {
		e.stop()
		e.keys.FlushAll()
	})
	if err := e.openCommands(); err != nil {
		return err
	}
	if filepath.Ext(path) == ".rdb" {
		data, err := e.readDump(path, e.withLock)
		if err == nil {
			data.keys.FlushAll()
		}
		return err
	}
	loader := &aofLoader{engine: e}
	defer loader.release()
	_, err := aof.Check(e.disk.fs, path, loader.replay())
	return err
}
