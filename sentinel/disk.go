package sentinel

import (
	"github.com/rs/zerolog"

	"picket/internal/acl"
	"picket/internal/config"
	"picket/sentinel/internal/store"
)

// disk is the state file and the config file. The supervisor never overlaps two rewrites.
type disk struct {
	*store.Store
	cfg   *config.Sentinel
	users *acl.Registry
	log   zerolog.Logger
	// stale is whether the last rewrite failed, which is reported once.
	stale bool
}

func (d *disk) Rewrite(setup store.Setup) error {
	cfg := setup.Config(d.cfg)
	cfg.Users = d.users.Declarations()
	err := cfg.Rewrite()
	if err != nil && !d.stale {
		d.log.Info().AnErr("cause", err).Str("state", d.Path()).Msg("The config is not being rewritten; the state file alone keeps what this sentinel learns")
	}
	if d.stale = err != nil; d.stale {
		return err
	}
	return d.Declare(setup)
}
