package store

import (
	"maps"
	"slices"
	"strings"

	"picket/internal/config"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
)

// Declared returns what a config says.
func Declared(cfg *config.Sentinel) Setup {
	setup := Setup{
		State: core.State{Version: core.StateVersion, MyID: cfg.MyID, CurrentEpoch: cfg.CurrentEpoch},
		Globals: Globals{
			AnnounceIP:        cfg.AnnounceIP,
			AnnouncePort:      cfg.AnnouncePort,
			ResolveHostnames:  cfg.ResolveHostnames,
			AnnounceHostnames: cfg.AnnounceHostnames,
			User:              cfg.SentinelUser,
			Password:          cfg.SentinelPass,
			Loglevel:          cfg.Loglevel,
		},
		Access: map[string]link.Access{},
	}
	for _, g := range cfg.Groups {
		access := link.Access{User: g.AuthUser, Password: g.AuthPass, Renames: map[string]string{}}
		for _, rename := range g.RenameCommand {
			access.Renames[strings.ToUpper(rename.From)] = rename.To
		}
		setup.Access[g.Name] = access
		setup.State.Groups = append(setup.State.Groups, declaredGroup(g))
	}
	return setup
}

func declaredGroup(g config.Group) core.GroupState {
	state := core.GroupState{
		Name: g.Name,
		Settings: core.Settings{
			Quorum:             g.Quorum,
			DownAfter:          g.DownAfter,
			FailoverTimeout:    g.FailoverTimeout,
			ParallelSyncs:      g.ParallelSyncs,
			RebootDownAfter:    g.MasterRebootDownAfter,
			NotificationScript: g.NotificationScript,
			ReconfigScript:     g.ClientReconfigScript,
			IgnoreRefusals:     g.IgnoreRefusals,
		},
		Primary:     core.Addr(g.Primary),
		ConfigEpoch: g.ConfigEpoch,
		LeaderEpoch: g.LeaderEpoch,
	}
	for _, replica := range g.KnownReplicas {
		state.Replicas = append(state.Replicas, core.Addr(replica))
	}
	for _, peer := range g.KnownSentinels {
		state.Sentinels = append(state.Sentinels, core.PeerState{Addr: core.Addr(peer.Address), ID: peer.RunID})
	}
	return state
}

// Config returns a copy of base that says what the setup holds.
func (s Setup) Config(base *config.Sentinel) *config.Sentinel {
	cfg := base.Clone()
	cfg.MyID, cfg.CurrentEpoch = s.State.MyID, s.State.CurrentEpoch
	cfg.AnnounceIP, cfg.AnnouncePort = s.Globals.AnnounceIP, s.Globals.AnnouncePort
	cfg.ResolveHostnames, cfg.AnnounceHostnames = s.Globals.ResolveHostnames, s.Globals.AnnounceHostnames
	cfg.SentinelUser, cfg.SentinelPass = s.Globals.User, s.Globals.Password
	cfg.Loglevel = s.Globals.Loglevel
	cfg.Groups = nil
	for _, state := range s.State.Groups {
		cfg.Groups = append(cfg.Groups, configGroup(state, s.Access[state.Name]))
	}
	return cfg
}

func configGroup(state core.GroupState, access link.Access) config.Group {
	g := config.Group{
		Name:                  state.Name,
		Primary:               config.Address(state.Primary),
		Quorum:                state.Settings.Quorum,
		DownAfter:             state.Settings.DownAfter,
		FailoverTimeout:       state.Settings.FailoverTimeout,
		ParallelSyncs:         state.Settings.ParallelSyncs,
		MasterRebootDownAfter: state.Settings.RebootDownAfter,
		NotificationScript:    state.Settings.NotificationScript,
		ClientReconfigScript:  state.Settings.ReconfigScript,
		IgnoreRefusals:        state.Settings.IgnoreRefusals,
		AuthUser:              access.User,
		AuthPass:              access.Password,
		ConfigEpoch:           state.ConfigEpoch,
		LeaderEpoch:           state.LeaderEpoch,
	}
	for _, command := range slices.Sorted(maps.Keys(access.Renames)) {
		g.RenameCommand = append(g.RenameCommand, config.Rename{From: command, To: access.Renames[command]})
	}
	for _, replica := range state.Replicas {
		g.KnownReplicas = append(g.KnownReplicas, config.Address(replica))
	}
	for _, peer := range state.Sentinels {
		g.KnownSentinels = append(g.KnownSentinels, config.KnownSentinel{Address: config.Address(peer.Addr), RunID: peer.ID})
	}
	return g
}
